package host

import (
	"errors"

	"go.uber.org/zap"
	"golang.org/x/sys/unix"

	"github.com/binderfuse/binderfuse/internal/remote"
	"github.com/binderfuse/binderfuse/kernelmodel"
	"github.com/binderfuse/binderfuse/kernelmodel/uapi"
)

func (c caller) TakeFile(fd uapi.FD) (kernelmodel.File, error) {
	own, err := c.takeFD(int(fd))
	if err != nil {
		c.abandonIfGone()
		c.explain("cannot take a descriptor from its sender", senderRemedy, err)
		return nil, err
	}
	if flags, _ := unix.FcntlInt(uintptr(own), unix.F_GETFL, 0); flags&unix.O_PATH != 0 {
		unix.Close(own)
		return nil, unix.EBADF // It names a file, but has not opened it.
	}
	return c.keep(own)
}

// takeFD holds the thread only where there is no other way.
func (c *Call) takeFD(fd int) (int, error) {
	if fd < 0 || !c.present() {
		return 0, unix.EBADF
	}
	own, err := remote.TakeFD(c.ioctl.TID, fd)
	if !errors.Is(err, remote.ErrNeedsTracee) {
		return own, err
	}
	tracee, err := c.hold(senderRemedy)
	if err != nil {
		return 0, err
	}
	return tracee.TakeFD(fd)
}

func (c caller) InstallFiles(files []kernelmodel.File) ([]uapi.FD, error) {
	fds, err := c.installFiles(files)
	if err != nil {
		c.abandonIfGone()
		c.explain("cannot deliver descriptors", receiverRemedy, err)
	}
	return convertFDs[uapi.FD](fds), err
}

func (c *Call) installFiles(files []kernelmodel.File) (fds []int, err error) {
	if !c.present() {
		return nil, unix.ESRCH
	}
	room, err := remote.FindRoom(c.ioctl.TID, len(files))
	if err != nil {
		return nil, err
	}
	install := c.request.InstallFDs
	if tracee := c.tracee.Load(); tracee != nil && c.holdErr == nil {
		install = tracee.InstallFDs
	}
	err = withFDs(files, func(own []int) (err error) {
		fds, err = install(own, room)
		return err
	})
	return fds, err
}

func (c caller) CloseFDs(fds []uapi.FD) {
	if tracee := c.tracee.Load(); tracee != nil && c.holdErr == nil && c.present() {
		tracee.CloseFDs(convertFDs[int](fds))
		return
	}
	err := c.request.CloseFDs(convertFDs[int](fds))
	c.explain("cannot close the descriptors of a freed buffer", receiverRemedy, err)
}

// explain logs an error unless Linux would have had it too, or the thread is gone.
func (c *Call) explain(what, remedy string, err error) {
	switch {
	case err == nil, c.abandoned.Load(), errors.Is(err, unix.EBADF), errors.Is(err, unix.EMFILE), errors.Is(err, unix.ESRCH):
	case errors.Is(err, remote.ErrTraced):
		c.warn(what+" while a debugger is attached; "+remedy, err)
	case errors.Is(err, ErrJailed):
		c.warn(what+", since the client's own seccomp filter could kill it; "+remedy, err)
	case errors.Is(err, remote.ErrUnsendable):
		c.warn(what+"; "+remedy, err)
	default:
		c.warn(what+"; "+remedy+", or see `binderfuse doctor`", err)
	}
}

func (c *Call) warn(message string, err error) {
	c.open.host.log.Warn(message, zap.Int("pid", c.open.process.PID), zap.Int("tid", c.ioctl.TID), zap.Error(err))
}

func convertFDs[To, From int | uapi.FD](fds []From) []To {
	converted := make([]To, len(fds))
	for i, fd := range fds {
		converted[i] = To(fd)
	}
	return converted
}
