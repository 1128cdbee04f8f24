package kernelmodel

import (
	"errors"
	"time"

	"github.com/binderfuse/binderfuse/kernelmodel/uapi"
)

// A transaction is a call or a reply, from when it is sent until it is read
// or, for a sync call, answered.
type transaction struct {
	link link[work]
	info Transaction // what observers see; the fields below are the live links

	origin   *Proc
	euid     uapi.UID
	sender   *thread      // of a sync call, while it lives
	parent   *transaction // the call that the sender was serving
	target   *Proc        // nil once the receiver has died
	receiver *thread      // once known

	buffer    *buffer // nil once freed
	label     uapi.Addr
	files     []sentFile
	filesFor  *Proc     // whose limits they count against
	savedNice Nice      // the receiver's, before it read the call
	adjusted  bool      // savedNice is set
	due       time.Time // when the injected delay of a waiting oneway call ends
}

// A sentFile is a file in flight, and the place in the buffer for its number.
type sentFile struct {
	file    File
	offset  int
	inArray bool // the driver closes those of an FDA when the buffer is freed
}

func (x *transaction) sync() bool { return x.info.Kind == Call }

// route hands the transaction to the thread that is to read it, or failing
// that to the proc. An idle thread is chosen here and now: were it only woken, a
// second call could count on the same thread while another slept on.
func (x *transaction) route() {
	to := x.receiver
	if to == nil && !x.target.idle.empty() {
		to = x.target.idle.pop()
	}
	if to != nil {
		to.enqueue(&x.link)
	} else {
		x.target.enqueue(&x.link)
	}
}

// routeAfter is route, held back by an injected delay.
func (x *transaction) routeAfter(delay time.Duration) {
	if delay <= 0 {
		x.route()
		return
	}
	d := x.origin.driver
	time.AfterFunc(delay, func() {
		d.mu.Lock()
		defer d.settle()
		if x.target.dead || x.receiver != nil && x.receiver.dead {
			x.discard()
		} else {
			x.route()
		}
	})
}

// deliver has t read the transaction.
func (x *transaction) deliver(t *thread) bool {
	t.inHand = x
	defer func() { t.inHand = nil }()
	x.adjustNice(t)
	if err := x.installFiles(t); t.abandoned {
		return true
	} else if err != nil {
		return x.refuse(t, err)
	}
	b := x.buffer
	t.output.staleError = false
	x.encode(t)
	x.info.To.TID = t.id
	x.reportReceived()
	b.delivering = true
	present := t.outside(func() {
		t.proc.process.Publish(b.offset, b.size)
		t.output.store(t.caller)
	})
	// Another thread can see the address as soon as it is stored, and free the buffer
	// before we have the lock back. That counts only if the delivery goes through.
	freeWanted := b.freeWanted
	b.delivering, b.freeWanted = false, false
	if !present {
		return true
	}
	if t.output.faulted {
		x.drop(uapi.BRFailedReply)
		return true
	}
	b.delivered = true
	if x.sync() {
		x.receiver = t
		t.stack = append(t.stack, x)
	} else {
		x.free()
	}
	t.inHand = nil
	if freeWanted {
		t.free(b)
	}
	return true
}

func (x *transaction) encode(t *thread) {
	p, b := t.proc, x.buffer
	data := uapi.TransactionData{
		Code:        x.info.Code,
		Flags:       x.info.Flags,
		SenderEUID:  p.process.UIDOf(x.euid),
		DataSize:    x.info.DataSize,
		OffsetsSize: x.info.OffsetsSize,
		Data:        p.address(b.offset),
		Offsets:     p.address(b.offset + align(b.dataSize)),
	}
	if b.node != nil {
		data.Target, data.Cookie = uint64(b.node.ptr), b.node.cookie
	}
	if x.sender != nil {
		data.SenderPID = p.process.PIDOf(x.origin.process)
	}
	switch {
	case x.info.Kind == Reply:
		t.emit(uapi.BRReply)
	case x.label != 0:
		t.emit(uapi.BRTransactionSecCtx)
	default:
		t.emit(uapi.BRTransaction)
	}
	t.output.pending = data.Append(t.output.pending)
	if x.label != 0 {
		t.output.pending = le.AppendUint64(t.output.pending, uint64(x.label))
	}
}

// adjustNice gives the reader of a call the caller's priority, or the node's
// minimum if that is better.
func (x *transaction) adjustNice(t *thread) {
	n := x.buffer.node
	if n == nil {
		return
	}
	current := t.caller.Nice()
	if !x.adjusted {
		x.savedNice, x.adjusted = current, true
	}
	floor := Nice(n.flags & uapi.NodePriorityMask)
	wanted := min(current, floor)
	if x.sync() {
		wanted = min(x.info.Nice, floor)
	}
	if wanted != current {
		t.caller.SetNice(wanted)
	}
}

// installFiles gives t a descriptor for each file, and puts the numbers in the buffer.
func (x *transaction) installFiles(t *thread) (err error) {
	if len(x.files) == 0 {
		return nil
	}
	files := make([]File, len(x.files))
	for i, sent := range x.files {
		files[i] = sent.file
	}
	var fds []uapi.FD
	if !t.outside(func() { fds, err = t.caller.InstallFiles(files) }) || err != nil {
		return err
	}
	memory := x.buffer.memory(t.proc)
	for i, sent := range x.files {
		le.PutUint32(memory[sent.offset:], uint32(fds[i]))
		if sent.inArray {
			x.buffer.arrayFDs = append(x.buffer.arrayFDs, fds[i])
		}
	}
	x.closeFiles()
	return nil
}

// refuse deals with files that could not be installed, and reports whether the read ends.
// As after binder_apply_fd_fixups, the reader of a call never learns of it.
func (x *transaction) refuse(t *thread, cause error) bool {
	if errors.Is(cause, ErrNextIoctl) {
		t.todo.pushFront(&x.link)
		t.ready = true
		return true
	}
	b, reply := x.buffer, x.info.Kind == Reply
	x.drop(uapi.BRFailedReply)
	t.proc.releaseBuffer(b)
	t.output.staleError = !reply
	if reply {
		t.emit(uapi.BRFailedReply)
	}
	return reply
}

func (x *transaction) discard() { x.drop(uapi.BRDeadReply) }

// drop gives up on a transaction that was sent and will never be read.
// Its buffer stays allocated, as binder_cleanup_transaction leaves it.
func (x *transaction) drop(word uapi.Return) {
	if x.sync() {
		x.fail(word)
		return
	}
	x.reportFailed(word)
	x.free()
}

// fail ends a sync call with an error. If its sender is gone, so is the hope
// of answering the call which that sender was serving, and so on up the chain
// (binder_send_failed_reply). Else the first caller would wait for ever.
func (x *transaction) fail(word uapi.Return) {
	for x != nil {
		sender, parent := x.sender, x.parent
		x.reportFailed(word)
		if sender != nil {
			sender.pop(x)
			sender.replyError.fill(sender, word)
			parent = nil
		}
		x.free()
		x = parent
	}
}

func (x *transaction) loseReceiver() {
	x.target.lowerOutstanding()
	x.target, x.receiver = nil, nil
	x.detachBuffer()
}

func (x *transaction) detachBuffer() {
	if x.buffer != nil {
		x.buffer.transaction, x.buffer = nil, nil
	}
}

func (x *transaction) closeFiles() {
	if len(x.files) == 0 {
		return
	}
	files := x.files
	x.files = nil
	x.filesFor.refundFiles(len(files))
	x.origin.driver.later(func() {
		for _, sent := range files {
			_ = sent.file.Close() // Nobody is left to tell.
		}
	})
}

// free ends the transaction's life. Precondition: it is in no queue and on no stack.
func (x *transaction) free() {
	d := x.origin.driver
	if x.target != nil {
		x.target.lowerOutstanding()
	}
	x.detachBuffer()
	x.closeFiles()
	if x.sync() {
		x.origin.records--
	}
	d.stats.transactions.remove()
	d.transactions.put(x)
}

func (x *transaction) describe() Work {
	state := x.state()
	return Work{Kind: WorkTransaction, Transaction: &state}
}
