package fusedev

import (
	"math"
	"sync/atomic"
	"syscall"

	"golang.org/x/sys/unix"

	"github.com/binderfuse/binderfuse/internal/remote"
	"github.com/binderfuse/binderfuse/kernelmodel"
	"github.com/binderfuse/binderfuse/kernelmodel/uapi"
)

// inlineArgument is the largest argument of any binder ioctl.
const inlineArgument = uapi.SizeofWriteRead

// A call is an ioctl in progress: the driver's [kernelmodel.Caller].
type call struct {
	server *Server
	open   *open
	tid    int
	fsuid  uint32
	ticket
	number  uapi.Ioctl
	pointer uint64
	output  int // how much of the argument the kernel expects back
	storage [inlineArgument]byte

	// respond, if set, ends a call that did not come through FUSE.
	respond func(unix.Errno)
	// tracee is set once the request has been answered early, to install descriptors.
	tracee   atomic.Pointer[remote.Tracee]
	seizeErr error

	answered                 atomic.Bool
	interrupted, nonblocking atomic.Bool
	abandoned                atomic.Bool // its thread was killed, and has been let go
	callLinks
}

func (s *Server) ioctl(r request) {
	o := s.opens.find(r.fileHandle())
	if o == nil {
		s.files.ioctl(r)
		return
	}
	c := s.calls.add(o, r)
	c.number, c.pointer = uapi.Ioctl(r.ioctlNumber()), r.ioctlPointer()
	c.fsuid = r.fsuid()
	c.output = min(r.ioctlOutputSize(), inlineArgument)
	n := copy(c.storage[:], r.ioctlArgument())
	if o.nonblocking.Load() {
		c.nonblocking.Store(o.refreshNonblocking(c.tid))
	}
	o.proc.Ioctl(c, c.number, c.storage[:n])
}

// Finish answers the request, or lets the thread go if we hold it.
func (c *call) Finish(errno syscall.Errno) {
	switch tracee := c.tracee.Load(); {
	case c.respond != nil:
		c.respond(errno)
		return
	case tracee != nil:
		if !c.Write(uapi.Addr(c.pointer), c.storage[:c.output]) {
			errno = unix.EFAULT
		}
		tracee.Release(errno)
	default:
		c.answer(errno)
	}
	c.server.calls.remove(c)
}

// answer ends the FUSE request, unless that has been done.
func (c *call) answer(errno unix.Errno) {
	if c.answered.Swap(true) {
		return
	}
	argument := c.storage[:c.output]
	if errno != 0 && c.number != uapi.IoctlWriteRead {
		argument = nil
	}
	c.server.conn.answerIoctl(c.ticket, errno, argument)
}

func (c *call) TID() kernelmodel.TID { return kernelmodel.TID(c.tid) }

func (c *call) EUID() uapi.UID {
	euid, err := remote.EUID(c.tid)
	if err != nil {
		return math.MaxUint32
	}
	return uapi.UID(euid)
}

// OpenerEUID need not look if the main thread itself is calling with the file
// system uid that we know, since that follows every change of the effective one.
func (c *call) OpenerEUID() uapi.UID {
	process := c.open.process
	if c.tid == process.PID && c.fsuid == process.LastEUID() {
		return uapi.UID(c.fsuid)
	}
	return uapi.UID(process.EUID(c.tid))
}

func (c *call) Nice() kernelmodel.Nice { return kernelmodel.Nice(remote.Nice(c.tid)) }

func (c *call) SetNice(nice kernelmodel.Nice) {
	if !c.abandoned.Load() {
		remote.SetNice(c.tid, int(nice))
	}
}

func (c *call) Interrupted() bool { return c.interrupted.Load() }
func (c *call) Nonblocking() bool { return c.nonblocking.Load() }

func (c *call) Read(addr uapi.Addr, pieces [][]byte) int {
	c.open.gate.enter()
	defer c.open.gate.leave()
	if c.abandoned.Load() {
		return 0
	}
	n := remote.Read(c.tid, uint64(addr), pieces)
	c.server.bytesRead.Add(uint64(n))
	return n
}

func (c *call) Write(addr uapi.Addr, data []byte) bool {
	c.open.gate.enter()
	defer c.open.gate.leave()
	c.server.bytesWritten.Add(uint64(len(data)))
	return !c.abandoned.Load() && remote.Write(c.tid, uint64(addr), data)
}
