package sandbox

import (
	"fmt"
	"os"
	"os/signal"
	"slices"

	"golang.org/x/sys/unix"
)

// The front passes on every signal that it can, but for those that report its
// own faults and children, and those that Go and libc keep for themselves.
var (
	// fatalSignals would end a Go program.
	fatalSignals = []unix.Signal{unix.SIGHUP, unix.SIGINT, unix.SIGQUIT, unix.SIGTERM, unix.SIGABRT}
	stopSignals  = []unix.Signal{unix.SIGTSTP, unix.SIGTTIN, unix.SIGTTOU}
	otherSignals = append([]unix.Signal{
		unix.SIGUSR1, unix.SIGUSR2, unix.SIGALRM, unix.SIGVTALRM, unix.SIGPIPE, unix.SIGIO, unix.SIGPWR,
		unix.SIGXCPU, unix.SIGXFSZ, unix.SIGWINCH, unix.SIGCONT,
	}, realTimeSignals()...)
)

const firstRealTimeSignal, lastSignal = unix.Signal(34), unix.Signal(64)

func realTimeSignals() (signals []unix.Signal) {
	for s := firstRealTimeSignal; s <= lastSignal; s++ {
		signals = append(signals, s)
	}
	return signals
}

// A signalSet has a bit for each signal, as the kernel's has.
type signalSet uint64

func only(s unix.Signal) signalSet { return 1 << (s - 1) }

func (s signalSet) has(number unix.Signal) bool { return s&only(number) != 0 }

// ignoredVariable tells the keeper which signals the front ignored, before it
// caught them to pass them on.
const ignoredVariable = "BINDERFUSE_IGNORED"

func exportIgnoredSignals() {
	os.Setenv(ignoredVariable, fmt.Sprint(ignoredSignals()|ignoredAtStart()))
}

// importIgnoredSignals ignores those, so that our children do.
func importIgnoredSignals() (ignored signalSet) {
	_, _ = fmt.Sscan(os.Getenv(ignoredVariable), &ignored) // Unset, there are none.
	os.Unsetenv(ignoredVariable)
	for _, s := range slices.Concat(fatalSignals, stopSignals, otherSignals) {
		if ignored.has(s) {
			signal.Ignore(s)
		}
	}
	return ignored
}

// killsByDefault reports whether a signal ends a program that does nothing about it.
func killsByDefault(s unix.Signal) bool {
	return s != unix.SIGWINCH && s != unix.SIGCONT && !slices.Contains(stopSignals, s)
}

// outliveGroupSignals is for the daemon and the keeper, which must stay in the
// front's process group until they have started a child there. The front tells
// the keeper of each signal.
func outliveGroupSignals() {
	unheard := make(chan os.Signal, 1)
	ignored := ignoredSignals()
	for _, s := range slices.Concat(fatalSignals, stopSignals) {
		if !ignored.has(s) {
			signal.Notify(unheard, s)
		}
	}
}

// leaveProcessGroup gets out of the way of signals meant for the command,
// which has inherited the group. A Ctrl-Z must not stop the daemon.
func leaveProcessGroup() {
	_ = unix.Setpgid(0, 0) // It fails only for a session leader.
	ignoreBackgroundWrites()
}

// ignoreBackgroundWrites lets a process outside the foreground group log to
// the terminal. Children started later would inherit it.
func ignoreBackgroundWrites() { signal.Ignore(unix.SIGTTOU) }

// setSignalMask sets this thread's, and returns what it was.
func setSignalMask(mask signalSet) signalSet {
	var next, previous unix.Sigset_t
	next.Val[0] = uint64(mask)
	_ = unix.PthreadSigmask(unix.SIG_SETMASK, &next, &previous) // The arguments are valid.
	return signalSet(previous.Val[0])
}
