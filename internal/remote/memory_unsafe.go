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

// CheckAccess fails if we may not touch the thread's memory.
func CheckAccess(tid int) error {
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

func addressOf(b []byte) uintptr { return uintptr(unsafe.Pointer(unsafe.SliceData(b))) }
