package sandbox

import (
	"os"
	"runtime"
	"syscall"
	"unsafe"

	"golang.org/x/sys/unix"
)

// notePipe is the descriptor to which the handler writes a [signalNote].
var notePipe int64

// noteHandler returns the address of that handler, which is in assembly.
func noteHandler() uintptr

const ignoreHandler = 1 // SIG_IGN

// ignoredSignals returns those that this process ignores. Of those that it was
// started with, the Go runtime leaves only SIGHUP, SIGINT and the signals of job
// control so, and has no way to tell of the others.
func ignoredSignals() (ignored signalSet) {
	for s := unix.Signal(1); s <= lastSignal; s++ {
		var action sigaction
		swapAction(s, nil, &action)
		if action.handler == ignoreHandler {
			ignored |= only(s)
		}
	}
	return ignored
}

// sigaction is the kernel's struct of that name.
type sigaction struct {
	handler, flags, restorer uintptr
	mask                     signalSet
}

// swapAction fails only for a signal that cannot be caught.
func swapAction(signal unix.Signal, next, previous *sigaction) {
	_, _, _ = unix.RawSyscall6(unix.SYS_RT_SIGACTION, uintptr(signal),
		uintptr(unsafe.Pointer(next)), uintptr(unsafe.Pointer(previous)), unsafe.Sizeof(next.mask), 0, 0)
}

// divertSignals installs our handler, with the stack and flags of the runtime's.
func divertSignals(signals []unix.Signal) {
	var action sigaction
	swapAction(unix.SIGCHLD, nil, &action)
	action.handler = noteHandler()
	for _, signal := range signals {
		swapAction(signal, &action, nil)
	}
}

// takeDefaultAction dies of a signal, or stops until the process is continued.
func takeDefaultAction(signal unix.Signal) {
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	// Ours must be pending before the action changes. Another thread may stop us
	// then with a copy of its own, and the SIGCONT must discard ours.
	defer setSignalMask(setSignalMask(^signalSet(0)))
	_ = unix.Tgkill(os.Getpid(), unix.Gettid(), signal) // We may always signal ourselves.
	var previous sigaction
	swapAction(signal, new(sigaction), &previous)
	defer swapAction(signal, &previous, nil)
	setSignalMask(^only(signal))
}

// witnessMemory is all that the witness touches.
var witnessMemory struct {
	name   [16]byte
	word   [1]byte
	wanted signalSet
	noWait unix.Timespec
}

// forkWitness starts a [witness] that answers on theirs. A Go program cannot keep
// signals blocked, so this is a bare fork, which never enters the runtime.
func forkWitness(ours, theirs int) (pid int, err error) {
	copy(witnessMemory.name[:], "signal-witness") // Nobody will signal it by that name.
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	defer setSignalMask(setSignalMask(^signalSet(0)))
	child, errno := forkAndWitness(uintptr(ours), uintptr(theirs))
	if errno != 0 {
		return 0, errno
	}
	return int(child), nil
}

// forkAndWitness returns only in the parent. For each signal number that the
// child reads, it takes that signal if it is pending, and writes the result.
//
//go:nosplit
//go:norace
//go:nocheckptr
func forkAndWitness(ours, theirs uintptr) (uintptr, syscall.Errno) {
	child, _, errno := syscall.RawSyscall6(unix.SYS_CLONE, uintptr(unix.SIGCHLD), 0, 0, 0, 0, 0)
	if child != 0 || errno != 0 {
		return child, errno
	}
	m := &witnessMemory
	rawCall(unix.SYS_CLOSE, ours, 0, 0, 0)
	rawCall(unix.SYS_PRCTL, unix.PR_SET_NAME, uintptr(unsafe.Pointer(&m.name)), 0, 0)
	for rawCall(unix.SYS_READ, theirs, uintptr(unsafe.Pointer(&m.word)), 1, 0) == 1 {
		m.wanted = 1 << (m.word[0] - 1)
		m.word[0] = byte(rawCall(unix.SYS_RT_SIGTIMEDWAIT,
			uintptr(unsafe.Pointer(&m.wanted)), 0, uintptr(unsafe.Pointer(&m.noWait)), unsafe.Sizeof(m.wanted)))
		rawCall(unix.SYS_WRITE, theirs, uintptr(unsafe.Pointer(&m.word)), 1, 0)
	}
	for {
		rawCall(unix.SYS_EXIT_GROUP, 0, 0, 0, 0)
	}
}

// rawCall takes pointers only to globals, which never move.
//
//go:nosplit
//go:norace
func rawCall(number, a, b, c, d uintptr) uintptr {
	result, _, _ := syscall.RawSyscall6(number, a, b, c, d, 0, 0)
	return result
}
