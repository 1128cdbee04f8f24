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

// TakeFD duplicates one of a thread's descriptors into this process.
func TakeFD(tid, fd int) (int, error) {
	pidfd, err := unix.PidfdOpen(tid, pidfdThread)
	if errors.Is(err, unix.EINVAL) {
		info, _ := status(tid)
		pidfd, err = unix.PidfdOpen(int(info.number("Tgid", 10)), 0)
	}
	if err != nil {
		return -1, fmt.Errorf("pidfd_open: %w", err)
	}
	defer unix.Close(pidfd)
	own, err := unix.PidfdGetfd(pidfd, fd, 0)
	if err != nil {
		return -1, fmt.Errorf("pidfd_getfd: %w", err)
	}
	return own, nil
}

// Identify says which file a thread's descriptor is. It asks no file system,
// so it is safe on the caller's own mount.
func Identify(tid, fd int) (FileID, error) {
	var stat unix.Statx_t
	err := unix.Statx(unix.AT_FDCWD, procPath(tid, "fd/"+strconv.Itoa(fd)), unix.AT_STATX_DONT_SYNC, unix.STATX_INO, &stat)
	return FileID{unix.Mkdev(stat.Dev_major, stat.Dev_minor), stat.Ino}, err
}

// FindFD looks for a thread's descriptor with the given inode number, first at
// hint, and returns it with its status flags.
func FindFD(tid int, inode uint64, hint int) (fd, flags int, found bool) {
	matches := func(candidate int) bool {
		text, _ := readFile(procPath(tid, "fdinfo/"+strconv.Itoa(candidate)))
		fd, flags = candidate, int(record(text).number("flags", 8))
		return record(text).number("ino", 10) == inode
	}
	if found = matches(hint); !found {
		open, _ := openFDs(tid)
		found = slices.ContainsFunc(open, matches)
	}
	return fd, flags, found
}

// AnyoneHolds reports whether a process that we may inspect has a descriptor
// with the given inode number.
func AnyoneHolds(inode uint64) bool {
	all, _ := numberedEntries("/proc")
	return slices.ContainsFunc(all, func(pid int) bool {
		_, _, found := FindFD(pid, inode, 0)
		return found
	})
}

// openFDs reads fdinfo, which unlike fd stays open to us when the process is not dumpable.
func openFDs(tid int) ([]int, error) { return numberedEntries(procPath(tid, "fdinfo")) }

// Room is where in a thread's table some new descriptors will go.
type Room struct {
	// Spare is the next vacant number after them.
	Spare int
	limit unix.Rlimit
}

// FindRoom fails with EMFILE unless the thread may open count more descriptors.
func FindRoom(tid, count int) (Room, error) {
	var room Room
	open, err := openFDs(tid)
	if err != nil {
		return room, err
	}
	if room.limit, err = resourceLimit(tid, unix.RLIMIT_NOFILE); err != nil {
		return room, err
	}
	slices.Sort(open)
	last := nthVacant(open, count-1)
	if uint64(last) >= room.limit.Cur {
		return room, unix.EMFILE
	}
	room.Spare = nthVacant(open, count)
	return room, nil
}

// nthVacant returns the number that n vacant ones come before.
func nthVacant(sorted []int, n int) int {
	for _, used := range sorted {
		if used <= n {
			n++
		}
	}
	return n
}
