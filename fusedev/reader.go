package fusedev

import (
	"fmt"
	"runtime"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"
)

const (
	// spinTime is how long a reader keeps asking before it sleeps: about what
	// a client needs to wake up and come back.
	spinTime = 60 * time.Microsecond
	// maxSpinPause is the most waits that go without spinning after it has failed.
	maxSpinPause = 256
	// backlog is how many requests in a row must be waiting to call for another reader.
	backlog = 32
	// waryRounds is for how long a stall keeps a spare reader about.
	waryRounds = 100
)

// readers counts the goroutines that read requests. Each handles what it has
// read. One alone is fastest, since it stays warm and nothing is handed over.
// Others start when it is behind, stalled on a client, or about to be slow.
type readers struct {
	waiting, busy atomic.Int32
	taken         atomic.Uint64 // requests so far
	wary          atomic.Int32  // rounds left
	takenBefore   uint64        // at the housekeeper's last round
}

// expectDelay makes sure that some other reader is free.
func (s *Server) expectDelay() {
	if s.readers.waiting.CompareAndSwap(0, 1) {
		go s.read()
	}
}

// relieveStalledReaders is the housekeeper's part. After one stall it has every
// request treated as another, so that they cannot add up to hold others back.
func (s *Server) relieveStalledReaders() {
	r := &s.readers
	taken := r.taken.Load()
	if taken == r.takenBefore && r.busy.Load() > 0 && r.waiting.Load() == 0 {
		r.wary.Store(waryRounds)
		s.expectDelay()
	} else if r.wary.Load() > 0 {
		r.wary.Add(-1)
	}
	r.takenBefore = taken
}

// read is a reader's life. It starts out counted as waiting.
func (s *Server) read() {
	r := reader{server: s, buffer: messages.Get().(*[messageSize]byte)}
	defer messages.Put(r.buffer)
	for counts := &s.readers; ; {
		request, errno := r.receive()
		if errno != 0 {
			s.stop(readError(errno))
			return
		}
		counts.busy.Add(1)
		counts.waiting.Add(-1)
		counts.taken.Add(1)
		if counts.wary.Load() > 0 || r.streak >= backlog && int(counts.busy.Load()) < processors/2 {
			s.expectDelay()
		}
		s.noteActivity()
		s.handle(request)
		counts.busy.Add(-1)
		if !counts.waiting.CompareAndSwap(0, 1) {
			return
		}
	}
}

var processors = runtime.GOMAXPROCS(0)

func readError(errno unix.Errno) error {
	if errno == unix.ENODEV || errno == unix.ECONNABORTED {
		return nil // unmounted
	}
	return fmt.Errorf("reading %s: %w", fuseDevice, errno)
}

type reader struct {
	server *Server
	buffer *[messageSize]byte
	streak int // requests in a row that were already waiting
	// Spinning pays only if clients have another processor and come back soon.
	// Each time it fails, the pause before the next try doubles.
	pause, pauseLeft int
}

func (r *reader) receive() (request, unix.Errno) {
	conn := r.server.conn
	if !conn.acquire() {
		return nil, unix.ENODEV
	}
	defer conn.release()
	request, errno := r.try()
	if r.streak++; errno != unix.EAGAIN {
		return request, errno
	}
	r.streak = 0
	request, errno = r.spin()
	for errno == unix.EAGAIN {
		_, _ = unix.Poll([]unix.PollFd{{Fd: int32(conn.fd), Events: unix.POLLIN}}, -1) // The read reports any error.
		request, errno = r.try()
	}
	return request, errno
}

func (r *reader) try() (request, unix.Errno) {
	switch n, errno := rawRead(r.server.conn.fd, r.buffer[:]); errno {
	case 0:
		return r.buffer[:n], 0
	case unix.EINTR, unix.ENOENT: // The second: it was withdrawn just as we took it.
		return nil, unix.EAGAIN
	default:
		return nil, errno
	}
}

func (r *reader) spin() (request, unix.Errno) {
	if r.pauseLeft--; r.pauseLeft >= 0 || processors < 2 {
		return nil, unix.EAGAIN
	}
	for start := time.Now(); time.Since(start) < spinTime; {
		if request, errno := r.try(); errno != unix.EAGAIN {
			r.pause /= 2
			return request, errno
		}
	}
	r.pauseLeft, r.pause = r.pause, min(2*r.pause+1, maxSpinPause)
	return nil, unix.EAGAIN
}
