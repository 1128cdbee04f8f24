package seccomp

import (
	"bytes"
	"sync"

	"github.com/binderfuse/binderfuse/internal/remote"
	"github.com/binderfuse/binderfuse/kernelmodel/uapi"
)

// Before Linux 6.17, an answer is lost if it arrives just as a signal wakes the
// thread. The thread then makes the ioctl again, or is told EINTR and does so
// itself. The counters that we have stored keep it from writing twice. But it
// would go on to read more, and might sleep with a call unseen in its buffer.
var answersCanBeLost = remote.KernelBefore(6, 17)

// lastAnswers holds each thread's last BINDER_WRITE_READ, if that read anything.
// A client sets the counters back to zero before its next, so an argument that
// is still as we left it marks a lost answer.
type lastAnswers struct {
	mu       sync.Mutex
	byThread map[int]answer
}

type answer struct {
	pointer  uint64
	argument [uapi.SizeofWriteRead]byte
	repeated bool
}

// maxAnswers bounds what threads that have ended leave behind.
const maxAnswers = 4096

func (l *lastAnswers) note(c Call, argument []byte) {
	if c.Request() != uapi.IoctlWriteRead || len(argument) == 0 || uapi.DecodeWriteRead(argument).ReadConsumed == 0 {
		return
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	// A client that means to read on is not put off twice.
	if l.byThread[c.TID].repeated {
		delete(l.byThread, c.TID)
		return
	}
	if l.byThread == nil || len(l.byThread) >= maxAnswers {
		l.byThread = map[int]answer{}
	}
	l.byThread[c.TID] = answer{pointer: c.Args[2], argument: [uapi.SizeofWriteRead]byte(argument)}
}

// repeats reports whether the ioctl is the thread's last one over again.
func (l *lastAnswers) repeats(c Call, argument []byte) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	last, found := l.byThread[c.TID]
	if !found || c.Request() != uapi.IoctlWriteRead || last.pointer != c.Args[2] || !bytes.Equal(last.argument[:], argument) {
		delete(l.byThread, c.TID)
		return false
	}
	l.byThread[c.TID] = answer{repeated: true}
	return true
}
