package sandbox

import (
	"os"
	"runtime"
	"unsafe"

	"golang.org/x/sys/unix"
)

const kernelSigsetSize = 8

func awaitSignal(set *unix.Sigset_t) (info unix.Siginfo, err error) {
	_, _, errno := unix.Syscall6(unix.SYS_RT_SIGTIMEDWAIT,
		uintptr(unsafe.Pointer(set)), uintptr(unsafe.Pointer(&info)), 0, kernelSigsetSize, 0, 0)
	if errno != 0 {
		return info, errno
	}
	return info, nil
}

// dieOf takes a signal's default action, which the Go runtime would override.
func dieOf(signal unix.Signal) {
	runtime.LockOSThread()
	var defaultAction [4]uint64
	_, _, _ = unix.RawSyscall6(unix.SYS_RT_SIGACTION, uintptr(signal), uintptr(unsafe.Pointer(&defaultAction)), 0, kernelSigsetSize, 0, 0)
	var only unix.Sigset_t
	only.Val[0] = 1 << (signal - 1)
	_ = unix.PthreadSigmask(unix.SIG_UNBLOCK, &only, nil)
	_ = unix.Tgkill(os.Getpid(), unix.Gettid(), signal)
}
