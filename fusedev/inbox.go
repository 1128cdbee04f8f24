package fusedev

import (
	"errors"
	"fmt"
	"sync"

	"github.com/hanwen/go-fuse/v2/fuse"
	"go.uber.org/zap"
	"golang.org/x/sys/unix"

	"github.com/binderfuse/binderfuse/internal/host"
)

var messageBuffers = sync.Pool{New: func() any {
	buffer := make([]byte, messageSize)
	return &buffer
}}

// An inbox is one reader's access to /dev/fuse.
type inbox struct {
	server *Server
	buffer *[]byte
	taken  message
}

func (s *Server) newInbox() host.Inbox {
	return &inbox{server: s, buffer: messageBuffers.Get().(*[]byte)}
}

func (in *inbox) Close() { messageBuffers.Put(in.buffer) }

func (in *inbox) Take() (bool, error) {
	conn := in.server.conn
	if !conn.Acquire() {
		return false, unix.ENODEV
	}
	defer conn.Release()
	lane := conn.inUse.Load()
	switch n, errno := rawRead(lane.fd, *in.buffer); errno {
	case 0:
		in.taken = message{(*in.buffer)[:n], lane}
		return true, nil
	case unix.EAGAIN, unix.EINTR, unix.ENOENT: // The last: it was withdrawn just as we took it.
		return false, nil
	default:
		return false, errno
	}
}

func (in *inbox) Wait() {
	if conn := in.server.conn; conn.Acquire() {
		_, _ = unix.Poll([]unix.PollFd{{Fd: int32(conn.FD), Events: unix.POLLIN}}, -1) // Take reports any error.
		conn.Release()
	}
}

func (in *inbox) Handle() {
	switch s, m := in.server, in.taken; m.header().Opcode {
	case opIoctl:
		s.ioctl(m)
	case opPoll:
		s.poll(m)
	case opInterrupt:
		s.interrupt(m)
	default:
		s.delegate(m)
	}
}

func (s *Server) readingEnded(err error) {
	if errors.Is(err, unix.ENODEV) || errors.Is(err, unix.ECONNABORTED) {
		s.stop(nil) // unmounted
		return
	}
	s.stop(fmt.Errorf("reading %s: %w", fuseDevice, err))
}

// handshake answers the kernel's first request, and chooses the copy mode.
func (s *Server) handshake(wanted CopyMode) (err error) {
	logger, _ := zap.NewStdLogAt(s.host.Logger(), zap.DebugLevel)
	s.protocol = fuse.NewProtocolServer(s.files, &fuse.MountOptions{
		Logger:                   logger,
		MaxWrite:                 maxTransfer,
		MaxReadAhead:             pageSize,
		MaxBackground:            1<<16 - 1, // RELEASE counts, and must not queue behind others.
		DisableReadDirPlus:       true,
		ExplicitDataCacheControl: true,
		ExtraCapabilities:        fuse.CAP_DIRECT_IO_ALLOW_MMAP,
	})
	if err := unix.SetNonblock(s.conn.FD, true); err != nil {
		return fmt.Errorf("%s: %w", fuseDevice, err)
	}
	buffer := make([]byte, messageSize)
	in := &inbox{server: s, buffer: &buffer}
	for taken := false; !taken; {
		in.Wait()
		taken, err = in.Take()
		if err != nil {
			return fmt.Errorf("reading %s: %w", fuseDevice, err)
		}
	}
	offer := decode[fuse.InitIn](in.taken.bytes)
	s.files.mapsDirectIO = offer.Flags64()&fuse.CAP_DIRECT_IO_ALLOW_MMAP != 0
	s.delegate(in.taken)
	s.copyMode, err = s.chooseCopyMode(wanted)
	return err
}

// delegate has go-fuse decode the request and call our fileSystem.
func (s *Server) delegate(m message) {
	answer := messageBuffers.Get().(*[]byte)
	defer messageBuffers.Put(answer)
	switch n, status := s.protocol.HandleRequest([][]byte{m.bytes}, [][]byte{*answer}); {
	case !status.Ok():
		s.conn.fail(m.ticket(), unix.Errno(status))
	case n > 0:
		s.conn.send(m.lane.fd, (*answer)[:n])
	}
}

func (s *Server) poll(m message) {
	in := decode[pollIn](m.bytes)
	file := s.opens.find(in.fileHandle)
	if file == nil {
		s.conn.answerPoll(m.ticket(), unix.POLLIN|unix.POLLOUT) // A plain file is always ready.
		return
	}
	file.pollHandle.Store(in.pollHandle)
	var events uint32
	if ready, err := file.Open.Poll(int(in.Pid)); err != nil {
		events = unix.POLLERR
	} else if ready {
		events = unix.POLLIN
	}
	ticket := m.ticket()
	answer := func() { s.conn.answerPoll(ticket, events) }
	paused := s.host.PausePoller(int(in.Pid), answer)
	if !paused {
		answer()
	}
}
