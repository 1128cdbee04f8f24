package remote

import (
	"unsafe"

	"golang.org/x/sys/unix"
)

// syscallEntry is struct ptrace_syscall_info, at the entry to a system call.
type syscallEntry struct {
	_, arch      uint32
	_, _, number uint64
	args         [6]uint64
}

func enteredSyscall(tid int) (entry syscallEntry, err error) {
	err = ptracePointer(unix.PTRACE_GET_SYSCALL_INFO, tid, unsafe.Sizeof(entry), unsafe.Pointer(&entry))
	return entry, err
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
