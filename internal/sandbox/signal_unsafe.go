package sandbox

import (
	"os"
	"runtime"
	"unsafe"

	"golang.org/x/sys/unix"
)

// notePipe is the descriptor to which the handler writes a [signalNote].
var notePipe int64 //nolint:unused // The handler reads it.

// noteHandler returns the address of that handler, which is in assembly.
func noteHandler() uintptr

// sigaction is the kernel's struct of that name.
type sigaction struct {
	handler, flags, restorer uintptr
	mask                     uint64
}

// swapAction fails only for a signal that cannot be caught.
func swapAction(signal unix.Signal, next, previous *sigaction) {
	_, _, _ = unix.RawSyscall6(unix.SYS_RT_SIGACTION, uintptr(signal),
		uintptr(unsafe.Pointer(next)), uintptr(unsafe.Pointer(previous)), unsafe.Sizeof(next.mask), 0, 0)
}

// divertSignal replaces the runtime's handler, and keeps its stack and flags.
func divertSignal(signal unix.Signal) {
	var action sigaction
	swapAction(signal, nil, &action)
	action.handler = noteHandler()
	swapAction(signal, &action, nil)
}

// dieOf takes a signal's default action, which the Go runtime would override.
func dieOf(signal unix.Signal) {
	runtime.LockOSThread()
	swapAction(signal, new(sigaction), nil)
	var only unix.Sigset_t
	only.Val[0] = 1 << (signal - 1)
	_ = unix.PthreadSigmask(unix.SIG_UNBLOCK, &only, nil)
	_ = unix.Tgkill(os.Getpid(), unix.Gettid(), signal)
}
