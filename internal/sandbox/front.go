package sandbox

import (
	"fmt"
	"os"
	"syscall"

	"golang.org/x/sys/unix"
)

func runFront(config Config) (Status, error) {
	if err := becomeReaper(); err != nil {
		return Status{}, err
	}
	control, err := unix.Socketpair(unix.AF_UNIX, unix.SOCK_STREAM, 0)
	if err != nil {
		return Status{}, fmt.Errorf("socketpair: %w", err)
	}
	ours, theirs := control[0], control[1]
	unix.CloseOnExec(ours)
	if err := relaySignals(func(signal unix.Signal) {
		_ = unix.Send(ours, []byte{byte(signal)}, unix.MSG_NOSIGNAL|unix.MSG_DONTWAIT) // The keeper may have ended.
	}); err != nil {
		return Status{}, err
	}

	status, err := superviseDaemon(config, theirs)
	if err != nil {
		return Status{}, err
	}
	killDescendants()
	if status.Signal != 0 && !relayed(status.Signal) {
		return Status{}, fmt.Errorf("the daemon died: %v", status.Signal)
	}
	// The keeper names the signal, if one ended the command.
	signal := make([]byte, 1)
	if n, _, _ := unix.Recvfrom(ours, signal, unix.MSG_DONTWAIT); n == 1 && status.Code == signalBase+int(signal[0]) {
		status.Signal = unix.Signal(signal[0])
	}
	return status, nil
}

// Status is how a process ended.
type Status struct {
	Code   int // as a shell would report it
	Signal unix.Signal
}

const signalBase = 128

func statusOf(state *os.ProcessState) Status {
	status, _ := state.Sys().(syscall.WaitStatus)
	return statusFromWait(status)
}

func statusFromWait(status syscall.WaitStatus) Status {
	if status.Signaled() {
		return Status{signalBase + int(status.Signal()), status.Signal()}
	}
	return Status{Code: status.ExitStatus()}
}

// Exit ends this process in the same way, so that a shell can tell an
// interrupted command from a failed one.
func (s Status) Exit() {
	if s.Signal != 0 {
		_ = unix.Prctl(unix.PR_SET_DUMPABLE, 0, 0, 0, 0) // The command's core is the one of interest.
		dieOf(s.Signal)
	}
	os.Exit(s.Code)
}
