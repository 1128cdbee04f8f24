// Package seccomp owns the filter that catches the binder ioctls which FUSE
// cannot carry, and the listener that hears of them.
//
// Linux copies an ioctl's argument before it asks a FUSE daemon, so a NULL
// argument fails on the way. Android passes NULL to two ioctls that ignore it.
package seccomp

import (
	"errors"
	"fmt"
	"os"
	"runtime"
	"sync"

	"golang.org/x/sys/unix"

	"github.com/binderfuse/binderfuse/internal/remote"
	"github.com/binderfuse/binderfuse/kernelmodel/uapi"
)

// ErrNested reports that an ancestor has a listener. A process can be under only one.
var ErrNested = errors.New("another seccomp listener is in place")

// Under calls start on a thread that has the filter, so that the processes it
// starts have it too, and returns the listener. With writeRead, the filter
// also catches every BINDER_WRITE_READ. If it cannot be installed, start is not called.
func Under(writeRead bool, start func()) (listener *os.File, err error) {
	done := make(chan struct{})
	go func() {
		defer close(done)
		// Never unlocked, so that no other goroutine runs under the filter.
		runtime.LockOSThread()
		if listener, err = install(program(writeRead)); err == nil {
			start()
		}
	}()
	<-done
	return listener, err
}

func install(filter []unix.SockFilter) (*os.File, error) {
	const flags = unix.SECCOMP_FILTER_FLAG_NEW_LISTENER | unix.SECCOMP_FILTER_FLAG_SPEC_ALLOW |
		unix.SECCOMP_FILTER_FLAG_WAIT_KILLABLE_RECV
	fd, errno := setFilter(filter, flags)
	if errno == unix.EACCES {
		// Without CAP_SYS_ADMIN, the price of a filter is that setuid stops working.
		if err := unix.Prctl(unix.PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0); err != nil {
			return nil, fmt.Errorf("seccomp: %w", err)
		}
		fd, errno = setFilter(filter, flags)
	}
	switch errno {
	case 0:
		return os.NewFile(uintptr(fd), "seccomp listener"), nil
	case unix.EBUSY:
		return nil, ErrNested
	}
	return nil, fmt.Errorf("seccomp: %w", errno)
}

// A Call is a caught ioctl. Its thread waits until it is answered or continued.
type Call struct {
	TID     int
	FD      int
	Request uapi.Ioctl
	Null    bool // the argument is NULL

	listener int
	id       uint64
}

// Serve hands each caught ioctl to handle, on a goroutine of its own. It
// closes the listener and returns when no process has the filter any more.
func Serve(listener *os.File, handle func(Call)) {
	var handlers sync.WaitGroup
	defer listener.Close()
	defer handlers.Wait()
	fd := int(listener.Fd())
	for {
		ready := []unix.PollFd{{Fd: int32(fd), Events: unix.POLLIN}}
		if _, err := unix.Poll(ready, -1); errors.Is(err, unix.EINTR) {
			continue
		}
		if ready[0].Revents&unix.POLLIN == 0 {
			return
		}
		// This fails if a signal has called the thread away since.
		if call, ok := receive(fd); ok {
			handlers.Go(func() { handle(call) })
		}
	}
}

// Answer ends the ioctl with an error number, or 0.
func (c Call) Answer(errno unix.Errno) { c.respond(-int32(errno), 0) }

// Continue lets the kernel run the ioctl.
func (c Call) Continue() { c.respond(0, unix.SECCOMP_USER_NOTIF_FLAG_CONTINUE) }

// Forward is for an ioctl on somebody else's device. If only its NULL argument
// is in the way, the thread is made to repeat it with a readable one.
func (c Call) Forward() {
	if !c.Null || c.Request != uapi.IoctlThreadExit && c.Request != uapi.IoctlSetContextMgr {
		c.Continue()
		return
	}
	tracee, err := remote.Seize(c.TID, func() { c.Answer(unix.EFAULT) })
	if tracee == nil {
		c.Continue()
		return
	}
	if err == nil {
		err = tracee.RepeatIoctl(uint64(c.FD), uint64(c.Request))
	}
	errno, isErrno := errors.AsType[unix.Errno](err)
	if err != nil && !isErrno {
		errno = unix.EFAULT
	}
	tracee.Release(errno)
}
