package seccompdev

import (
	"os"
	"sync"
	"sync/atomic"

	"golang.org/x/sys/unix"

	"github.com/binderfuse/binderfuse/kernelmodel"
	"github.com/binderfuse/binderfuse/kernelmodel/uapi"
)

// newPipe returns one descriptor that both reads and writes a new pipe.
func newPipe() (int, error) {
	var ends [2]int
	if err := unix.Pipe2(ends[:], unix.O_CLOEXEC); err != nil {
		return 0, err
	}
	defer unix.Close(ends[0])
	defer unix.Close(ends[1])
	// A user whose pipes hold too many pages gets small ones everywhere.
	_, _ = unix.FcntlInt(uintptr(ends[0]), unix.F_SETPIPE_SZ, os.Getpagesize())
	return unix.Open(ownPath(ends[0]), unix.O_RDWR|unix.O_NONBLOCK|unix.O_CLOEXEC, 0)
}

// maxTokens is how many bytes a pipe may hold, well short of a page.
const maxTokens = 256

// readiness keeps a device's pipe readable while a thread that polls it has work.
//
// Linux answers each thread for itself. A pipe is the same to all, so we leave
// out those that we know not to be polling.
type readiness struct {
	polled atomic.Bool

	mu     sync.Mutex
	pipe   *lentFile
	tokens int // bytes in the pipe; each is an edge for epoll
	// waiting are the threads that may be asleep in poll or select.
	waiting map[kernelmodel.TID]bool
	// asking is the thread that has last polled, if that was with no timeout.
	asking kernelmodel.TID
	// enrolled are the threads that have put the device in an epoll set. Any
	// thread may wait on that set, so that one of these is new counts only
	// until some ioctl has ended. The value says whether it still does.
	enrolled map[kernelmodel.TID]bool
}

func (r *readiness) usePipe(pipe *lentFile) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.pipe, r.waiting, r.enrolled = pipe, map[kernelmodel.TID]bool{}, map[kernelmodel.TID]bool{}
}

// A pollKind says how a thread polls.
type pollKind int

const (
	pollOnce  pollKind = iota // poll or select, returning at once
	pollWait                  // poll or select, perhaps sleeping
	pollEpoll                 // epoll_ctl
)

func (r *readiness) notePoller(tid int, kind pollKind) {
	r.polled.Store(true)
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.pipe == nil {
		return
	}
	r.asking = 0
	switch thread := kernelmodel.TID(tid); kind {
	case pollOnce:
		r.asking = thread
		delete(r.waiting, thread)
	case pollWait:
		r.waiting[thread] = true
	case pollEpoll:
		r.enrolled[thread] = true
	}
}

// noteIoctl is for a thread that makes an ioctl, and so has left its poll.
func (r *readiness) noteIoctl(tid int, request uapi.Ioctl) {
	if !r.polled.Load() {
		return
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	delete(r.waiting, kernelmodel.TID(tid))
	if r.asking == kernelmodel.TID(tid) {
		r.asking = 0
	}
	if request == uapi.IoctlThreadExit {
		delete(r.enrolled, kernelmodel.TID(tid))
	}
}

// ReadinessChanged raises the pipe only where Linux would wake or ask a poller.
func (r *readiness) ReadinessChanged(change kernelmodel.ReadinessChange, ready func(kernelmodel.TID) kernelmodel.Readiness) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if change == kernelmodel.IoctlEnded {
		for thread := range r.enrolled {
			r.enrolled[thread] = false
		}
	}
	switch {
	case r.pipe == nil:
	case !r.anyReady(ready):
		r.drain(r.tokens)
	case change != kernelmodel.IoctlEnded:
		r.raise()
	}
}

func (r *readiness) anyReady(ready func(kernelmodel.TID) kernelmodel.Readiness) bool {
	for thread, isNew := range r.enrolled {
		if state := ready(thread); state.Work || state.MustReturn && isNew {
			return true
		}
	}
	for thread := range r.waiting {
		if ready(thread) != (kernelmodel.Readiness{}) {
			return true
		}
	}
	return ready(r.asking) != kernelmodel.Readiness{}
}

func (r *readiness) raise() {
	if r.tokens >= maxTokens {
		r.drain(r.tokens - 1)
	}
	_ = r.pipe.use(func(fd int) error { // It fails only once the open has ended.
		n, err := unix.Write(fd, []byte{0})
		r.tokens += max(n, 0)
		return err
	})
}

func (r *readiness) drain(count int) {
	if count == 0 {
		return
	}
	r.tokens -= count
	_ = r.pipe.use(func(fd int) error { // It fails only if the client has read them itself.
		var tokens [maxTokens]byte
		_, err := unix.Read(fd, tokens[:count])
		return err
	})
}
