package fusedev

import (
	"fmt"
	"sync"

	"github.com/hanwen/go-fuse/v2/fuse"
	"go.uber.org/zap"
	"golang.org/x/sys/unix"

	"github.com/binderfuse/binderfuse/kernelmodel"
)

var messages = sync.Pool{New: func() any { return new([messageSize]byte) }}

// handshake answers the kernel's first request, and chooses the copy mode.
func (s *Server) handshake(wanted CopyMode) (err error) {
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
	if err := unix.SetNonblock(s.conn.fd, true); err != nil {
		return fmt.Errorf("%s: %w", fuseDevice, err)
	}
	first, errno := (&reader{server: s, buffer: new([messageSize]byte)}).receive()
	if errno != 0 {
		return fmt.Errorf("reading %s: %w", fuseDevice, errno)
	}
	if body := first.body(); len(body) >= 20 { // fuse_init_in, with the second flags word
		s.files.mapsDirectIO = uint64(le.Uint32(body[16:]))<<32&fuse.CAP_DIRECT_IO_ALLOW_MMAP != 0
	}
	s.delegate(first)
	s.copyMode, err = s.chooseCopyMode(wanted)
	return err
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
	switch n, status := s.protocol.HandleRequest([][]byte{r.bytes}, [][]byte{answer[:]}); {
	case !status.Ok():
		s.conn.fail(r.ticket(), unix.Errno(status))
	case n > 0:
		s.conn.send(r.lane.fd, answer[:n])
	}
}

func (s *Server) poll(r request) {
	o := s.opens.find(r.fileHandle())
	if o == nil {
		s.conn.answerPoll(r.ticket(), unix.POLLIN|unix.POLLOUT) // A plain file is always ready.
		return
	}
	o.pollHandle.Store(r.pollHandle())
	var events uint32
	if ready, err := o.proc.Poll(kernelmodel.TID(r.tid())); err != nil {
		events = unix.POLLERR
	} else if ready {
		events = unix.POLLIN
	}
	s.conn.answerPoll(r.ticket(), events)
}
