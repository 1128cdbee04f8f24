package remote

import (
	"errors"
	"fmt"
	"math"
	"runtime"
	"slices"
	"sync/atomic"

	"golang.org/x/sys/unix"
)

var errUnknownABI = errors.New("the thread uses an unsupported system call convention")

// A Tracee is a thread that we hold between the end of a system call and its
// own next instruction, so that it can make system calls for us.
type Tracee struct {
	tid      int
	turn     *turn
	requests chan func() // ptrace obeys only the thread that attached
	done     chan struct{}
	over     atomic.Bool // released or reaped, so that the id may be another's

	stopped bool
	saved   registers
	abi     *abi
}

// An abi is a system call convention.
type abi struct {
	arch        uint32
	pointerSize int

	mmap, munmap, fcntl, close, ioctl             uint64
	socket, socketpair, connect, sendmsg, recvmsg uint64
}

var nativeABI = abi{
	nativeArch, 8,
	unix.SYS_MMAP, unix.SYS_MUNMAP, unix.SYS_FCNTL, unix.SYS_CLOSE, unix.SYS_IOCTL,
	unix.SYS_SOCKET, unix.SYS_SOCKETPAIR, unix.SYS_CONNECT, unix.SYS_SENDMSG, unix.SYS_RECVMSG,
}

// Seize takes hold of a thread that waits, uninterruptibly, for an answer from
// us. Once it is attached, Seize calls answer. If that has happened, the
// result is not nil even beside an error, and needs [Tracee.Release].
func Seize(tid int, answer func()) (*Tracee, error) {
	t := &Tracee{tid: tid, turn: turnOf(tid), requests: make(chan func()), done: make(chan struct{})}
	t.turn.Lock()
	defer t.turn.Unlock()
	go t.serve()
	err := t.do(func() error {
		if err := attach(tid); err != nil {
			return err
		}
		t.turn.holder = t
		_ = unix.PtraceInterrupt(tid) // If it has died, awaitStop will say so.
		answer()
		return t.awaitStop()
	})
	if t.turn.holder != t {
		t.end()
		return nil, err
	}
	return t, err
}

func (t *Tracee) end() {
	close(t.requests)
	t.turn.leave()
}

func (t *Tracee) serve() {
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	for request := range t.requests {
		request()
		t.done <- struct{}{}
	}
}

func (t *Tracee) do(request func() error) (err error) {
	t.requests <- func() { err = request() }
	<-t.done
	return err
}

func ptrace(request, tid int, data uintptr) error {
	if _, _, errno := unix.Syscall6(unix.SYS_PTRACE, uintptr(request), uintptr(tid), 0, data, 0, 0); errno != 0 {
		return errno
	}
	return nil
}

// wait returns the thread's next stop, or ESRCH if it has ended.
func (t *Tracee) wait() (unix.WaitStatus, error) {
	for {
		var status unix.WaitStatus
		_, err := unix.Wait4(t.tid, &status, unix.WALL, nil)
		switch {
		case errors.Is(err, unix.EINTR):
		case err != nil || !status.Stopped():
			return 0, unix.ESRCH
		default:
			return status, nil
		}
	}
}

func (t *Tracee) awaitStop() (err error) {
	if _, err := t.wait(); err != nil {
		return err
	}
	if err := t.saved.load(t.tid); err != nil {
		return err
	}
	t.stopped = true
	t.abi, err = t.saved.abi(t.tid)
	return err
}

// borrow lets calls use t.syscall, and then puts the thread back as it was.
func (t *Tracee) borrow(calls func() error) error {
	// A seccomp filter of its own might kill it for our calls.
	return t.borrowWith(unix.PTRACE_O_SUSPEND_SECCOMP, calls)
}

// borrowWith is borrow with further ptrace options, if we may have them.
func (t *Tracee) borrowWith(wanted int, calls func() error) error {
	return t.do(func() error {
		// If we die meanwhile, the thread must not run on with our registers.
		const options = unix.PTRACE_O_TRACESYSGOOD | unix.PTRACE_O_EXITKILL
		if unix.PtraceSetOptions(t.tid, options|wanted) != nil {
			if err := unix.PtraceSetOptions(t.tid, options); err != nil {
				return err
			}
		}
		mask, err := blockSignals(t.tid, math.MaxUint64)
		if err == nil {
			err = calls()
			// These fail only if the thread was killed.
			_ = t.saved.store(t.tid)
			_, _ = blockSignals(t.tid, mask)
			_ = unix.PtraceSetOptions(t.tid, 0)
		}
		return err
	})
}

// syscall has the thread run the instruction that brought it here once more.
func (t *Tracee) syscall(number uint64, args ...uint64) (uint64, error) {
	var six [6]uint64
	copy(six[:], args)
	regs := t.saved
	regs.prepareCall(t.abi, number, six)
	if err := regs.store(t.tid); err != nil {
		return 0, err
	}
	if err := t.runToSyscallStop(); err != nil {
		return 0, err
	}
	// Another thread could have rewritten the instruction, to slip a call of
	// its own past the seccomp filter that we have suspended.
	if entry, err := enteredSyscall(t.tid); err != nil {
		return 0, err
	} else if !t.abi.matches(entry, number, six) {
		_ = unix.Kill(t.tid, unix.SIGKILL)
		return 0, unix.ESRCH
	}
	if err := t.runToSyscallStop(); err != nil {
		return 0, err
	}
	if err := regs.load(t.tid); err != nil {
		return 0, err
	}
	const maxErrno = 4095
	result := regs.result(t.abi)
	if result < 0 && result >= -maxErrno {
		return 0, unix.Errno(-result)
	}
	return t.abi.word(uint64(result)), nil
}

// word cuts a value to the size of a register.
func (a *abi) word(value uint64) uint64 { return value & (math.MaxUint64 >> (64 - 8*a.pointerSize)) }

func (a *abi) matches(entry syscallEntry, number uint64, args [6]uint64) bool {
	return entry.arch == a.arch && entry.number == number &&
		slices.EqualFunc(entry.args[:], args[:], func(got, want uint64) bool { return a.word(got) == a.word(want) })
}

func (t *Tracee) runToSyscallStop() error {
	const syscallStop = unix.SIGTRAP | 0x80
	forward := unix.Signal(0)
	for {
		if err := unix.PtraceSyscall(t.tid, int(forward)); err != nil {
			return err
		}
		status, err := t.wait()
		forward = 0
		switch {
		case err != nil:
			return err
		case status.StopSignal() == syscallStop:
			return nil
		case status>>16 == unix.PTRACE_EVENT_STOP:
			// Its process is being stopped. It will join in when released.
		case status.StopSignal() == unix.SIGSTOP:
			forward = unix.SIGSTOP
		default:
			return fmt.Errorf("the thread's system call raised %v", status.StopSignal())
		}
	}
}

// RepeatIoctl makes an ioctl with a readable argument, and returns its error.
func (t *Tracee) RepeatIoctl(fd, request uint64) error {
	return t.borrow(func() error {
		_, err := t.syscall(t.abi.ioctl, fd, request, t.saved.stackPointer())
		return err
	})
}

// CloseFDs closes descriptors of the thread.
func (t *Tracee) CloseFDs(fds []int) {
	_ = t.borrow(func() error { t.closeFDs(fds...); return nil })
}

func (t *Tracee) closeFDs(fds ...int) {
	for _, fd := range fds {
		_, _ = t.syscall(t.abi.close, uint64(fd)) // The number is free whatever it says.
	}
}

// ReapIfDead lets the parent of a thread that was killed while held hear of
// that, and reports whether it was. Any goroutine may call it, at any time.
func (t *Tracee) ReapIfDead() bool {
	if !t.over.Load() && Ended(t.tid) {
		if pid, _ := unix.Wait4(t.tid, nil, unix.WALL|unix.WNOHANG, nil); pid == t.tid {
			t.over.Store(true)
			return true
		}
	}
	return false
}

// Release lets the thread go on, with errno as the result of its system call.
func (t *Tracee) Release(errno unix.Errno) {
	t.release(func() { t.saved.setResult(-int64(errno)) })
}

// Restart lets the thread go on by making its ioctl again. fd is the ioctl's
// first argument, which on some machines the result has overwritten.
func (t *Tracee) Restart(fd int) {
	t.release(func() { t.saved.prepareRestart(fd) })
}

func (t *Tracee) release(prepare func()) {
	defer t.end()
	t.turn.Lock()
	defer t.turn.Unlock()
	t.turn.holder = nil
	if t.over.Swap(true) {
		return
	}
	_ = t.do(func() error {
		if t.stopped {
			prepare()
			_ = t.saved.store(t.tid) // If it was killed, the next step handles that.
		}
		// Its parent hears of its death only after we have.
		for unix.PtraceDetach(t.tid) != nil {
			if _, err := t.wait(); err != nil {
				return err
			}
		}
		return nil
	})
}
