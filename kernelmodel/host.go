package kernelmodel

import (
	"errors"
	"io"
	"syscall"

	"github.com/binderfuse/binderfuse/kernelmodel/uapi"
)

// TID is a thread id.
type TID int32

// Nice is a thread's nice value, from -20 to 19.
type Nice int

// Restart is the kernel's ERESTARTSYS. An ioctl that ends with it is run again
// after the signal, or fails with EINTR, as the signal's handler asks.
const Restart syscall.Errno = 512

// A File is an open file on its way from one process to another.
type File = io.Closer

// ErrNextIoctl is how [Caller.InstallFiles] says that it can install these
// files only once the thread has returned and made another ioctl.
var ErrNextIoctl = errors.New("files will be installed at the next ioctl")

// A Mapping is the part of a process's address space that receives payloads.
type Mapping struct {
	Base   uapi.Addr // where the process sees it
	Memory []byte    // the driver's view, which nobody else may be able to change
}

// Process is the process behind one open of a device.
type Process interface {
	// PID returns the process id. It and the next three must not block.
	PID() uapi.PID
	// Label returns the security label at the time of the open, with its NUL.
	Label() []byte
	// PIDOf returns the id by which this process knows the other, or 0.
	PIDOf(other Process) uapi.PID
	// UIDOf translates a user id into this process's user namespace.
	UIDOf(uid uapi.UID) uapi.UID

	// Mapping reports whether the device is mapped now. Once it has succeeded
	// it must give the same mapping or fail; once it has then failed, for good.
	Mapping() (Mapping, bool)
	// Publish makes a range of Mapping.Memory visible to the process.
	Publish(offset, size int)
	// NotifyPoll makes threads that sleep in poll ask [Proc.Poll] again.
	// It must not block, nor call the driver.
	NotifyPoll()
	// Close is called when the proc is released and its memory is out of use.
	Close()
}

// A ThreadWatcher is a [Process] that can tell which threads have ended. Without
// it, those that skip BINDER_THREAD_EXIT count against [Limits.ThreadsPerProc] for good.
type ThreadWatcher interface {
	Process
	// ThreadEnded reports whether a thread that has used this open is certainly
	// gone. It is asked only at the limit, and may stall.
	ThreadEnded(tid TID) bool
}

// Caller is a thread that is inside an ioctl. The driver uses it from any
// goroutine, one at a time, until Finish.
type Caller interface {
	// TID returns the thread's id. It and the next five must not block.
	TID() TID
	// EUID returns the thread's effective user id.
	EUID() uapi.UID
	// Nice returns the thread's nice value.
	Nice() Nice
	// SetNice changes it, as far as the thread's own rights allow.
	SetNice(nice Nice)
	// Interrupted reports whether a signal is pending. See [Proc.Nudge].
	Interrupted() bool
	// Nonblocking reports whether the file has O_NONBLOCK. See [Proc.Nudge].
	Nonblocking() bool

	// OpenerEUID returns the present effective user id of the opening process.
	OpenerEUID() uapi.UID
	// Read fills the pieces in turn from the thread's memory at addr, and
	// returns how many bytes came before the first that it could not read.
	Read(addr uapi.Addr, pieces [][]byte) int
	// Write stores data at addr, and reports whether all of it went.
	Write(addr uapi.Addr, data []byte) bool
	// TakeFile captures the file behind one of the thread's descriptors.
	// The error should wrap a [syscall.Errno], which the sender gets to see.
	TakeFile(fd uapi.FD) (File, error)
	// InstallFiles gives the thread a close-on-exec descriptor for each file,
	// or for none. The driver closes the files afterwards.
	InstallFiles(files []File) ([]uapi.FD, error)
	// CloseFDs closes descriptors of the thread. The ioctl will not sleep after it.
	CloseFDs(fds []uapi.FD)
	// Finish ends the ioctl with an error number, or 0.
	Finish(errno syscall.Errno)
}
