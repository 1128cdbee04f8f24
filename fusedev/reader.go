package fusedev

import (
	"fmt"
	"runtime"
	"sync/atomic"

	"golang.org/x/sys/unix"
)

const (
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
		start := clock()
		s.handle(request)
		r.noteHandling(clock() - start)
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
	spinner
}

func (r *reader) receive() (next request, errno unix.Errno) {
	conn := r.server.conn
	if !conn.acquire() {
		return next, unix.ENODEV
	}
	defer conn.release()
	try := func() bool {
		next, errno = r.take()
		return errno != unix.EAGAIN
	}
	if r.streak++; try() {
		return next, errno
	}
	r.streak = 0
	for r.spin(try); errno == unix.EAGAIN; try() {
		_, _ = unix.Poll([]unix.PollFd{{Fd: int32(conn.fd), Events: unix.POLLIN}}, -1) // The read reports any error.
	}
	return next, errno
}

func (r *reader) take() (request, unix.Errno) {
	lane := r.server.conn.inUse.Load()
	switch n, errno := rawRead(lane.fd, r.buffer[:]); errno {
	case 0:
		return request{r.buffer[:n], lane}, 0
	case unix.EINTR, unix.ENOENT: // The second: it was withdrawn just as we took it.
		return request{}, unix.EAGAIN
	default:
		return request{}, errno
	}
}
