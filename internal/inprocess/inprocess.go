// Package inprocess owns a binder device that lives inside one Go process: the
// driver's model with no FUSE, for connections that stand in for processes.
// It trusts the addresses that it is given, as libbinder's are always sound.
package inprocess

import (
	"os"
	"sync"
	"sync/atomic"
	"syscall"

	"golang.org/x/sys/unix"

	"github.com/binderfuse/binderfuse/kernelmodel"
	"github.com/binderfuse/binderfuse/kernelmodel/uapi"
	"github.com/binderfuse/binderfuse/libbinder"
)

// pidLimit is above every real process id, so a signal sent by mistake to a
// made-up one harms nobody.
const pidLimit = 1 << 22

// Label is every caller's security context.
const Label = "u:r:bindertest:s0"

// Device is a driver with one context.
type Device struct {
	Driver  *kernelmodel.Driver
	context *kernelmodel.Context
	opens   atomic.Int32
}

// New returns a device that nobody has open.
func New() *Device {
	driver := kernelmodel.New(kernelmodel.Config{})
	return &Device{Driver: driver, context: driver.NewContext("binder")}
}

// File is one open of a [Device], with a process id of its own.
type File struct {
	proc    *kernelmodel.Proc
	pid     uapi.PID
	uid     uapi.UID
	mapping atomic.Pointer[kernelmodel.Mapping]
	callers sync.Map // libbinder.ThreadID to *caller
}

// Open opens the device as the given user.
func (d *Device) Open(uid int) (f *File, err error) {
	f = &File{pid: uapi.PID(pidLimit + d.opens.Add(1)), uid: uapi.UID(uid)}
	f.proc, err = d.context.Open(kernelmodel.Opener{Process: process{f}, UID: f.uid})
	return f, err
}

// PID returns the process id that the open's peers see.
func (f *File) PID() int { return int(f.pid) }

// Ioctl implements [libbinder.Device].
func (f *File) Ioctl(request uapi.Ioctl, arg []byte) error {
	c := f.caller(f.Thread())
	c.interrupted.Store(false)
	f.proc.Ioctl(c, request, arg)
	switch errno := <-c.finished; errno {
	case 0:
		return nil
	case kernelmodel.Restart:
		return syscall.EINTR
	default:
		return errno
	}
}

func (f *File) caller(id libbinder.ThreadID) *caller {
	c, known := f.callers.Load(id)
	if !known {
		c, _ = f.callers.LoadOrStore(id, &caller{file: f, tid: kernelmodel.TID(id), finished: make(chan syscall.Errno, 1)})
	}
	return c.(*caller)
}

// Map implements [libbinder.Device].
func (f *File) Map(size int) ([]byte, error) {
	memory := make([]byte, min(size, uapi.MaxMapping))
	if !f.mapping.CompareAndSwap(nil, &kernelmodel.Mapping{Base: addressOf(memory), Memory: memory}) {
		return nil, syscall.EBUSY
	}
	return memory, nil
}

// Thread implements [libbinder.Device].
func (f *File) Thread() libbinder.ThreadID { return libbinder.ThreadID(unix.Gettid()) }

// Interrupt implements [libbinder.Device].
func (f *File) Interrupt(id libbinder.ThreadID) {
	f.caller(id).interrupted.Store(true)
	f.proc.Nudge(kernelmodel.TID(id))
}

// Close implements [libbinder.Device].
func (f *File) Close() error {
	f.proc.Release()
	return nil
}

// process is a File as the model sees it.
type process struct{ file *File }

func (p process) PID() uapi.PID                          { return p.file.pid }
func (process) Label() []byte                            { return []byte(Label + "\x00") }
func (process) PIDOf(other kernelmodel.Process) uapi.PID { return other.PID() }
func (process) UIDOf(uid uapi.UID) uapi.UID              { return uid }
func (process) Publish(_, _ int)                         {}
func (process) NotifyPoll()                              {}
func (process) Close()                                   {}

func (p process) Mapping() (kernelmodel.Mapping, bool) {
	if m := p.file.mapping.Load(); m != nil {
		return *m, true
	}
	return kernelmodel.Mapping{}, false
}

// caller is a thread as the model sees it. Priorities are left alone.
type caller struct {
	file        *File
	tid         kernelmodel.TID
	interrupted atomic.Bool
	finished    chan syscall.Errno
}

func (c *caller) TID() kernelmodel.TID       { return c.tid }
func (c *caller) EUID() uapi.UID             { return c.file.uid }
func (c *caller) OpenerEUID() uapi.UID       { return c.file.uid }
func (*caller) Nice() kernelmodel.Nice       { return 0 }
func (*caller) SetNice(kernelmodel.Nice)     {}
func (c *caller) Interrupted() bool          { return c.interrupted.Load() }
func (*caller) Nonblocking() bool            { return false }
func (c *caller) Finish(errno syscall.Errno) { c.finished <- errno }

func (*caller) Read(addr uapi.Addr, pieces [][]byte) (n int) {
	for _, piece := range pieces {
		n += copy(piece, memoryAt(addr+uapi.Addr(n), len(piece)))
	}
	return n
}

func (*caller) Write(addr uapi.Addr, data []byte) bool {
	copy(memoryAt(addr, len(data)), data)
	return true
}

// descriptor is a file in transit.
type descriptor int

func (d descriptor) Close() error { return unix.Close(int(d)) }

func dup(fd int) (int, error) {
	copied, err := unix.FcntlInt(uintptr(fd), unix.F_DUPFD_CLOEXEC, 0)
	return copied, os.NewSyscallError("fcntl", err)
}

func (*caller) TakeFile(fd uapi.FD) (kernelmodel.File, error) {
	copied, err := dup(int(fd))
	if err != nil {
		return nil, err
	}
	return descriptor(copied), nil
}

func (c *caller) InstallFiles(files []kernelmodel.File) (fds []uapi.FD, err error) {
	for _, file := range files {
		copied, err := dup(int(file.(descriptor)))
		if err != nil {
			c.CloseFDs(fds)
			return nil, err
		}
		fds = append(fds, uapi.FD(copied))
	}
	return fds, nil
}

func (*caller) CloseFDs(fds []uapi.FD) {
	for _, fd := range fds {
		unix.Close(int(fd))
	}
}

// Connect opens the device as this process's user.
func (d *Device) Connect() (*libbinder.Conn, error) {
	f, err := d.Open(os.Geteuid())
	if err != nil {
		return nil, err
	}
	return libbinder.OpenDevice(f, libbinder.Options{})
}
