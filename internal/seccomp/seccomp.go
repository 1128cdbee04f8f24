// Package seccomp owns the filter that catches clients' system calls, the
// listener that hears of them, and the binder ioctls that travel that way.
//
// On a FUSE mount the filter catches only what FUSE cannot carry. Linux copies
// an ioctl's argument before it asks a FUSE daemon, so a NULL argument fails on
// the way, and Android passes NULL to two ioctls that ignore it. With no mount,
// the filter catches everything that package seccompdev needs.
package seccomp

import (
	"errors"
	"fmt"
	"os"

	"golang.org/x/net/bpf"
	"golang.org/x/sys/unix"

	"github.com/binderfuse/binderfuse/internal/remote"
)

// ErrNested reports that an ancestor has a listener. A process can be under only one.
var ErrNested = errors.New("another seccomp listener is in place")

// ErrOldKernel reports that the kernel cannot keep a thread in a caught call
// while we write to its memory.
var ErrOldKernel = errors.New("this takes Linux 5.19")

// A Scope says which system calls a filter catches.
type Scope int

const (
	// NullIoctls are the binder ioctls with a NULL argument.
	NullIoctls Scope = iota
	// Transactions are those, and every BINDER_WRITE_READ.
	Transactions
	// Devices are all binder ioctls, and every call that has an [Op].
	Devices
)

// Under calls start on a thread that has the filter, so that the processes it
// starts have it too. Their calls go to handle, which must answer or continue
// each. If the filter cannot be installed, start is not called.
func Under(scope Scope, handle func(Call), start func()) error {
	done := make(chan error)
	go remote.OnSpareThread(func() {
		listener, err := Install(scope)
		if err == nil {
			Serve(listener, handle)
			start()
		}
		done <- err
	})
	return <-done
}

// Check says why a filter with this scope cannot be installed, or returns nil.
func Check(scope Scope) error { return Under(scope, Call.Continue, func() {}) }

// Install puts the calling thread under the filter for good, and returns the
// listener. Call it within [remote.OnSpareThread].
func Install(scope Scope) (*os.File, error) {
	const basic = unix.SECCOMP_FILTER_FLAG_NEW_LISTENER | unix.SECCOMP_FILTER_FLAG_SPEC_ALLOW
	filter, err := bpf.Assemble(program(scope))
	if err != nil {
		return nil, err
	}
	// Without this flag, a signal takes a thread out of its call unannounced,
	// and a late write would land in a dead stack frame.
	fd, errno := setFilterUnprivileged(filter, basic|unix.SECCOMP_FILTER_FLAG_WAIT_KILLABLE_RECV)
	if errno == unix.EINVAL && scope == NullIoctls {
		fd, errno = setFilterUnprivileged(filter, basic) // For these, nothing is written.
	}
	switch errno {
	case 0:
		return os.NewFile(uintptr(fd), "seccomp listener"), nil
	case unix.EBUSY:
		return nil, ErrNested
	case unix.EINVAL:
		if scope != NullIoctls {
			return nil, fmt.Errorf("seccomp: %w: %w", errno, ErrOldKernel)
		}
	}
	return nil, fmt.Errorf("seccomp: %w", errno)
}

func setFilterUnprivileged(filter []bpf.RawInstruction, flags uintptr) (int, unix.Errno) {
	fd, errno := setFilter(filter, flags)
	if errno != unix.EACCES {
		return fd, errno
	}
	// Without CAP_SYS_ADMIN, the price of a filter is that setuid stops working.
	if unix.Prctl(unix.PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) != nil {
		return 0, errno
	}
	return setFilter(filter, flags)
}
