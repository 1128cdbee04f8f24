package sandbox

import (
	"fmt"
	"os"
	"strings"

	"golang.org/x/sys/unix"
)

// A witness tells a signal that was sent to the front's process group, which
// the command has got too, from one that was sent to the front alone. Nothing in
// the signal says so. The witness is an idle process in that group with every
// signal blocked. Linux signals a group's youngest member first, so by the time
// that the front has such a signal, it is pending in the witness.
type witness struct {
	pid    int
	socket int
}

func startWitness() (*witness, error) {
	ends, err := unix.Socketpair(unix.AF_UNIX, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return nil, fmt.Errorf("socketpair: %w", err)
	}
	defer unix.Close(ends[1])
	pid, err := forkWitness(ends[0], ends[1])
	if err != nil {
		unix.Close(ends[0])
		return nil, fmt.Errorf("fork: %w", err)
	}
	return &witness{pid, ends[0]}, nil
}

// saw reports whether the witness has got the signal, and has it forget that one.
func (w *witness) saw(signal unix.Signal) bool {
	if isStopped(w.pid) { // The group was stopped, and the front alone continued.
		_ = unix.Kill(w.pid, unix.SIGCONT) // It is our child.
		w.ask(unix.SIGCONT)
	}
	return w.ask(signal)
}

// groupIsStopping reports whether the whole group has got SIGSTOP, and no SIGCONT since.
func (w *witness) groupIsStopping() bool { return w.pending().has(unix.SIGSTOP) || isStopped(w.pid) }

// pending returns the signals that the witness has got, and has not been asked about.
func (w *witness) pending() (signals signalSet) {
	status, _ := os.ReadFile(fmt.Sprintf("/proc/%d/status", w.pid)) // If it is gone, nothing is pending.
	_, rest, _ := strings.Cut(string(status), "\nShdPnd:")
	_, _ = fmt.Sscanf(rest, "%x", &signals)
	return signals
}

func (w *witness) ask(signal unix.Signal) bool {
	word := []byte{byte(signal)}
	// If the witness is gone, a SIGPIPE would be passed on to the command.
	if unix.Send(w.socket, word, unix.MSG_NOSIGNAL) != nil {
		return false
	}
	n, _ := unix.Read(w.socket, word) // Our handlers restart it.
	return n == 1 && word[0] == byte(signal)
}
