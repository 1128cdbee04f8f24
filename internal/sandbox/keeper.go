package sandbox

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"sync"
	"syscall"

	"golang.org/x/sys/unix"

	"github.com/binderfuse/binderfuse/internal/remote"
)

func runKeeper(config Config, s stage) (int, error) {
	unix.CloseOnExec(s.control)
	if err := becomeReaper(); err != nil {
		return 0, err
	}
	defer killDescendants()
	applyEnv(append([]string{"BINDER_DEVICE"}, config.Env...))
	if config.Tool != "" {
		os.Setenv("PATH", toolPath(s.placement)+":"+searchPath())
	}
	if err := startHelpers(config.Helpers); err != nil {
		return 0, err
	}
	command, failure, err := startCommand(config.Command)
	if err != nil {
		return failure, err
	}
	leaveProcessGroup()
	go obeyFront(s.control, command)
	status := reapUntil(command.Pid)
	if status.Signal != 0 {
		_ = unix.Send(s.control, []byte{byte(status.Signal)}, unix.MSG_NOSIGNAL) // The front may be gone.
	}
	return status.Code, nil
}

func searchPath() string {
	if path := os.Getenv("PATH"); path != "" {
		return path
	}
	return "/usr/local/bin:/usr/bin:/bin"
}

func startHelpers(helpers []Helper) error {
	var starting sync.WaitGroup
	failures := make([]error, len(helpers))
	for i, helper := range helpers {
		if !helper.Independent {
			starting.Wait()
			if err := cmp.Or(failures...); err != nil {
				return err
			}
		}
		starting.Go(func() { failures[i] = helper.start() })
	}
	starting.Wait()
	return cmp.Or(failures...)
}

// start returns once the helper is ready. It has a process group of its own,
// so that it outlasts a Ctrl-C which the command survives.
func (h Helper) start() error {
	ready, theirs, err := os.Pipe()
	if err != nil {
		return err
	}
	defer ready.Close()
	cmd := exec.Command(h.Command[0], h.Command[1:]...)
	cmd.Stdout, cmd.Stderr, cmd.ExtraFiles = os.Stdout, os.Stderr, []*os.File{theirs}
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	err = cmd.Start()
	theirs.Close()
	if err != nil {
		return fmt.Errorf("starting the %s: %w", h.Name, err)
	}
	if _, err := ready.Read(make([]byte, 1)); err != nil {
		return fmt.Errorf("the %s did not start", h.Name)
	}
	return nil
}

func startCommand(args []string) (process *os.Process, failure int, err error) {
	cmd := exec.Command(args[0], args[1:]...)
	if errors.Is(cmd.Err, exec.ErrDot) {
		cmd.Err = nil // The user's PATH asks for it, as it would of a shell.
	}
	cmd.Stdin, cmd.Stdout, cmd.Stderr = os.Stdin, os.Stdout, os.Stderr
	if err = cmd.Start(); err == nil {
		return cmd.Process, 0, nil
	}
	if errors.Is(err, exec.ErrNotFound) || errors.Is(err, fs.ErrNotExist) {
		return nil, StatusNotFound, fmt.Errorf("%s: command not found", args[0])
	}
	if pathErr, ok := errors.AsType[*fs.PathError](err); ok {
		err = pathErr.Err
	}
	return nil, StatusNotRunnable, fmt.Errorf("%s: %w", args[0], err)
}

// obeyFront passes on signals, and kills the command when the front is gone.
func obeyFront(control int, command *os.Process) {
	front, signal := os.NewFile(uintptr(control), "front"), make([]byte, 1)
	for {
		// Signalling fails only if the command has ended.
		if _, err := front.Read(signal); err != nil {
			_ = command.Kill()
			return
		}
		_ = command.Signal(unix.Signal(signal[0]))
	}
}

func becomeReaper() error {
	return os.NewSyscallError("prctl", unix.Prctl(unix.PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0))
}

// reapUntil reaps children, our own and adopted, until the given one ends.
func reapUntil(pid int) Status {
	for {
		var status syscall.WaitStatus
		ended, err := syscall.Wait4(-1, &status, unix.WALL, nil)
		if ended == pid && !status.Stopped() {
			return statusFromWait(status)
		}
		if errors.Is(err, unix.ECHILD) {
			return Status{Code: StatusFailed}
		}
	}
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
