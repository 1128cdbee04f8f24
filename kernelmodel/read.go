package kernelmodel

import (
	"syscall"

	"github.com/binderfuse/binderfuse/kernelmodel/uapi"
)

const (
	// itemRoom is the space that a read needs before it takes any item.
	itemRoom = wordSize + uapi.SizeofTransactionData + 8
	// pageSize is the smallest unit in which memory can be unwritable.
	pageSize = 4096
)

// A returnWriter gathers what a read returns, so that it costs one copy.
//
// Linux's binder_thread_read stores each word as it goes, and so notices a bad
// buffer before it sleeps or takes a second item. To do the same, the writer holds
// words back only while they fall in pages that an earlier copy has proved writable.
type returnWriter struct {
	start     uapi.Addr // where pending goes
	pending   []byte
	faulted   bool
	available bool // whether this read may take the proc's work

	// After a call's descriptors could not be installed, binder_thread_read goes
	// on with ENOMEM still in a variable. A nonblocking retry returns that, and so
	// does node work, unless it starts with BR_INCREFS. Both are kept here.
	staleError, staleErrorHit bool

	provenStart, provenEnd uapi.Addr
}

func (w *returnWriter) position() uapi.Addr { return w.start + uapi.Addr(len(w.pending)) }

func (w *returnWriter) mayHoldBack() bool {
	return len(w.pending) == 0 ||
		len(w.pending) < pageSize && w.provenStart <= w.start && w.position() <= w.provenEnd
}

// store copies the pending words to the client. It runs without the lock.
func (w *returnWriter) store(caller Caller) {
	if len(w.pending) == 0 {
		return
	}
	end := w.position()
	if caller.Write(w.start, w.pending) {
		w.provenStart, w.provenEnd = w.start&^(pageSize-1), (end+pageSize-1)&^(pageSize-1)
	} else {
		w.faulted, w.provenEnd = true, 0
	}
	w.start, w.pending = end, w.pending[:0]
}

// emit adds a word to the read. The caller appends its payload to t.output.pending.
func (t *thread) emit(word uapi.Return) {
	t.countReturn(word)
	t.output.pending = word.Append(t.output.pending)
}

func (t *thread) emitCookie(word uapi.Return, cookie uapi.Cookie) {
	t.emit(word)
	t.output.pending = le.AppendUint64(t.output.pending, uint64(cookie))
}

func (t *thread) flush() {
	if len(t.output.pending) > 0 && !t.outside(func() { t.output.store(t.caller) }) {
		t.output.faulted = true
	}
}

// writable reports whether the words so far have gone, or will go, to the client.
func (t *thread) writable() bool {
	if !t.output.mayHoldBack() {
		t.flush()
	}
	return !t.output.faulted
}

func (t *thread) startRead() {
	out := &t.output
	out.start, out.pending = t.counters.ReadBuffer+uapi.Addr(t.counters.ReadConsumed), out.pending[:0]
	out.faulted, out.staleError, out.staleErrorHit = false, false, false
	if t.counters.ReadConsumed == 0 {
		out.pending = uapi.BRNoop.Append(out.pending)
	}
	if !t.writable() {
		t.endRead(syscall.EFAULT)
		return
	}
	t.awaitWork()
}

func (t *thread) awaitWork() {
	t.output.available = t.available()
	if t.output.available {
		t.caller.SetNice(t.proc.defaultNice)
	}
	t.looper |= LooperWaiting
	t.readOrSleep()
}

func (t *thread) readOrSleep() {
	switch {
	case t.proc.closing:
		t.endRead(syscall.EBADF)
	case t.hasWork(t.output.available) && t.output.staleError && t.caller.Nonblocking():
		t.endRead(syscall.ENOMEM)
	case t.hasWork(t.output.available):
		t.looper &^= LooperWaiting
		t.output.staleError = false
		t.readItems()
	case t.caller.Nonblocking():
		t.endRead(syscall.EAGAIN)
	case t.caller.Interrupted():
		t.endRead(syscall.EINTR)
	default:
		if t.output.available {
			t.proc.idle.pushFront(&t.inIdle)
		}
		t.sleep((*thread).afterSleep)
	}
}

// afterSleep lets a signal win over work that came at the same time, as
// binder_wait_for_work does.
func (t *thread) afterSleep() {
	if t.caller.Interrupted() {
		t.endRead(syscall.EINTR)
		return
	}
	t.readOrSleep()
}

func (t *thread) readItems() {
	base, out := t.counters.ReadBuffer, &t.output
	for t.writable() {
		queue := t.nextQueue()
		if queue == nil && out.position() == base+wordSize && !t.needReturn {
			t.ready = false
			t.continueWith((*thread).awaitWork)
			return
		}
		// Unsigned, so that a position past the end overruns as in binder_thread_read.
		if queue == nil || t.counters.ReadSize-uint64(out.position()-base) < itemRoom {
			break
		}
		item := queue.pop()
		if t.todo.empty() {
			t.ready = false
		}
		if item.deliver(t) {
			break
		}
	}
	if out.staleErrorHit {
		t.endRead(syscall.ENOMEM)
		return
	}
	t.endRead(0)
}

func (t *thread) nextQueue() *list[work] {
	switch {
	case !t.todo.empty():
		return &t.todo
	case t.output.available && !t.proc.todo.empty():
		return &t.proc.todo
	}
	return nil
}

func (t *thread) endRead(errno syscall.Errno) {
	p, out := t.proc, &t.output
	t.looper &^= LooperWaiting
	t.flush()
	if errno == 0 && !out.faulted && !t.abandoned {
		t.counters.ReadConsumed = uint64(out.position() - t.counters.ReadBuffer)
		t.requestLooper()
	}
	if out.faulted {
		errno = syscall.EFAULT
	}
	// This thread may have been woken for the proc's work, and be leaving without
	// it. Pass the wake-up on, or it would be lost (binder_ioctl_write_read).
	if !p.todo.empty() {
		p.wake()
	}
	t.finishWriteRead(errno)
}

// requestLooper asks for another thread if the pool has none to spare and may
// grow. The request replaces the buffer's first word, wherever the read began
// (binder_thread_read). Only one request is open at a time, or every read before
// the new thread's start would ask for another.
func (t *thread) requestLooper() {
	p := t.proc
	if p.requested == 0 && p.idle.empty() && p.started < p.maxThreads && t.isLooper() {
		p.requested++
		t.output.start = t.counters.ReadBuffer
		t.emit(uapi.BRSpawnLooper)
		t.flush()
	}
}
