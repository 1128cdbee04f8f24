package remote

import (
	"errors"
	"fmt"
	"runtime"
	"sync"
	"time"

	"golang.org/x/sys/unix"
)

// ErrTraced reports that a debugger has the thread already.
var ErrTraced = errors.New("the thread is being traced")

// attach makes the calling thread the tracer of another, which does not notice.
func attach(tid int) error {
	err := ptrace(unix.PTRACE_SEIZE, tid, 0)
	if err == nil {
		return nil
	}
	if info, _ := status(tid); info.number("TracerPid", 10) != 0 {
		return ErrTraced
	}
	return fmt.Errorf("ptrace: %w", err)
}

// A turn lets only one of our threads at a time trace a given thread, since Linux allows no more.
type turn struct {
	tid   int
	users int // guarded by turns

	sync.Mutex
	holder *Tracee // set while the thread is held; its tracer then does the work of asTracer too
}

var turns = struct {
	sync.Mutex
	byTID map[int]*turn
}{byTID: map[int]*turn{}}

// turnOf returns the record that all who trace a thread share, until they call leave.
func turnOf(tid int) *turn {
	turns.Lock()
	defer turns.Unlock()
	t := turns.byTID[tid]
	if t == nil {
		t = &turn{tid: tid}
		turns.byTID[tid] = t
	}
	t.users++
	return t
}

func (t *turn) leave() {
	turns.Lock()
	defer turns.Unlock()
	t.users--
	if t.users == 0 {
		delete(turns.byTID, t.tid)
	}
}

// asTracer calls do on a thread of ours that traces the given one. It does not stop that thread.
func asTracer(tid int, do func()) error {
	t := turnOf(tid)
	defer t.leave()
	t.Lock()
	defer t.Unlock()
	if t.holder != nil {
		return t.holder.do(func() error { do(); return nil })
	}
	// PTRACE_DETACH works only on a stopped thread, but the end of its tracer frees any.
	var err error
	tracer := make(chan int)
	go OnSpareThread(func() {
		err = attach(tid)
		if err == nil {
			do()
		}
		tracer <- unix.Gettid()
	})
	awaitEnd(<-tracer)
	return err
}

// awaitEnd waits for one of our threads that is about to end.
func awaitEnd(tid int) {
	for IsOwnThread(tid) {
		pause := unix.NsecToTimespec(int64(10 * time.Microsecond)) // The runtime's timers are too coarse.
		_ = unix.Nanosleep(&pause, nil)
	}
}

// OnSpareThread calls do on a thread that ends with the calling goroutine, so
// that nothing else ever runs on it. That is never the main thread, which cannot
// end, and whose seccomp filters /proc shows as the process's.
func OnSpareThread(do func()) {
	runtime.LockOSThread()
	if unix.Gettid() != ownPID {
		do()
		return
	}
	defer runtime.UnlockOSThread()
	done := make(chan struct{})
	go OnSpareThread(func() {
		defer close(done)
		do()
	})
	<-done
}
