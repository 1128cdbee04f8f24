package sandbox

import (
	"errors"

	"golang.org/x/sys/unix"
)

// A control is an end of the socket between the front and the keeper.
type control int

// A message is what they tell each other, so that the front can stand in for
// the command. They cannot name processes, since they may number them differently.
type message struct {
	kind   messageKind
	signal unix.Signal
}

type messageKind byte

const (
	// From the front.

	signalForFront     messageKind = iota // It was sent to the front alone.
	signalForGroup                        // It was sent to the process group that the front leads.
	continuedInFront                      // The front got SIGCONT, and its group has the terminal.
	signalForSomeGroup                    // It was sent to a process group in which the front is a member.
	signalUnlessStopped
	askIfStopped

	// From the keeper.

	commandStopped
	commandStillStopped // the answer to askIfStopped, if it is yes
	commandContinued
	commandEnded // with the signal that ended it, if any
)

// send never waits. It fails only if the other end is gone, or long stuck.
func (c control) send(kind messageKind, signal unix.Signal) {
	_ = unix.Send(int(c), []byte{byte(kind), byte(signal)}, unix.MSG_NOSIGNAL|unix.MSG_DONTWAIT)
}

// receive reports false once the other end is closed and all has been read.
func (c control) receive() (message, bool) {
	var data [2]byte
	for {
		n, err := unix.Read(int(c), data[:])
		// ECONNRESET says, once, that the other end left messages unread.
		if !errors.Is(err, unix.EINTR) && !errors.Is(err, unix.ECONNRESET) {
			return message{messageKind(data[0]), unix.Signal(data[1])}, n == len(data)
		}
	}
}

// hasNews reports whether receive would return at once.
func (c control) hasNews() bool {
	n, _ := unix.Poll([]unix.PollFd{{Fd: int32(c), Events: unix.POLLIN}}, 0)
	return n > 0
}

// wakeOnNews has the kernel send this process SIGCONT for each message, until
// the function that it returns is called. None of this fails on a socket.
func (c control) wakeOnNews() (stop func()) {
	set := func(command, value int) { _, _ = unix.FcntlInt(uintptr(c), command, value) }
	set(unix.F_SETOWN, unix.Getpid())
	set(unix.F_SETSIG, int(unix.SIGCONT))
	set(unix.F_SETFL, unix.O_ASYNC)
	return func() { set(unix.F_SETFL, 0) }
}
