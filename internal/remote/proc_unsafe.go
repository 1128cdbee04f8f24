package remote

import (
	"unsafe"

	"golang.org/x/sys/unix"
)

// ownerOf returns the owner of a /proc directory, which is its process's
// effective user, or fails if that has been reaped. It never blocks, so it
// spares the scheduler.
func ownerOf(dir int) (uid uint32, ok bool) {
	var stat unix.Statx_t
	itself := [...]byte{'.', 0} // Unlike fstat, a lookup checks that the process exists.
	_, _, errno := unix.RawSyscall6(unix.SYS_STATX, uintptr(dir), uintptr(unsafe.Pointer(&itself)),
		0, unix.STATX_UID, uintptr(unsafe.Pointer(&stat)), 0)
	return stat.Uid, errno == 0
}

// procmapQuery is struct procmap_query.
type procmapQuery struct {
	size, queryFlags, queryAddr                uint64
	start, end, flags, pageSize, offset, inode uint64
	major, minor, nameSize, buildIDSize        uint32
	nameAddr, buildIDAddr                      uint64
}

const (
	ioctlProcmapQuery = 0xc0686611
	queriedShared     = 0x08 // in flags
)

// queryRegion describes the mapping at addr. Before Linux 6.11 it fails with ENOTTY.
func queryRegion(maps int, addr uint64) (Region, unix.Errno) {
	q := procmapQuery{size: uint64(unsafe.Sizeof(procmapQuery{})), queryAddr: addr}
	_, _, errno := unix.Syscall(unix.SYS_IOCTL, uintptr(maps), ioctlProcmapQuery, uintptr(unsafe.Pointer(&q)))
	return Region{q.start, q.end, q.offset, FileID{unix.Mkdev(q.major, q.minor), q.inode}, q.flags&queriedShared != 0}, errno
}

// entryExists looks for a NUL-terminated name under dir, without allocating.
func entryExists(dir int, name []byte) bool {
	var stat unix.Statx_t
	_, _, errno := unix.Syscall6(unix.SYS_STATX, uintptr(dir), uintptr(unsafe.Pointer(&name[0])),
		unix.AT_SYMLINK_NOFOLLOW, 0, uintptr(unsafe.Pointer(&stat)), 0)
	return errno == 0
}

// identify takes a NUL-terminated path.
func identify(dir int, path []byte, flags uintptr) (FileID, error) {
	var stat unix.Statx_t
	_, _, errno := unix.Syscall6(unix.SYS_STATX, uintptr(dir), uintptr(unsafe.Pointer(&path[0])),
		flags|unix.AT_STATX_DONT_SYNC, unix.STATX_INO, uintptr(unsafe.Pointer(&stat)), 0)
	if errno != 0 {
		return FileID{}, errno
	}
	return FileID{unix.Mkdev(stat.Dev_major, stat.Dev_minor), stat.Ino}, nil
}
