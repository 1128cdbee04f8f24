package fusedev

import (
	"errors"
	"fmt"
	"sync"
	"sync/atomic"

	"github.com/hanwen/go-fuse/v2/fuse"
	"go.uber.org/zap"
	"golang.org/x/sys/unix"

	"github.com/binderfuse/binderfuse/kernelmodel"
)

// maxIdleReaders is how many readers may wait for a request. The kernel takes
// them in turn, so more would only make each one colder.
const maxIdleReaders = 4

// readers counts the goroutines that read requests. Each handles what it has
// read, and may stall on a client doing so; so one is always kept free.
type readers struct {
	idle, busy atomic.Int32
}

var messages = sync.Pool{New: func() any { return new([messageSize]byte) }}

// handshake answers the kernel's first request, and chooses the copy mode.
func (s *Server) handshake(wanted CopyMode) error {
	logger, _ := zap.NewStdLogAt(s.log, zap.DebugLevel)
	s.protocol = fuse.NewProtocolServer(s.files, &fuse.MountOptions{
		Logger:                   logger,
		MaxWrite:                 maxTransfer,
		MaxReadAhead:             pageSize,
		MaxBackground:            1<<16 - 1, // RELEASE counts, and must not queue behind others.
		DisableReadDirPlus:       true,
		ExplicitDataCacheControl: true,
		ExtraCapabilities:        fuse.CAP_DIRECT_IO_ALLOW_MMAP,
	})
	first, err := s.receive(make([]byte, messageSize))
	if err != nil {
		return fmt.Errorf("reading %s: %w", fuseDevice, err)
	}
	if body := first.body(); len(body) >= 20 { // fuse_init_in, with the second flags word
		s.files.mapsDirectIO = uint64(le.Uint32(body[16:]))<<32&fuse.CAP_DIRECT_IO_ALLOW_MMAP != 0
	}
	s.delegate(first)
	s.copyMode, err = s.chooseCopyMode(wanted)
	return err
}

func (s *Server) receive(buffer []byte) (request, error) {
	if !s.conn.acquire() {
		return nil, unix.ENODEV
	}
	defer s.conn.release()
	for {
		n, err := unix.Read(s.conn.fd, buffer)
		if err == nil {
			return buffer[:n], nil
		}
		// ENOENT: the request was withdrawn just as we took it.
		if !errors.Is(err, unix.EINTR) && !errors.Is(err, unix.ENOENT) {
			return nil, err
		}
	}
}

func (s *Server) startReader() {
	s.readers.idle.Add(1)
	go s.read()
}

func (s *Server) read() {
	buffer := messages.Get().(*[messageSize]byte)
	defer messages.Put(buffer)
	for {
		r, err := s.receive(buffer[:])
		if errors.Is(err, unix.ENODEV) || errors.Is(err, unix.ECONNABORTED) {
			s.stop(nil)
			return
		} else if err != nil {
			s.stop(fmt.Errorf("reading %s: %w", fuseDevice, err))
			return
		}
		if s.readers.idle.Add(-1) == 0 {
			s.startReader()
		}
		s.readers.busy.Add(1)
		s.noteActivity()
		s.handle(r)
		s.readers.busy.Add(-1)
		if s.readers.idle.Add(1) > maxIdleReaders {
			s.readers.idle.Add(-1)
			return
		}
	}
}

func (s *Server) handle(r request) {
	switch r.opcode() {
	case opIoctl:
		s.ioctl(r)
	case opPoll:
		s.poll(r)
	case opInterrupt:
		s.interrupt(r)
	default:
		s.delegate(r)
	}
}

// delegate has go-fuse decode the request and call our fileSystem.
func (s *Server) delegate(r request) {
	answer := messages.Get().(*[messageSize]byte)
	defer messages.Put(answer)
	switch n, status := s.protocol.HandleRequest([][]byte{r}, [][]byte{answer[:]}); {
	case !status.Ok():
		s.conn.fail(r.unique(), unix.Errno(status))
	case n > 0:
		s.conn.send(answer[:n])
	}
}

func (s *Server) poll(r request) {
	o := s.opens.find(r.fileHandle())
	if o == nil {
		s.conn.answerPoll(r.unique(), unix.POLLIN|unix.POLLOUT) // A plain file is always ready.
		return
	}
	o.pollHandle.Store(r.pollHandle())
	var events uint32
	if ready, err := o.proc.Poll(kernelmodel.TID(r.tid())); err != nil {
		events = unix.POLLERR
	} else if ready {
		events = unix.POLLIN
	}
	s.conn.answerPoll(r.unique(), events)
}
