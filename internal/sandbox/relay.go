package sandbox

import (
	"encoding/binary"
	"fmt"
	"os"
	"os/signal"
	"slices"

	"golang.org/x/sys/unix"
)

var relayedSignals = []unix.Signal{
	unix.SIGHUP, unix.SIGINT, unix.SIGQUIT, unix.SIGTERM, unix.SIGUSR1, unix.SIGUSR2, unix.SIGALRM, unix.SIGWINCH,
}

func relayed(s unix.Signal) bool { return slices.Contains(relayedSignals, s) }

// A signalNote is the start of a siginfo_t, as the handler writes it.
type signalNote struct{ Signal, Errno, Code int32 }

// fromTerminal reports whether the whole process group got the signal. A hangup
// goes to the session leader alone, which we may be.
func (n signalNote) fromTerminal() bool {
	const sentByKernel = 0x80
	return n.Code == sentByKernel && unix.Signal(n.Signal) != unix.SIGHUP
}

// relaySignals passes on the signals that are sent to this process, but not
// those from the terminal: the command is in the same process group and has its own.
//
// Package os/signal does not tell the two apart, and the runtime lets any
// thread take a signal, so this needs a handler of our own.
func relaySignals(pass func(unix.Signal)) error {
	var notes [2]int
	if err := unix.Pipe2(notes[:], unix.O_CLOEXEC|unix.O_NONBLOCK); err != nil {
		return fmt.Errorf("pipe: %w", err)
	}
	notePipe = int64(notes[1])
	for _, s := range relayedSignals {
		if !signal.Ignored(s) { // Else the command inherits that, as under nohup.
			divertSignal(s)
		}
	}
	go func() {
		pipe := os.NewFile(uintptr(notes[0]), "signals")
		for note := (signalNote{}); binary.Read(pipe, binary.NativeEndian, &note) == nil; {
			if !note.fromTerminal() {
				pass(unix.Signal(note.Signal))
			}
		}
	}()
	return nil
}

// ignoreBackgroundWrites lets a process outside the foreground group log to
// the terminal. Children started later would inherit it.
func ignoreBackgroundWrites() { signal.Ignore(unix.SIGTTOU) }
