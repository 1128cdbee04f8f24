package seccomp

import (
	"errors"

	"golang.org/x/sys/unix"

	"github.com/binderfuse/binderfuse/internal/remote"
	"github.com/binderfuse/binderfuse/kernelmodel/uapi"
)

// A Call is a caught system call. Its thread waits until it is answered or continued.
type Call struct {
	TID        int
	Op         Op
	Args       Args
	Convention Convention

	listener *listener
	id       uint64
}

// FD returns the first argument, as a descriptor.
func (c Call) FD() int { return c.Args.Int(0) }

// Request returns the number of an ioctl.
func (c Call) Request() uapi.Ioctl { return uapi.Ioctl(c.Args[1]) }

// Answer ends the call with an error number, or 0.
func (c Call) Answer(errno unix.Errno) { c.respond(response{result: -int32(errno)}) }

// Return ends the call with a result.
func (c Call) Return(value int) { c.respond(response{value: int64(value)}) }

// Continue lets the kernel run the call.
func (c Call) Continue() { c.respond(response{flags: unix.SECCOMP_USER_NOTIF_FLAG_CONTINUE}) }

func (c Call) respond(r response) {
	r.id = c.id
	_, _ = control(c.listener, unix.SECCOMP_IOCTL_NOTIF_SEND, &r) // It fails only if the thread was killed.
}

// Waiting reports whether the thread still waits. If so, what was learned
// through its id was about it, and not about a successor.
func (c Call) Waiting() bool {
	id := c.id
	_, errno := control(c.listener, unix.SECCOMP_IOCTL_NOTIF_ID_VALID, &id)
	return errno == 0
}

// ExpectDelay lets another goroutine take the next call, since this one may be slow.
func (c Call) ExpectDelay() { c.listener.readers.ExpectDelay() }

// AddFD gives the thread a copy of one of our descriptors, at its lowest vacant
// number. Of the open flags, only O_CLOEXEC counts.
//
// From then on only a fatal signal wakes the thread, so the call must not last.
func (c Call) AddFD(own, flags int) (int, error) {
	return c.add(addition{source: uint32(own), openFlags: uint32(flags & unix.O_CLOEXEC)})
}

// ReplaceFD is AddFD in place of one of the thread's descriptors.
func (c Call) ReplaceFD(fd, own, flags int) error {
	_, err := c.add(addition{
		flags: unix.SECCOMP_ADDFD_FLAG_SETFD, source: uint32(own), target: uint32(fd), openFlags: uint32(flags & unix.O_CLOEXEC),
	})
	return err
}

func (c Call) add(a addition) (int, error) {
	a.id = c.id
	switch fd, errno := control(c.listener, unix.SECCOMP_IOCTL_NOTIF_ADDFD, &a); errno {
	case 0:
		return fd, nil
	case unix.ENOENT:
		return 0, unix.ESRCH
	default:
		return 0, errno
	}
}

// ReturnFD ends the call with a copy of one of our descriptors as its result.
// The kernel could do both at once, but if a signal for us interrupted that,
// the call would return descriptor 0.
func (c Call) ReturnFD(own, flags int) {
	fd, err := c.AddFD(own, flags)
	if err != nil {
		c.Fail(err)
		return
	}
	c.Return(fd)
}

// Fail ends the call with the error number in err, or else with EIO.
func (c Call) Fail(err error) {
	errno, found := errors.AsType[unix.Errno](err)
	if !found {
		errno = unix.EIO
	}
	c.Answer(errno)
}

// Forward is for an ioctl on somebody else's device. If only its NULL argument
// is in the way, the thread is made to repeat it with a readable one.
func (c Call) Forward() {
	if c.Args[2] != 0 || c.Request() != uapi.IoctlThreadExit && c.Request() != uapi.IoctlSetContextMgr {
		c.Continue()
		return
	}
	c.ExpectDelay()
	tracee, err := remote.Seize(c.TID, func() { c.Answer(unix.EFAULT) })
	if tracee == nil {
		c.Continue()
		return
	}
	if err == nil {
		err = tracee.RepeatIoctl(uint64(c.FD()), uint64(c.Request()))
	}
	errno, isErrno := errors.AsType[unix.Errno](err)
	if err != nil && !isErrno {
		errno = unix.EFAULT
	}
	tracee.Release(errno)
}
