package fusedev

import (
	"errors"
	"sync"
	"time"

	"github.com/hanwen/go-fuse/v2/fuse"
	"golang.org/x/sys/unix"

	"github.com/binderfuse/binderfuse/internal/host"
	"github.com/binderfuse/binderfuse/internal/remote"
	"github.com/binderfuse/binderfuse/internal/seccomp"
	"github.com/binderfuse/binderfuse/kernelmodel/uapi"
)

// An ioctlRequest is an IOCTL on a device, as the host sees it.
type ioctlRequest struct {
	call host.Call
	file *deviceFile
	ticket
}

var ioctlRequests = sync.Pool{New: func() any { return new(ioctlRequest) }}

func (r *ioctlRequest) Recycle() {
	*r = ioctlRequest{}
	ioctlRequests.Put(r)
}

func (s *Server) ioctl(m message) {
	in, argument := decode[fuse.IoctlIn](m.bytes), m.bytes[ioctlInSize:]
	file := s.opens.find(in.Fh)
	if file == nil {
		answer, errno := s.files.ioctl(in.Fh, uapi.Ioctl(in.Cmd), argument)
		s.conn.answerIoctl(m.ticket(), errno, answer)
		return
	}
	file.noteIoctl(int(in.Pid), in.Unique)
	r := ioctlRequests.Get().(*ioctlRequest)
	r.file, r.ticket = file, ticket{m.lane, in.Unique}
	ioctl := host.Ioctl{ID: in.Unique, TID: int(in.Pid), FSUID: in.Uid, Number: uapi.Ioctl(in.Cmd), Pointer: uapi.Addr(in.Arg)}
	r.call.Start(file.Open, r, ioctl, argument)
}

// interrupt passes on a signal. The kernel waits for the answer to a request
// that we have read, even through SIGKILL.
func (s *Server) interrupt(m message) {
	in := decode[fuse.InterruptIn](m.bytes)
	if s.host.Interrupt(in.Unique) {
		return
	}
	// The request has been answered, or another reader has yet to record it.
	// EAGAIN has the kernel ask again if it still needs to.
	time.AfterFunc(time.Millisecond, func() {
		for _, l := range s.conn.lanes { // The wrong ones ignore it.
			s.conn.fail(ticket{l, in.InHeader.Unique}, unix.EAGAIN)
		}
	})
}

func (r *ioctlRequest) tid() int { return int(r.call.TID()) }

func (r *ioctlRequest) Answer(errno unix.Errno) {
	r.file.server.conn.answerIoctl(r.ticket, errno, r.call.Argument(errno))
}

func (r *ioctlRequest) Dismiss() { r.file.server.conn.fail(r.ticket, unix.EINTR) }

// Waiting always holds, since not even SIGKILL takes a thread from a request that we have read.
func (r *ioctlRequest) Waiting() bool { return true }
func (r *ioctlRequest) Killed() bool  { return remote.Dying(r.tid()) }
func (r *ioctlRequest) ExpectDelay()  { r.file.server.readers.ExpectDelay() }

func (r *ioctlRequest) SetParked(parked bool) {
	if !parked {
		r.lane.parked.Add(-1)
		r.file.parked.Add(-1)
		return
	}
	r.lane.parked.Add(1)
	r.file.parked.Add(1)
	r.file.server.conn.leaveCrowdedLane()
}

func (r *ioctlRequest) Descriptor() (fd, flags int, found bool) { return r.file.descriptorOf(r.tid()) }

// InstallFDs has the thread receive them itself, since FUSE passes no descriptors.
func (r *ioctlRequest) InstallFDs(own []int, room remote.Room) ([]int, error) {
	tracee, err := r.call.Hold()
	if err != nil {
		return nil, err
	}
	s := r.file.server
	if s.allFiltered.Load() && remote.HasOneMoreFilter(r.tid()) { // So it has ours, and none of its own.
		fds, err := s.courier.InstallFDs(tracee, r.tid(), own)
		if !errors.Is(err, seccomp.ErrNotCaught) {
			return fds, err
		}
	}
	return tracee.InstallFDs(own, room)
}

func (r *ioctlRequest) CloseFDs(fds []int) error {
	tracee, err := r.call.Hold()
	if err == nil {
		tracee.CloseFDs(fds)
	}
	return err
}
