package sandbox

import (
	"encoding/binary"
	"fmt"
	"os"
	"slices"
	"sync"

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

	// mu is held while the front is stopped, so that no signal is judged by what was true before.
	mu sync.Mutex
	// stoppedBy is set from a stop until we know what ended it.
	stoppedBy unix.Signal
	// marks counts the empty notes still to come. One is written after each stop.
	marks int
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
	r := &relay{keeper: keeper, witness: witness, lastWord: make(chan unix.Signal, 1)}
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
	r.mu.Lock()
	defer r.mu.Unlock()
	signal := unix.Signal(note.Signal)
	switch {
	case signal == 0:
		r.marks--
		return
	case r.marks > 0 && slices.Contains(stopSignals, signal): // The job has been continued since.
		return
	case signal == unix.SIGCONT:
		r.passContinue(note)
		return
	}
	// A hangup goes to the session leader alone, which we may be.
	fromTerminal := note.Code == sentByKernel && slices.Contains([]unix.Signal{unix.SIGINT, unix.SIGQUIT, unix.SIGTSTP, unix.SIGWINCH}, signal)
	switch forGroup := r.witness.saw(signal) || fromTerminal; {
	case !forGroup:
		r.keeper.send(signalForFront, signal)
	case unix.Getpgrp() == unix.Getpid():
		r.keeper.send(signalForGroup, signal)
	default:
		r.keeper.send(signalForSomeGroup, signal)
	}
}

// passContinue takes care that a SIGCONT which we hear of late cannot end a later stop.
func (r *relay) passContinue(note signalNote) {
	stoppedBy, groupWasStopped := r.stoppedBy, isStopped(r.witness.pid)
	r.stoppedBy = 0
	switch {
	case note.Code > 0 && note.Code <= lastPollCode: // It came from wakeOnNews.
		if stoppedBy != 0 { // There was none: the very message that stopped us was still being delivered.
			r.keeper.send(askIfStopped, stoppedBy)
		}
	case r.witness.saw(unix.SIGCONT):
		r.continueGroup()
	case stoppedBy != 0 || groupWasStopped:
		r.keeper.send(signalForFront, unix.SIGCONT)
	default:
		r.keeper.send(signalUnlessStopped, unix.SIGCONT)
	}
}

func (r *relay) continueGroup() {
	if foregroundGroup() == unix.Getpgrp() {
		r.keeper.send(continuedInFront, unix.SIGCONT)
	} else {
		r.keeper.send(signalForGroup, unix.SIGCONT)
	}
}

func (r *relay) follow() {
	var fatal unix.Signal
	for m, ok := r.keeper.receive(); ok; m, ok = r.keeper.receive() {
		switch m.kind {
		case commandStopped:
			// If we are being stopped with it, the answer could be out of date when we
			// read it. If we were, so is this news.
			if !r.witness.groupIsStopping() {
				r.keeper.send(askIfStopped, m.signal)
			}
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
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.witness.saw(unix.SIGCONT) { // To stop would discard our copy of it.
		r.continueGroup()
		r.keeper.send(askIfStopped, signal)
		return
	}
	defer r.keeper.wakeOnNews()()
	if r.keeper.hasNews() {
		return
	}
	takeDefaultAction(signal)
	if _, err := unix.Write(int(notePipe), make([]byte, binary.Size(signalNote{}))); err == nil {
		r.marks++
	}
	if !r.keeper.hasNews() && !r.witness.pending().has(unix.SIGCONT) {
		r.stoppedBy = signal
	}
}
