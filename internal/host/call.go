package host

import (
	"math"
	"sync/atomic"
	"syscall"

	"golang.org/x/sys/unix"

	"github.com/binderfuse/binderfuse/internal/remote"
	"github.com/binderfuse/binderfuse/kernelmodel"
	"github.com/binderfuse/binderfuse/kernelmodel/uapi"
)

// MaxArgument is the size of the largest argument of any device's ioctl.
const MaxArgument = uapi.SizeofWriteRead

// UnknownUID is for [Ioctl.FSUID].
const UnknownUID = math.MaxUint32

// An Ioctl says who asks for what.
type Ioctl struct {
	ID      uint64 // by which [Host.Interrupt] finds it; 0 if that is not needed
	TID     int
	FSUID   uint32 // the thread's file system uid, or UnknownUID
	Number  uapi.Ioctl
	Pointer uapi.Addr
}

// A Call is an ioctl in progress. A transport keeps one inside each [Request],
// and begins it with Start or StartByPointer.
type Call struct {
	open     *Open
	request  Request
	ioctl    Ioctl
	argument []byte // nil if the pointer is bad
	storage  [MaxArgument]byte

	// tracee is set once the thread is held; see hold.go.
	tracee  atomic.Pointer[remote.Tracee]
	holding atomic.Bool
	holdErr error
	pause   atomic.Pointer[pause] // that it must sit out

	answered                 atomic.Bool
	interrupted, nonblocking atomic.Bool
	signalled                atomic.Bool // interrupted by a signal, not by being held
	abandoned                atomic.Bool // its thread was killed, and has been let go
	parked                   atomic.Bool // it has lasted a round
	callLinks
}

// Start begins an ioctl whose argument the kernel has copied for us.
func (c *Call) Start(open *Open, request Request, ioctl Ioctl, argument []byte) {
	c.add(open, request, ioctl)
	c.argument = c.storage[:copy(c.storage[:], argument)]
	c.run()
}

// StartByPointer begins an ioctl whose argument is in the thread's memory. If
// alreadyDone says so of the argument, it succeeds without reaching the driver.
func (c *Call) StartByPointer(open *Open, request Request, ioctl Ioctl, alreadyDone func(argument []byte) bool) {
	c.add(open, request, ioctl)
	size := ioctl.Number.ArgSize()
	if ioctl.Pointer != 0 && size > 0 && size <= MaxArgument {
		argument := c.storage[:size]
		if (caller{c}).Read(ioctl.Pointer, [][]byte{argument}) == size {
			c.argument = argument
		}
	}
	if c.abandoned.Load() || alreadyDone != nil && alreadyDone(c.argument) {
		caller{c}.Finish(0)
		return
	}
	c.run()
}

func (c *Call) add(open *Open, request Request, ioctl Ioctl) {
	c.open, c.request, c.ioctl = open, request, ioctl
	open.host.calls.add(c)
	if p := open.host.pause.Load(); p != nil {
		p.enlist(c)
	}
	open.host.rounds.Start()
}

func (c *Call) run() {
	if c.open.nonblocking.Load() {
		c.refreshNonblocking()
	}
	c.open.host.enter(func() { c.open.proc.Ioctl(caller{c}, c.ioctl.Number, c.argument) })
}

// refreshNonblocking looks at the descriptor's flags, since no transport is
// told when O_NONBLOCK changes. It reports whether that is set.
func (c *Call) refreshNonblocking() bool {
	if _, flags, found := c.request.Descriptor(); found {
		c.open.nonblocking.Store(flags&unix.O_NONBLOCK != 0)
	}
	nonblocking := c.open.nonblocking.Load()
	c.nonblocking.Store(nonblocking)
	return nonblocking
}

// TID returns the id of the calling thread.
func (c *Call) TID() kernelmodel.TID { return kernelmodel.TID(c.ioctl.TID) }

// Open returns the open on which the ioctl was made.
func (c *Call) Open() *Open { return c.open }

// Argument returns what goes back to the client's memory if the ioctl ends with errno.
func (c *Call) Argument(errno unix.Errno) []byte {
	if !c.ioctl.Number.ReturnsArg() || errno != 0 && c.ioctl.Number != uapi.IoctlWriteRead {
		return nil
	}
	return c.argument
}

// StoreArgument puts [Call.Argument] in the client's memory, and returns the
// error number with which the ioctl must then end.
func (c *Call) StoreArgument(errno unix.Errno) unix.Errno {
	argument := c.Argument(errno)
	switch {
	case len(argument) == 0 || (caller{c}).Write(c.ioctl.Pointer, argument):
		return errno
	case c.ioctl.Number == uapi.IoctlVersion:
		return unix.EINVAL
	}
	return unix.EFAULT
}

// Interrupt passes on a signal, which ends the ioctl if it is asleep.
func (c *Call) Interrupt() {
	if !c.holding.Load() { // Taking hold of a thread looks like a signal.
		c.signalled.Store(true)
	}
	c.open.host.calls.markInterrupted(c)
	c.nudge()
}

// Interrupt is [Call.Interrupt] for the ioctl with that id. It reports whether there is one.
func (h *Host) Interrupt(id uint64) bool {
	c := h.calls.find(id)
	if c != nil {
		c.Interrupt()
	}
	return c != nil
}

func (c *Call) nudge() { c.open.host.enter(func() { c.open.proc.Nudge(c.TID()) }) }

// dismiss ends the request without a result, unless it has been answered.
func (c *Call) dismiss() {
	if c.answered.CompareAndSwap(false, true) {
		c.request.Dismiss()
	}
}

// present reports whether the thread is still in this ioctl.
func (c *Call) present() bool {
	return !c.abandoned.Load() && (c.tracee.Load() != nil || c.request.Waiting())
}

// caller is a Call as the driver sees it.
type caller struct{ *Call }

var _ kernelmodel.Caller = caller{}

func (c caller) Finish(errno syscall.Errno) {
	if p := c.pause.Load(); p != nil {
		go p.sitOut(c.Call, errno)
		return
	}
	c.finish(errno)
}

func (c *Call) finish(errno syscall.Errno) {
	if tracee := c.tracee.Load(); tracee != nil {
		c.letGo(tracee, errno)
	} else if c.answered.CompareAndSwap(false, true) {
		c.request.Answer(errno)
	}
	reusable := c.open.host.calls.remove(c)
	if reusable {
		c.request.Recycle()
	}
}

func (c caller) EUID() uapi.UID {
	euid, err := remote.EUID(c.ioctl.TID)
	if err != nil {
		return UnknownUID
	}
	return uapi.UID(euid)
}

// OpenerEUID need not look if the main thread itself is calling with the file
// system uid that we know, since that follows every change of the effective one.
func (c caller) OpenerEUID() uapi.UID {
	process := c.open.process
	if c.ioctl.TID == process.PID && c.ioctl.FSUID == process.LastEUID() {
		return uapi.UID(c.ioctl.FSUID)
	}
	return uapi.UID(process.EUID(c.ioctl.TID))
}

func (c caller) Nice() kernelmodel.Nice { return kernelmodel.Nice(remote.Nice(c.ioctl.TID)) }

func (c caller) SetNice(nice kernelmodel.Nice) {
	if nice != c.Nice() && c.present() {
		remote.SetNice(c.ioctl.TID, int(nice))
	}
}

// Interrupted also holds for a thread that was killed in its sleep, of which
// not every transport is told. It must not be given work.
func (c caller) Interrupted() bool {
	return c.interrupted.Load() || c.parked.Load() && !c.request.Waiting()
}

func (c caller) Nonblocking() bool { return c.nonblocking.Load() }

func (c caller) Read(addr uapi.Addr, pieces [][]byte) (n int) {
	c.open.gate.enter()
	if !c.abandoned.Load() {
		n = remote.Read(c.ioctl.TID, uint64(addr), pieces)
	}
	c.open.gate.leave()
	if c.abandonIfGone() {
		return 0 // The id may have been another's.
	}
	c.open.host.bytesRead.Add(uint64(n))
	return n
}

func (c caller) Write(addr uapi.Addr, data []byte) bool {
	c.open.gate.enter()
	written := !c.open.cutOff.Load() && c.present() && remote.Write(c.ioctl.TID, uint64(addr), data)
	c.open.gate.leave()
	if !written {
		c.abandonIfGone()
	}
	c.open.host.bytesWritten.Add(uint64(len(data)))
	return written
}

// abandonIfGone tells the driver if the thread has been killed, and reports
// whether it has. Its peers then hear of a death, rather than of a bad buffer.
func (c *Call) abandonIfGone() bool {
	if c.present() {
		return false
	}
	c.abandon()
	return true
}

// abandon may stall, as any entry to the driver may.
func (c *Call) abandon() {
	if c.abandoned.CompareAndSwap(false, true) {
		c.open.host.enter(func() { c.open.proc.Abandon(c.TID()) })
	}
}
