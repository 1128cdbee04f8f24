package kernelmodel

import (
	"slices"
	"syscall"

	"github.com/binderfuse/binderfuse/kernelmodel/uapi"
)

// Looper is what a thread has told the driver about its role.
type Looper uint8

// The looper bits, with Linux's values.
const (
	LooperRegistered Looper = 1 << iota
	LooperEntered
	LooperExited
	LooperInvalid
	LooperWaiting
	LooperPoll
)

// A thread is the driver's record of one thread id within one proc.
type thread struct {
	driver    *Driver
	proc      *Proc
	id        TID
	inIdle    link[*thread]
	inPollers link[*thread]

	looper     Looper
	needReturn bool           // makes a read return instead of sleeping
	stack      []*transaction // the sync calls that it has sent or read, oldest first
	todo       list[work]
	ready      bool // todo holds something worth waking for
	dead       bool
	visits     uint32 // counts its ioctls and polls; see Proc.dropEndedThreads

	returnError errorSlot // a failure to send; stops the write loop until read
	replyError  errorSlot // a failure of a call already sent
	extended    uapi.ExtendedError

	ioctlState
}

// thread finds or makes the record for tid. At the limit, it lets go of the lock.
func (p *Proc) thread(tid TID) (*thread, syscall.Errno) {
	d := p.driver
	if len(p.threads) >= d.limits.ThreadsPerProc && p.threads[tid] == nil {
		p.dropEndedThreads()
	}
	if p.closing {
		return nil, syscall.EBADF
	}
	if t := p.threads[tid]; t != nil {
		t.visits++
		return t, 0
	}
	if d.atLimit(p.party(), len(p.threads), d.limits.ThreadsPerProc, "threads for each open") {
		return nil, syscall.ENOMEM
	}
	// As in binder_get_thread_ilocked, a read in a thread's first ioctl does not sleep.
	t := &thread{driver: d, proc: p, id: tid, needReturn: true, extended: noExtendedError}
	t.inIdle.value, t.inPollers.value, t.inRunnable.value = t, t, t
	t.returnError.link.value, t.replyError.link.value = &t.returnError, &t.replyError
	p.threads[tid] = t
	d.stats.threads.add()
	return t, 0
}

var noExtendedError = uapi.ExtendedError{Command: uapi.BROK}

// available reports whether the thread may take the proc's work. One that is inside
// a call may not: the stranger's call would lie on its stack, and take the next reply.
func (t *thread) available() bool { return len(t.stack) == 0 && t.todo.empty() }

func (t *thread) hasWork(available bool) bool {
	return t.ready || t.needReturn || available && !t.proc.todo.empty()
}

func (t *thread) isLooper() bool { return t.looper&(LooperRegistered|LooperEntered) != 0 }

// enqueue gives the thread work and wakes it. Work that should wait for
// something else to wake the thread goes straight on t.todo.
func (t *thread) enqueue(w *link[work]) {
	t.todo.pushBack(w)
	t.ready = true
	t.wake()
}

// wake rouses the thread from a read or from poll.
func (t *thread) wake() {
	if t.looper&LooperWaiting != 0 {
		t.resume()
	}
	switch {
	case t.looper&LooperPoll == 0:
	case t.caller != nil:
		t.pollDue = true // This ioctl will most likely take the work itself.
	default:
		t.driver.polls.pushBack(&t.proc.inPolls)
	}
}

// top returns the newest call on the stack, or nil.
func (t *thread) top() *transaction {
	if len(t.stack) == 0 {
		return nil
	}
	return t.stack[len(t.stack)-1]
}

// pop takes a call off the stack. It is the top one, except for a client that
// interleaves calls in a way that would crash Linux.
func (t *thread) pop(call *transaction) {
	for i := len(t.stack) - 1; i >= 0; i-- {
		if t.stack[i] == call {
			t.stack = slices.Delete(t.stack, i, i+1)
			return
		}
	}
}

// exit removes the record, and fails the calls that wait on it. Those deeper in
// the stack fail only when the calls made on their behalf have ended, or
// a caller would read an error while it serves a nested call (binder_thread_release).
func (t *thread) exit() {
	delete(t.proc.threads, t.id)
	t.inPollers.unlink()
	t.dead = true
	t.driver.stats.threads.remove()

	serving := t.top()
	if serving != nil && serving.receiver != t {
		serving = nil
	}
	for _, call := range t.stack {
		if call.receiver == t {
			call.loseReceiver()
		} else {
			call.sender = nil
		}
	}
	t.stack = nil
	if serving != nil {
		serving.fail(uapi.BRDeadReply)
	}
	discardAll(&t.todo)
}

func (t *thread) registerLooper() {
	p := t.proc
	switch {
	case t.looper&LooperEntered != 0:
		t.looper |= LooperInvalid
		t.misuse("BC_REGISTER_LOOPER after BC_ENTER_LOOPER")
	case p.requested == 0:
		t.looper |= LooperInvalid
		t.misuse("BC_REGISTER_LOOPER without BR_SPAWN_LOOPER")
	default:
		p.requested--
		p.started++
	}
	t.looper |= LooperRegistered
}

func (t *thread) enterLooper() {
	if t.looper&LooperRegistered != 0 {
		t.looper |= LooperInvalid
		t.misuse("BC_ENTER_LOOPER after BC_REGISTER_LOOPER")
	}
	t.looper |= LooperEntered
}

func (t *thread) party() Party {
	party := t.proc.party()
	party.TID = t.id
	return party
}
