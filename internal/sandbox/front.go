package sandbox

import (
	"errors"
	"fmt"
	"os"
	"slices"
	"syscall"

	"golang.org/x/sys/unix"
)

func runFront(config Config) (Status, error) {
	if err := becomeSubreaper(); err != nil {
		return Status{}, err
	}
	exportIgnoredSignals()
	witness, err := startWitness()
	if err != nil {
		return Status{}, err
	}
	ends, err := unix.Socketpair(unix.AF_UNIX, unix.SOCK_SEQPACKET, 0)
	if err != nil {
		return Status{}, fmt.Errorf("socketpair: %w", err)
	}
	ours, theirs := ends[0], ends[1]
	unix.CloseOnExec(ours)
	relay, err := startRelay(control(ours), witness)
	if err != nil {
		return Status{}, err
	}
	hadTerminal := foregroundGroup() == unix.Getpgrp()

	status, err := superviseDaemon(config, theirs)
	killDescendants()
	_ = unix.Shutdown(ours, unix.SHUT_RD) // A keeper beyond our reach must not hold us up.
	fatal := <-relay.lastWord
	ignoreBackgroundWrites()
	if hadTerminal {
		reclaimTerminal()
	}
	switch {
	case err != nil:
		return Status{}, err
	case diedUnexpectedly(status):
		return Status{}, fmt.Errorf("the daemon died: %v", status.Signal)
	case fatal != 0 && status.Code == signalBase+int(fatal):
		status.Signal = fatal
	}
	return status, nil
}

// diedUnexpectedly excuses a process of ours that a signal for the whole process
// group caught as it started.
func diedUnexpectedly(status Status) bool {
	return status.Signal != 0 && !slices.Contains(fatalSignals, status.Signal) && !slices.Contains(otherSignals, status.Signal)
}

// reclaimTerminal takes it back from a shell that has ended without returning
// it, as one must that cannot see our process group.
func reclaimTerminal() {
	if group := foregroundGroup(); group > 0 && errors.Is(unix.Kill(-group, 0), unix.ESRCH) {
		setForegroundGroup(unix.Getpgrp())
	}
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
		return statusOfSignal(status.Signal())
	}
	return Status{Code: status.ExitStatus()}
}

func statusOfSignal(signal unix.Signal) Status { return Status{signalBase + int(signal), signal} }

// String continues a sentence whose subject is the process.
func (s Status) String() string {
	if s.Signal != 0 {
		return fmt.Sprintf("died of signal %d (%v)", s.Signal, s.Signal)
	}
	return fmt.Sprint("exited with status ", s.Code)
}

// Exit ends this process in the same way, so that a shell can tell an
// interrupted command from a failed one.
func (s Status) Exit() {
	if s.Signal != 0 {
		_ = unix.Prctl(unix.PR_SET_DUMPABLE, 0, 0, 0, 0) // The command's core is the one of interest.
		takeDefaultAction(s.Signal)
	}
	os.Exit(s.Code)
}
