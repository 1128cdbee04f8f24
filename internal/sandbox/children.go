package sandbox

import (
	"errors"
	"os"
	"os/exec"
	"sync"
	"syscall"

	"golang.org/x/sys/unix"

	"github.com/binderfuse/binderfuse/internal/remote"
)

// A reaper waits for all of this process's children, its own and adopted.
type reaper struct {
	mu       sync.Mutex
	children map[int]*child
	started  chan struct{} // wakes the loop when there was nobody to wait for
	closed   bool
}

// A child is a process that a reaper started.
type child struct {
	pid     int
	changed func(syscall.WaitStatus) // if set, hears when it stops or continues
	ended   chan struct{}
	status  Status // valid once ended is closed
}

func becomeSubreaper() error {
	return os.NewSyscallError("prctl", unix.Prctl(unix.PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0))
}

func newReaper() (*reaper, error) {
	if err := becomeSubreaper(); err != nil {
		return nil, err
	}
	r := &reaper{children: map[int]*child{}, started: make(chan struct{}, 1)}
	go func() {
		for range r.started {
			for r.reapOne() {
			}
		}
	}()
	return r, nil
}

// start has launch start cmd, and watches the process.
func (r *reaper) start(cmd *exec.Cmd, launch func(*exec.Cmd) error, changed func(syscall.WaitStatus)) (*child, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.closed {
		return nil, errors.New("the run is ending")
	}
	if err := launch(cmd); err != nil {
		return nil, err
	}
	c := &child{pid: cmd.Process.Pid, changed: changed, ended: make(chan struct{})}
	r.children[c.pid] = c
	_ = cmd.Process.Release() // It cannot fail on Linux.
	select {
	case r.started <- struct{}{}:
	default:
	}
	return c, nil
}

// reapOne reports whether there may be more to wait for. It reaps only under
// the lock, so that no id is reused while another method is using it.
func (r *reaper) reapOne() bool {
	err := unix.Waitid(unix.P_ALL, 0, new(unix.Siginfo), unix.WEXITED|unix.WSTOPPED|unix.WCONTINUED|unix.WNOWAIT|unix.WALL, nil)
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.closed || errors.Is(err, unix.ECHILD) {
		return false
	}
	var status syscall.WaitStatus
	pid, _ := syscall.Wait4(-1, &status, unix.WNOHANG|unix.WUNTRACED|unix.WCONTINUED|unix.WALL, nil)
	switch c := r.children[pid]; {
	case c == nil:
	case status.Exited() || status.Signaled():
		delete(r.children, pid)
		c.status = statusFromWait(status)
		close(c.ended)
	case c.changed != nil:
		c.changed(status)
	}
	return true
}

// withPID calls use, unless the child has been reaped.
func (r *reaper) withPID(c *child, use func(pid int)) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.children[c.pid] == c && !r.closed {
		use(c.pid)
	}
}

func (r *reaper) signal(c *child, signal unix.Signal) {
	r.withPID(c, func(pid int) { _ = unix.Kill(pid, signal) }) // It may have changed user.
}

// close kills all descendants.
func (r *reaper) close() {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.closed = true
	killDescendants()
}

// killDescendants kills a generation at a time, as each is handed to us by the
// death of the last. A child's id cannot be reused before we have reaped it.
func killDescendants() {
	for {
		if _, err := unix.Wait4(-1, nil, unix.WNOHANG|unix.WALL, nil); errors.Is(err, unix.ECHILD) {
			return
		}
		children, killed := remote.OwnChildren(), false
		for _, pid := range children {
			killed = unix.Kill(pid, unix.SIGKILL) == nil || killed
		}
		if !killed && len(children) > 0 {
			return // They have changed user, and are beyond our reach.
		}
		for reaped, options := 1, 0; killed && reaped > 0; options = unix.WNOHANG {
			reaped, _ = unix.Wait4(-1, nil, options|unix.WALL, nil)
		}
	}
}
