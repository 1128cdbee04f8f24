package remote

import (
	"errors"
	"sync"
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
		total += n
		if n < size {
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
	switch {
	case errno == 0:
		return int(n), nil
	case (errno == unix.EPERM || errno == unix.ENOSYS) && transfersRefused():
		return transferByFile(call, tid, local, addr)
	}
	return 0, errno
}

// transfersRefused reports whether we may not make those system calls even on
// ourselves, as under the seccomp profile of Docker before version 23.
var transfersRefused = sync.OnceValue(func() bool {
	_, _, errno := unix.Syscall6(unix.SYS_PROCESS_VM_READV, uintptr(ownPID), 0, 0, 0, 0, 0)
	return errno != 0
})

// transferByFile is transfer through /proc/TID/mem. That is slower, and pays no
// heed to the protection of private pages.
func transferByFile(call uintptr, tid int, local []unix.Iovec, addr uint64) (total int, err error) {
	fd, err := unix.Open(procPath(tid, "mem"), unix.O_RDWR|unix.O_CLOEXEC, 0)
	if err != nil {
		return 0, err
	}
	defer unix.Close(fd)
	move := uintptr(unix.SYS_PREAD64)
	if call == unix.SYS_PROCESS_VM_WRITEV {
		move = unix.SYS_PWRITE64
	}
	for _, piece := range local {
		n, _, errno := unix.Syscall6(move, uintptr(fd), uintptr(unsafe.Pointer(piece.Base)), uintptr(piece.Len), uintptr(addr)+uintptr(total), 0, 0)
		if errno != 0 {
			return total, unix.EFAULT
		}
		total += int(n)
		if uint64(n) < piece.Len {
			break
		}
	}
	return total, nil
}

func addressOf(b []byte) uintptr { return uintptr(unsafe.Pointer(unsafe.SliceData(b))) }
