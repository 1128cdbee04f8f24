package remote

import (
	"errors"
	"fmt"
	"slices"
	"strconv"

	"golang.org/x/sys/unix"
)

// pidfdThread makes pidfd_open accept any thread, from Linux 6.9.
const pidfdThread = unix.O_EXCL

// ErrNeedsTracee reports that a descriptor can be had only by [Tracee.TakeFD].
var ErrNeedsTracee = errors.New("pidfd_getfd cannot reach the thread")

// TakeFD duplicates one of a thread's descriptors into this process.
func TakeFD(tid, fd int) (int, error) {
	pidfd, err := openPIDFD(tid)
	if err != nil {
		return -1, err
	}
	defer unix.Close(pidfd)
	own, err := unix.PidfdGetfd(pidfd, fd, 0)
	switch {
	case errors.Is(err, unix.EPERM), errors.Is(err, unix.ENOSYS): // as under Docker's seccomp profile
		return -1, fmt.Errorf("%w: %w", ErrNeedsTracee, err)
	case err != nil:
		return -1, fmt.Errorf("pidfd_getfd: %w", err)
	}
	return own, nil
}

// openPIDFD makes do with the main thread before Linux 6.9, unless that has
// ended and so has no descriptors any more.
func openPIDFD(tid int) (int, error) {
	pidfd, err := unix.PidfdOpen(tid, pidfdThread)
	if errors.Is(err, unix.EINVAL) {
		pid := ProcessOf(tid)
		if pid != tid && Ended(pid) {
			return -1, fmt.Errorf("%w, whose main thread has ended", ErrNeedsTracee)
		}
		pidfd, err = unix.PidfdOpen(pid, 0)
	}
	switch {
	case errors.Is(err, unix.EPERM), errors.Is(err, unix.ENOSYS):
		return -1, fmt.Errorf("%w: %w", ErrNeedsTracee, err)
	case err != nil:
		return -1, fmt.Errorf("pidfd_open: %w", err)
	}
	return pidfd, nil
}

// Identify says which file a thread's descriptor is. It asks no file system,
// so it is safe on the caller's own mount.
func Identify(tid, fd int) (FileID, error) {
	var room [48]byte // This runs for every caught ioctl, so it does not allocate.
	path := strconv.AppendInt(append(room[:0], "/proc/"...), int64(tid), 10)
	path = strconv.AppendInt(append(path, "/fd/"...), int64(fd), 10)
	return identify(unix.AT_FDCWD, append(path, 0), 0)
}

// IdentifyPath is [Identify] for the file at a path.
func IdentifyPath(path string) (FileID, error) {
	return identify(unix.AT_FDCWD, []byte(path+"\x00"), 0)
}

// IdentifyOwn is [Identify] for a descriptor of this process.
func IdentifyOwn(fd int) (FileID, error) {
	return identify(fd, []byte{0}, unix.AT_EMPTY_PATH)
}

func fdinfo(tid, fd int) (record, error) { return readFile(procPath(tid, "fdinfo/"+strconv.Itoa(fd))) }

// FDFlags returns the open flags of a thread's descriptor, O_CLOEXEC among them.
func FDFlags(tid, fd int) (int, error) {
	info, err := fdinfo(tid, fd)
	return int(info.number("flags", 8)), err
}

// FindFD looks for a thread's descriptor of the file, first at hint, and
// returns it with its open flags.
func FindFD(tid int, file FileID, hint int) (fd, flags int, found bool) {
	matches := func(candidate int) (same bool) {
		fd = candidate
		flags, same = flagsIfSame(tid, candidate, file)
		return same
	}
	if matches(hint) {
		return fd, flags, true
	}
	open, _ := openFDs(tid)
	found = slices.ContainsFunc(open, matches)
	return fd, flags, found
}

// flagsIfSame returns the open flags of a thread's descriptor, if it is one of the file.
func flagsIfSame(tid, fd int, file FileID) (flags int, same bool) {
	info, _ := fdinfo(tid, fd)
	if info.words("ino") != nil && info.number("ino", 10) != file.Inode {
		return 0, false
	}
	// Before Linux 5.14 only this can tell. It fails for a process that is
	// not dumpable, and then the inode number alone has to do.
	id, err := Identify(tid, fd)
	return int(info.number("flags", 8)), id == file || err != nil && info.words("ino") != nil
}

// AnyoneHolds reports whether another process that we may inspect has a descriptor of the file.
func AnyoneHolds(file FileID) bool {
	all, _ := numberedEntries("/proc")
	return slices.ContainsFunc(all, func(pid int) bool {
		if pid == ownPID {
			return false
		}
		_, _, found := FindFD(pid, file, 0)
		return found
	})
}

// openFDs reads fdinfo, which unlike fd stays open to us when the process is not dumpable.
func openFDs(tid int) ([]int, error) { return numberedEntries(procPath(tid, "fdinfo")) }
