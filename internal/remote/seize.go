package remote

import "errors"

// CheckSeize says why a thread should not be held for long, or returns nil.
func CheckSeize(tid int) error {
	info, err := status(tid)
	switch tracer := int(info.number("TracerPid", 10)); {
	case err != nil:
		return nil // Seize will find it gone.
	case tracer != 0 && !IsOwnThread(tracer):
		return ErrTraced
	case int(info.number("Tgid", 10)) == tid && int(info.number("PPid", 10)) == ownPID:
		return errors.New("it is our own child, so we would take its stop for its end")
	}
	return nil
}

// HasSignal reports whether a thread would run a signal handler, were it let go.
func HasSignal(tid int) bool {
	info, _ := status(tid)
	pending := info.number("SigPnd", 16) | info.number("ShdPnd", 16)
	return pending&^info.number("SigBlk", 16)&info.number("SigCgt", 16) != 0
}

// Resume lets the thread go on as if it had never been held.
func (t *Tracee) Resume() { t.release(func() {}) }

// FilteredIoctl makes an ioctl with a NULL argument, which the thread's seccomp filters see.
func (t *Tracee) FilteredIoctl(fd, request uint64) {
	_ = t.borrowWith(0, func() error {
		_, err := t.syscall(t.abi.ioctl, fd, request, 0)
		return err
	})
}

// HasOneMoreFilter reports whether a thread has just one seccomp filter that we lack.
func HasOneMoreFilter(tid int) bool {
	info, _ := status(tid)
	return filtersOf(info) == ownFilters+1
}
