package sandbox

import (
	"encoding/binary"
	"fmt"
	"os"
	"slices"

	"golang.org/x/sys/unix"
)

// A relay is the front's half of job control. It makes the front behave as the
// command would in its place: signals go on to the command, and when that stops
// or continues, so does the front.
type relay struct {
	keeper  control
	witness *witness
	// lastWord gets the signal that ended the command, or 0, when the keeper is gone.
	lastWord chan unix.Signal
}

// A signalNote is the start of a siginfo_t, as the handler writes it.
type signalNote struct{ Signal, Errno, Code int32 }

// Values of signalNote.Code.
const (
	sentByKernel = 0x80
	lastPollCode = 6 // From 1 to this, a descriptor caused it.
)

// startRelay needs a signal handler of our own: package os/signal does not say
// who sent a signal, and merges those that should queue.
func startRelay(keeper control, witness *witness) (*relay, error) {
	var notes [2]int
	if err := unix.Pipe2(notes[:], unix.O_CLOEXEC|unix.O_NONBLOCK); err != nil {
		return nil, fmt.Errorf("pipe: %w", err)
	}
	notePipe = int64(notes[1])
	divertSignals(slices.Concat(fatalSignals, stopSignals, otherSignals))
	r := &relay{keeper, witness, make(chan unix.Signal, 1)}
	go func() {
		pipe := os.NewFile(uintptr(notes[0]), "signals")
		for note := (signalNote{}); binary.Read(pipe, binary.NativeEndian, &note) == nil; {
			r.pass(note)
		}
	}()
	go r.follow()
	return r, nil
}

func (r *relay) pass(note signalNote) {
	signal := unix.Signal(note.Signal)
	if signal == unix.SIGCONT && note.Code > 0 && note.Code <= lastPollCode {
		return // It came from wakeOnNews.
	}
	// A hangup goes to the session leader alone, which we may be.
	fromTerminal := note.Code == sentByKernel && slices.Contains([]unix.Signal{unix.SIGINT, unix.SIGQUIT, unix.SIGTSTP, unix.SIGWINCH}, signal)
	switch forGroup := r.witness.saw(signal) || fromTerminal; {
	case !forGroup:
		r.keeper.send(signalForFront, signal)
	case signal == unix.SIGCONT && foregroundGroup() == unix.Getpgrp():
		r.keeper.send(continuedInFront, signal)
	case signal == unix.SIGCONT || unix.Getpgrp() == unix.Getpid():
		r.keeper.send(signalForGroup, signal)
	default:
		r.keeper.send(signalForSomeGroup, signal)
	}
}

func (r *relay) follow() {
	var fatal unix.Signal
	for m, ok := r.keeper.receive(); ok; m, ok = r.keeper.receive() {
		switch m.kind {
		case commandStopped: // That may be old news, if we were stopped with it.
			r.keeper.send(askIfStopped, m.signal)
		case commandStillStopped:
			r.stop(m.signal)
		case commandEnded:
			fatal = m.signal
		}
	}
	r.lastWord <- fatal
}

// stop stops this process, until it or the command is continued.
func (r *relay) stop(signal unix.Signal) {
	if session, _ := unix.Getsid(0); session == unix.Getpgrp() && signal == unix.SIGTSTP {
		// No shell is there to continue the job. Linux would have discarded the
		// signal, had it not taken the keeper for one.
		_ = unix.Kill(0, unix.SIGCONT) // We may always signal ourselves.
		return
	}
	defer r.keeper.wakeOnNews()()
	if !r.keeper.hasNews() {
		takeDefaultAction(signal)
	}
}
