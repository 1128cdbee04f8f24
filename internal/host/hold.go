package host

import (
	"errors"

	"golang.org/x/sys/unix"

	"github.com/binderfuse/binderfuse/internal/remote"
)

// Some work on a thread's descriptors can be done only by the thread itself.
// For that we hold it: its request is dismissed, ptrace stops it before its next
// instruction, and it makes system calls for us until the ioctl is finished.

// ErrJailed reports that holding the thread could get it killed.
var ErrJailed = errors.New("the thread has a seccomp filter of its own")

// How a user can do without holds.
const (
	receiverRemedy = "start it with `binderfuse run --debuggable`"
	senderRemedy   = "allow pidfd_getfd, in Docker with --cap-add SYS_PTRACE"
)

// Hold returns the call's thread, held. It stays so until the ioctl ends. It is
// for [Request.InstallFDs] and [Request.CloseFDs].
func (c *Call) Hold() (*remote.Tracee, error) { return c.hold(receiverRemedy) }

// hold takes what to tell a user who cannot have the thread held.
func (c *Call) hold(remedy string) (*remote.Tracee, error) {
	if tracee := c.tracee.Load(); tracee != nil && !c.abandoned.Load() {
		return tracee, c.holdErr
	}
	if !c.present() {
		return nil, unix.ESRCH
	}
	c.request.ExpectDelay()
	if remote.Jailed(c.ioctl.TID) {
		return nil, ErrJailed
	}
	c.warnIfSanitized(remedy)
	return c.seize()
}

// seize returns a tracee, even beside an error, if the request has been dismissed.
func (c *Call) seize() (*remote.Tracee, error) {
	c.holding.Store(true)
	tracee, err := remote.Seize(c.ioctl.TID, c.dismiss)
	if tracee == nil {
		c.holding.Store(false)
		return nil, err
	}
	c.holdErr = err
	c.tracee.Store(tracee)
	// A held thread can take no signal, so its ioctl must not sleep.
	c.open.host.calls.markInterrupted(c)
	c.open.host.rounds.Start()
	return tracee, err
}

// Sanitized reports whether the thread's program has a sanitizer that holding it can upset.
func (c *Call) Sanitized() bool {
	c.open.sanitizerCheck.Do(func() { c.open.sanitized = remote.Sanitized(c.ioctl.TID) })
	return c.open.sanitized
}

func (c *Call) warnIfSanitized(remedy string) {
	if !c.Sanitized() {
		return
	}
	c.open.sanitizerWarning.Do(func() {
		c.warn("a sanitized client is stopped with ptrace to pass descriptors, so LeakSanitizer may report "+
			"false leaks; "+remedy, nil)
	})
}

// letGo ends the ioctl of a held thread. If that ends only because it may not
// sleep, the thread makes it again: its counters say how far it has come.
func (c *Call) letGo(tracee *remote.Tracee, errno unix.Errno) {
	errno = c.StoreArgument(errno)
	if errno == unix.EINTR && !c.signalled.Load() {
		if fd, _, found := c.request.Descriptor(); found {
			tracee.Restart(fd)
			return
		}
	}
	tracee.Release(errno)
}
