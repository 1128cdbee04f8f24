package host

import (
	"golang.org/x/sys/unix"

	"github.com/binderfuse/binderfuse/internal/remote"
	"github.com/binderfuse/binderfuse/kernelmodel"
)

// A File is a transport's side of one open of a device.
type File interface {
	// ID identifies the file that the client maps.
	ID() remote.FileID
	// Memory returns our view of that file, [BufferSize] bytes long. The client
	// must not be able to change it.
	Memory() []byte
	// ReadinessChanged is that of [kernelmodel.ReadinessWatcher], and has its rules.
	ReadinessChanged(change kernelmodel.ReadinessChange, ready func(kernelmodel.TID) kernelmodel.Readiness)
	// Close is called once, when the open has ended and its memory is out of use.
	Close()
}

// A Publisher is a [File] whose client does not see our view of it.
type Publisher interface {
	File
	// Publish copies a range of Memory to the client's mapping. It may stall.
	Publish(offset, size int)
}

// A MappingChooser is a [File] whose ID other opens may have too.
type MappingChooser interface {
	File
	// ChooseMapping is [remote.MappingWatch.Choose]. It must not block.
	ChooseMapping(regions []remote.Region) (remote.Region, bool)
}

// A Request is a transport's side of one ioctl. Its thread waits in the kernel
// until the host calls Answer or Dismiss. It calls just one of them, once.
type Request interface {
	// Answer ends the ioctl, and returns its argument to the client by way of
	// [Call.Argument] or [Call.StoreArgument].
	Answer(errno unix.Errno)
	// Dismiss ends the ioctl with EINTR, and touches no memory.
	Dismiss()

	// Waiting reports whether the thread is still in the ioctl, so that its id
	// is its own and its memory may be used. It must not block.
	Waiting() bool
	// Killed reports whether the thread has a fatal signal.
	Killed() bool
	// Descriptor returns the thread's descriptor of the device, and its open flags.
	Descriptor() (fd, flags int, found bool)

	// InstallFDs gives the thread a close-on-exec copy of each of our
	// descriptors, or of none. FindRoom has said that they fit.
	InstallFDs(own []int, room remote.Room) ([]int, error)
	// CloseFDs closes descriptors of the thread.
	CloseFDs(fds []int) error

	// SetParked is called with true when the ioctl has lasted a round, and then
	// with false when it has ended. It must not block.
	SetParked(parked bool)
	// ExpectDelay says that the goroutine which read the request is about to do
	// something slow, so that another should read the next.
	ExpectDelay()
	// Recycle says that nobody uses the request or its call any more. It is
	// called only for one that has ended quickly; the rest are left to the collector.
	Recycle()
}
