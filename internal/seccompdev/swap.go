package seccompdev

import (
	"errors"

	"go.uber.org/zap"
	"golang.org/x/sys/unix"

	"github.com/binderfuse/binderfuse/internal/remote"
	"github.com/binderfuse/binderfuse/internal/seccomp"
)

// A descriptor is one of a thread's that stands for a device.
type descriptor struct {
	*device
	fd     int
	isPipe bool // else it is the memory file
}

// findDevice returns the device behind a thread's descriptor, if there is one.
func (s *Server) findDevice(tid, fd int) (descriptor, bool) {
	if !s.mayBeDevice(fd) {
		return descriptor{}, false
	}
	id, _ := remote.Identify(tid, fd)
	d, _ := s.behind(id)
	return descriptor{d, fd, d != nil && id != d.ID()}, d != nil
}

// onDevice serves a call whose first argument is a descriptor.
func (s *Server) onDevice(call seccomp.Call, serve func(descriptor, seccomp.Call)) {
	if d, found := s.findDevice(call.TID, call.FD()); found {
		serve(d, call)
	} else {
		call.Continue()
	}
}

// ensurePipe makes the pipe if need be. Precondition: d.mu is held.
func (d *device) ensurePipe() error {
	if d.closed {
		return unix.EBADF
	}
	if d.pipe != nil {
		return nil
	}
	fd, err := newPipe()
	if err != nil {
		return err
	}
	d.pipe, err = d.adopt(fd, d.afterPipeClose)
	if err != nil {
		return err
	}
	d.tree.server.register(d.pipe.id, d)
	d.usePipe(d.pipe)
	return nil
}

// afterPipeClose flushes, as every close of a descriptor does on Linux.
func (d *device) afterPipeClose(pipe *lentFile) {
	d.Open.Flush()
	d.afterClose(pipe, firstRetry)
}

// swapInPipe makes the descriptor one of the pipe, unless it is already.
//
// If the device is not mapped yet, mmap will have to swap the memory file back
// in. That would end this open of the pipe, and take it out of any epoll set.
// So until then, we keep a descriptor of it ourselves.
func (d descriptor) swapInPipe(call seccomp.Call) error {
	if d.isPipe {
		return nil
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	flags, err := remote.FDFlags(call.TID, d.fd)
	if id, _ := remote.Identify(call.TID, d.fd); err != nil || id != d.ID() {
		return nil // Another thread has closed it, or has had it swapped.
	}
	if err := d.keepPipe(flags); err != nil {
		return d.swapFailed(err)
	}
	if err := call.ReplaceFD(d.fd, d.kept, flags); err != nil {
		d.reviewLater()
		return d.swapFailed(err)
	}
	if d.Open.EverMapped() {
		d.dropKept()
	} else {
		d.reviewLater()
	}
	return nil
}

// keepPipe leaves a loan of the pipe in d.kept. Precondition: d.mu is held.
func (d *device) keepPipe(flags int) error {
	if err := d.ensurePipe(); err != nil {
		return err
	}
	if d.kept >= 0 {
		return unix.SetNonblock(d.kept, flags&unix.O_NONBLOCK != 0)
	}
	loan, err := d.pipe.lend(flags)
	if err == nil {
		d.kept = loan
	}
	return err
}

// dropKept closes d.kept, if there is one. Precondition: d.mu is held.
func (d *device) dropKept() {
	if d.kept >= 0 {
		unix.Close(d.kept)
		d.kept = -1
	}
}

func (d *device) swapFailed(err error) error {
	d.wantsPipe.Store(false)
	if !errors.Is(err, unix.ESRCH) && !errors.Is(err, unix.EBADF) { // These mean that the client has gone.
		d.tree.host.Logger().Warn("a client's device cannot be polled", zap.Int("pid", d.Open.PID()), zap.Error(err))
	}
	return err
}

// swapInMemory is the reverse of swapInPipe.
func (d descriptor) swapInMemory(call seccomp.Call) error {
	if !d.isPipe {
		return nil
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	flags, err := remote.FDFlags(call.TID, d.fd)
	if err != nil {
		return unix.EBADF
	}
	_, err = d.withMemory(flags, func(loan int) (int, error) { return 0, call.ReplaceFD(d.fd, loan, flags) })
	return err
}

// mmap makes the checks that Linux's driver does, and leaves the rest to the memory file.
func (d descriptor) mmap(call seccomp.Call) {
	switch {
	case remote.ProcessOf(call.TID) != d.Open.PID() || d.Open.OpenerGone():
		call.Answer(unix.EINVAL)
	case d.Open.EverMapped():
		call.Answer(unix.EBUSY)
	default:
		if err := d.swapInMemory(call); err != nil {
			call.Fail(err)
			return
		}
		d.wantsPipe.Store(true)
		call.Continue()
	}
}

// dup gives the duplicate an open of the pipe of its own, so that we hear when it is closed.
func (d descriptor) dup(call seccomp.Call) {
	lowest, closeOnExec := call.Args.Int(1), call.Args.Int(2)
	flags, err := remote.FDFlags(call.TID, d.fd)
	if err != nil || hasVacancyBelow(call.TID, lowest) || d.Open.EverMapped() && d.swapInPipe(call) != nil {
		call.Continue()
		return
	}
	fd, err := d.addPipe(call, flags&unix.O_NONBLOCK|closeOnExec)
	if err != nil {
		call.Fail(err)
		return
	}
	d.tree.server.noteNumber(fd)
	call.Return(fd)
}

func (d *device) addPipe(call seccomp.Call, flags int) (int, error) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if err := d.ensurePipe(); err != nil {
		return 0, err
	}
	loan, err := d.pipe.lend(flags)
	if err != nil {
		return 0, err
	}
	defer unix.Close(loan)
	return call.AddFD(loan, flags)
}

func hasVacancyBelow(tid, limit int) bool {
	for fd := range limit {
		if _, err := remote.Identify(tid, fd); err != nil {
			return true
		}
	}
	return false
}
