package fusedev

import (
	"errors"

	"go.uber.org/zap"
	"golang.org/x/sys/unix"

	"github.com/binderfuse/binderfuse/internal/remote"
	"github.com/binderfuse/binderfuse/kernelmodel"
	"github.com/binderfuse/binderfuse/kernelmodel/uapi"
)

func (c *call) TakeFile(fd uapi.FD) (kernelmodel.File, error) {
	if c.abandoned.Load() {
		return nil, unix.EBADF
	}
	own, err := remote.TakeFD(c.tid, int(fd))
	if err != nil {
		if !errors.Is(err, unix.EBADF) {
			c.warn("cannot take a descriptor from its sender; `binderfuse doctor` may say why", err)
		}
		return nil, err
	}
	if flags, _ := unix.FcntlInt(uintptr(own), unix.F_GETFL, 0); flags&unix.O_PATH != 0 {
		unix.Close(own)
		return nil, unix.EBADF // It names a file, but has not opened it.
	}
	return c.server.hold(own, c.open.gate)
}

// InstallFiles has the thread receive the files before it is back in its own code.
func (c *call) InstallFiles(files []kernelmodel.File) ([]uapi.FD, error) {
	if job := c.open.deferred.takeInstalled(c.tid, files); job != nil {
		return convertFDs[uapi.FD](job.fds), job.err
	}
	room, err := remote.FindRoom(c.tid, len(files))
	if err != nil {
		return nil, err
	}
	switch err = c.seize(); {
	case errors.Is(err, remote.ErrTraced) && c.server.debuggable.Load():
		c.open.deferred.install(c.tid, files)
		return nil, kernelmodel.ErrNextIoctl
	case err != nil:
		c.warnUnseized("cannot deliver descriptors", err)
		return nil, err
	}
	var fds []int
	err = withFDs(files, func(own []int) (err error) {
		fds, err = c.tracee.Load().InstallFDs(own, room)
		return err
	})
	return convertFDs[uapi.FD](fds), err
}

func (c *call) CloseFDs(fds []uapi.FD) {
	switch err := c.seize(); {
	case err == nil:
		c.tracee.Load().CloseFDs(convertFDs[int](fds))
	case errors.Is(err, remote.ErrTraced) && c.server.debuggable.Load():
		c.open.deferred.close(convertFDs[int](fds))
	default:
		c.warnUnseized("cannot close the descriptors of a freed buffer", err)
	}
}

// seize answers the request early, and holds the thread instead until Finish.
func (c *call) seize() error {
	if c.abandoned.Load() {
		return unix.ESRCH
	}
	if c.tracee.Load() != nil {
		return c.seizeErr
	}
	c.server.expectDelay()
	tracee, err := remote.Seize(c.tid, func() { c.answer(unix.EINTR) })
	if c.seizeErr = err; tracee != nil {
		c.tracee.Store(tracee)
		c.server.calls.markInterrupted(c.unique) // Held, it could take no signal, so it must not sleep.
		c.server.noteActivity()
	}
	return err
}

func (c *call) warnUnseized(what string, err error) {
	switch {
	case errors.Is(err, remote.ErrTraced):
		c.warn(what+" while a debugger is attached; start it with `binderfuse run --debuggable`", err)
	case !errors.Is(err, unix.ESRCH):
		c.warn(what+"; `binderfuse doctor` may say why", err)
	}
}

func (c *call) warn(message string, err error) {
	c.server.log.Warn(message, zap.Int("pid", c.open.process.PID), zap.Int("tid", c.tid), zap.Error(err))
}

func convertFDs[To, From int | uapi.FD](fds []From) []To {
	converted := make([]To, len(fds))
	for i, fd := range fds {
		converted[i] = To(fd)
	}
	return converted
}
