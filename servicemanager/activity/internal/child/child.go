// Package child owns the processes that the activity manager starts. Each has a
// process group of its own, which ends when it does.
package child

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"

	"golang.org/x/sys/unix"

	"github.com/binderfuse/binderfuse/servicemanager/activity/internal/lifecycle"
	"github.com/binderfuse/binderfuse/servicemanager/activity/internal/manifest"
	"github.com/binderfuse/binderfuse/servicemanager/activity/internal/protocol"
)

// Launcher starts hosts, which share this process's output.
type Launcher struct {
	Env []string // added to this process's environment

	running sync.WaitGroup
}

// Launch is a [lifecycle.Launcher].
func (l *Launcher) Launch(spec *manifest.Process, token string, exited func(error)) lifecycle.Child {
	c := &child{kill: make(chan struct{}, 1)}
	l.running.Go(func() { exited(c.run(l.command(spec, token))) })
	return c
}

// Wait returns when every process has ended.
func (l *Launcher) Wait() { l.running.Wait() }

func (l *Launcher) command(spec *manifest.Process, token string) *exec.Cmd {
	cmd := exec.Command(find(spec.Dir, spec.Command[0]), spec.Command[1:]...)
	cmd.Dir, cmd.Stdout, cmd.Stderr = spec.Dir, os.Stdout, os.Stderr
	cmd.Env = slices.Concat(cmd.Environ(), l.Env, []string{protocol.IActivityManagerTokenVariable + "=" + token})
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true, Pdeathsig: syscall.SIGKILL}
	return cmd
}

// find leaves a bare name to PATH, unless the directory has such a program.
func find(dir, program string) string {
	if filepath.IsAbs(program) {
		return program
	}
	// Join would drop a ".." without regard to symbolic links.
	local := dir + "/" + strings.TrimPrefix(program, "./")
	if _, err := exec.LookPath(local); err == nil || strings.Contains(program, "/") {
		return local
	}
	return program
}

type child struct {
	pid  atomic.Int64
	kill chan struct{}
}

func (c *child) PID() int { return int(c.pid.Load()) }

func (c *child) Kill() {
	select {
	case c.kill <- struct{}{}:
	default:
	}
}

// run returns how the process ended, which is never nil.
func (c *child) run(cmd *exec.Cmd) error {
	// Pdeathsig is sent when the starting thread ends, so keep it to ourselves.
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	if err := cmd.Start(); err != nil {
		return fmt.Errorf("%w: %w", lifecycle.ErrCannotStart, err)
	}
	pid := cmd.Process.Pid
	c.pid.Store(int64(pid))
	select {
	case <-c.kill:
	case <-ended(pid):
	}
	// Until the process is reaped, its id can stand for no other group.
	_ = unix.Kill(-pid, unix.SIGKILL)
	_ = cmd.Process.Kill() // It may have left the group.
	if err := cmd.Wait(); err != nil {
		return err
	}
	return errors.New("exit status 0")
}

// ended returns a channel that is closed when the child ends. It does not reap.
func ended(pid int) <-chan struct{} {
	done := make(chan struct{})
	go func() {
		defer close(done)
		for {
			if err := unix.Waitid(unix.P_PID, pid, new(unix.Siginfo), unix.WEXITED|unix.WNOWAIT, nil); !errors.Is(err, unix.EINTR) {
				return
			}
		}
	}()
	return done
}
