package sandbox

import (
	"os"
	"os/signal"
	"runtime"
	"slices"
	"sync/atomic"

	"golang.org/x/sys/unix"
)

var relayedSignals = []unix.Signal{
	unix.SIGHUP, unix.SIGINT, unix.SIGQUIT, unix.SIGTERM, unix.SIGUSR1, unix.SIGUSR2, unix.SIGALRM, unix.SIGWINCH,
}

func relayed(s unix.Signal) bool { return slices.Contains(relayedSignals, s) }

// A relay passes on the signals that are sent to this process, but not those
// from the terminal: the command is in the same process group and has its own.
//
// Package os/signal does not tell the two apart. But Linux offers a signal to
// the main thread first, so that thread waits for them itself, and os/signal
// gets only the few that come while it is busy.
type relay struct {
	pass func(unix.Signal)
	set  unix.Sigset_t
}

func newRelay(pass func(unix.Signal)) *relay {
	r := &relay{pass: pass}
	others := make(chan os.Signal, len(relayedSignals))
	for _, s := range relayedSignals {
		if !signal.Ignored(s) { // Else the command inherits that, as under nohup.
			signal.Notify(others, s)
			r.set.Val[0] |= 1 << (s - 1)
		}
	}
	go func() {
		for s := range others {
			pass(s.(unix.Signal))
		}
	}()
	return r
}

// during relays signals until task returns.
func (r *relay) during(task func()) {
	runtime.LockOSThread()
	_ = unix.PthreadSigmask(unix.SIG_BLOCK, &r.set, nil) // The arguments are valid.
	var done atomic.Bool
	pid, tid := os.Getpid(), unix.Gettid()
	go func() {
		task()
		done.Store(true)
		_ = unix.Tgkill(pid, tid, unix.SIGUSR1) // Only to end the wait.
	}()
	const fromKernel = 0x80
	for !done.Load() {
		info, err := awaitSignal(&r.set)
		s := unix.Signal(info.Signo)
		// A hangup goes to the session leader alone, which we may be.
		if err == nil && !done.Load() && (info.Code != fromKernel || s == unix.SIGHUP) {
			r.pass(s)
		}
	}
}

// ignoreBackgroundWrites lets a process outside the foreground group log to
// the terminal. Children started later would inherit it.
func ignoreBackgroundWrites() { signal.Ignore(unix.SIGTTOU) }
