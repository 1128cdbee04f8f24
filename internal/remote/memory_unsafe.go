package remote

import (
	"errors"
	"unsafe"

	"golang.org/x/sys/unix"
)

// maxPieces is Linux's IOV_MAX.
const maxPieces = 1024

// Read fills the pieces in turn from a thread's memory at addr, in one copy.
// It returns how many bytes came before the first that it could not read.
// It can stall for as long as that memory does.
func Read(tid int, addr uint64, pieces [][]byte) (total int) {
	var few [8]unix.Iovec
	for len(pieces) > 0 {
		batch := pieces[:min(len(pieces), maxPieces)]
		pieces = pieces[len(batch):]
		local, size := few[:0], 0
		for _, piece := range batch {
			local = append(local, iovec(piece))
			size += len(piece)
		}
		n, _ := transfer(unix.SYS_PROCESS_VM_READV, tid, local, addr+uint64(total), size)
		if total += n; n < size {
			break
		}
	}
	return total
}

// Write stores data in a thread's memory, and reports whether all of it went.
func Write(tid int, addr uint64, data []byte) bool {
	n, _ := transfer(unix.SYS_PROCESS_VM_WRITEV, tid, []unix.Iovec{iovec(data)}, addr, len(data))
	return n == len(data)
}

// checkAccess fails if we may not touch the thread's memory.
func checkAccess(tid int) error {
	var probe [1]byte
	_, err := transfer(unix.SYS_PROCESS_VM_READV, tid, []unix.Iovec{iovec(probe[:])}, 0, 1)
	if errors.Is(err, unix.EFAULT) {
		return nil // We were let in, and found nothing at address 0.
	}
	return err
}

func iovec(b []byte) unix.Iovec { return unix.Iovec{Base: unsafe.SliceData(b), Len: uint64(len(b))} }

func transfer(call uintptr, tid int, local []unix.Iovec, addr uint64, size int) (int, error) {
	remote := unix.RemoteIovec{Base: uintptr(addr), Len: size}
	n, _, errno := unix.Syscall6(call, uintptr(tid),
		uintptr(unsafe.Pointer(&local[0])), uintptr(len(local)), uintptr(unsafe.Pointer(&remote)), 1, 0)
	if errno != 0 {
		return 0, errno
	}
	return int(n), nil
}

// ownerOf returns the owner of a /proc directory, which is its process's
// effective user. It never blocks, so it spares the scheduler.
func ownerOf(dir int) (uid uint32, ok bool) {
	var stat unix.Stat_t
	_, _, errno := unix.RawSyscall(unix.SYS_FSTAT, uintptr(dir), uintptr(unsafe.Pointer(&stat)), 0)
	return stat.Uid, errno == 0
}

// procmapQuery is struct procmap_query.
type procmapQuery struct {
	size, queryFlags, queryAddr                uint64
	start, end, flags, pageSize, offset, inode uint64
	major, minor, nameSize, buildIDSize        uint32
	nameAddr, buildIDAddr                      uint64
}

const ioctlProcmapQuery = 0xc0686611

// queryRegion describes the mapping at addr. Before Linux 6.11 it fails with ENOTTY.
func queryRegion(maps int, addr uint64) (Region, unix.Errno) {
	q := procmapQuery{size: uint64(unsafe.Sizeof(procmapQuery{})), queryAddr: addr}
	_, _, errno := unix.Syscall(unix.SYS_IOCTL, uintptr(maps), ioctlProcmapQuery, uintptr(unsafe.Pointer(&q)))
	return Region{q.start, q.end, q.offset, FileID{unix.Mkdev(q.major, q.minor), q.inode}}, errno
}

// entryExists looks for a NUL-terminated name under dir, without allocating.
func entryExists(dir int, name []byte) bool {
	var stat unix.Statx_t
	_, _, errno := unix.Syscall6(unix.SYS_STATX, uintptr(dir), uintptr(unsafe.Pointer(&name[0])),
		unix.AT_SYMLINK_NOFOLLOW, 0, uintptr(unsafe.Pointer(&stat)), 0)
	return errno == 0
}

// blockSignals sets the signal mask of a stopped tracee, and returns the old one.
func blockSignals(tid int, mask uint64) (old uint64, err error) {
	if err := ptracePointer(unix.PTRACE_GETSIGMASK, tid, unsafe.Sizeof(old), unsafe.Pointer(&old)); err != nil {
		return 0, err
	}
	return old, ptracePointer(unix.PTRACE_SETSIGMASK, tid, unsafe.Sizeof(mask), unsafe.Pointer(&mask))
}

func (r *registers) load(tid int) error  { return r.transfer(getRegisters, tid) }
func (r *registers) store(tid int) error { return r.transfer(setRegisters, tid) }

func (r *registers) transfer(request, tid int) error {
	if request == unix.PTRACE_GETREGSET || request == unix.PTRACE_SETREGSET {
		set := unix.Iovec{Base: (*byte)(unsafe.Pointer(r)), Len: uint64(unsafe.Sizeof(*r))}
		if err := ptracePointer(request, tid, unix.NT_PRSTATUS, unsafe.Pointer(&set)); err != nil {
			return err
		}
		if set.Len != uint64(unsafe.Sizeof(*r)) {
			return errUnknownABI
		}
		return nil
	}
	return ptracePointer(request, tid, 0, unsafe.Pointer(r))
}

func ptracePointer(request, tid int, addr uintptr, data unsafe.Pointer) error {
	if _, _, errno := unix.Syscall6(unix.SYS_PTRACE, uintptr(request), uintptr(tid), addr, uintptr(data), 0, 0); errno != 0 {
		return errno
	}
	return nil
}
