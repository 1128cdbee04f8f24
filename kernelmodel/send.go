package kernelmodel

import (
	"math"
	"syscall"
	"time"

	"github.com/binderfuse/binderfuse/kernelmodel/uapi"
)

// A failure is why a transaction was not sent: the word that says so, the
// number for the extended error, and for a client's mistake, a description.
type failure struct {
	word    uapi.Return
	errno   syscall.Errno
	mistake string
}

func (f failure) failed() bool { return f.word != 0 }

func failedReply(errno syscall.Errno) failure { return failure{word: uapi.BRFailedReply, errno: errno} }
func deadReply(errno syscall.Errno) failure   { return failure{word: uapi.BRDeadReply, errno: errno} }

func mistake(errno syscall.Errno, what string) failure {
	return failure{uapi.BRFailedReply, errno, what}
}

// A sending is one attempt to send a transaction, and what it holds meanwhile.
type sending struct {
	*transaction
	thread    *thread
	request   uapi.TransactionData
	extraSize uint64 // of the scatter-gather area

	to       *Proc        // pinned
	node     *node        // held, for a call
	answered *transaction // taken off the stack, for a reply
	suspect  bool         // of oneway spam
	filled   bool
	faulted  bool
	note     string // of its fault
}

// send runs BC_TRANSACTION, BC_REPLY and their scatter-gather forms.
func (t *thread) send(request uapi.TransactionData, reply bool, extraSize uint64) {
	s := sending{transaction: t.newTransaction(request, reply), thread: t, request: request, extraSize: extraSize}
	t.extended = uapi.ExtendedError{ID: uint32(s.info.ID), Command: uapi.BROK}
	if f := s.attempt(); f.failed() {
		if t.abandoned {
			s.answered = nil
		}
		s.abort(f)
	}
	t.inHand = nil
	t.payload.reset()
	if s.node != nil {
		s.node.unhold()
	}
	if s.to != nil {
		s.to.unpin()
	}
}

func (s *sending) attempt() failure {
	if f := s.findTarget(); f.failed() {
		return f
	}
	if f := s.reserve(); f.failed() {
		return f
	}
	if f := s.fill(); f.failed() {
		return f
	}
	return s.dispatch()
}

func (t *thread) newTransaction(request uapi.TransactionData, reply bool) *transaction {
	d := t.driver
	x := d.transactions.get()
	x.link.value, x.origin = x, t.proc
	x.info = Transaction{
		ID:          d.nextID(),
		Kind:        Call,
		From:        t.party(),
		Handle:      uapi.Handle(request.Target),
		Code:        request.Code,
		Flags:       request.Flags,
		DataSize:    request.DataSize,
		OffsetsSize: request.OffsetsSize,
		Sent:        time.Now(),
	}
	if reply {
		x.info.Kind = Reply
	} else if request.Flags&uapi.TFOneWay != 0 {
		x.info.Kind = Oneway
	}
	if top := t.top(); top != nil && top.receiver == t {
		x.info.Serving = top.info.ID
	}
	if x.sync() { // The others are bounded by their buffers.
		t.proc.records++
	}
	d.stats.transactions.add()
	return x
}

func (s *sending) findTarget() failure {
	if s.info.Kind == Reply {
		return s.findCaller()
	}
	if f := s.findNode(); f.failed() {
		return f
	}
	if s.sync() {
		return s.findWaitingThread()
	}
	return failure{}
}

func (s *sending) aimAt(p *Proc) {
	s.to, s.info.To = p, p.party()
	p.pin()
}

func (s *sending) aimAtThread(t *thread) { s.receiver, s.info.To.TID = t, t.id }

func (s *sending) findNode() failure {
	p := s.origin
	n := p.context.manager
	if s.info.Handle != uapi.ContextManager {
		r := p.refs.find(s.info.Handle, strong)
		if r == nil {
			return mistake(syscall.EINVAL, "call to a bad handle")
		}
		n = r.node
	}
	if n == nil || n.owner == nil {
		return deadReply(syscall.EINVAL)
	}
	n.hold()
	n.raiseLocal(strong) // The buffer takes this count over, so the target outlives the caller's handle.
	s.node, s.info.Node = n, n.id
	s.aimAt(n.owner)
	// binder_transaction compares opens for any handle, but pids for handle 0.
	if n.owner == p || s.info.Handle == uapi.ContextManager && n.owner.pid == p.pid {
		return mistake(syscall.EINVAL, "call to its own process")
	}
	return failure{}
}

// findWaitingThread aims a nested call at the thread of the target that is
// already waiting further up the chain. Else a callback to a process with no
// free thread would wait for the very thread that waits for it.
func (s *sending) findWaitingThread() failure {
	t := s.thread
	if !t.todo.empty() {
		if _, unread := t.todo.head.value.(*transaction); unread {
			return mistake(syscall.EPROTO, "call while a transaction is unread")
		}
	}
	if top := t.top(); top != nil && top.receiver != t {
		return mistake(syscall.EPROTO, "call while another awaits its reply")
	}
	for call := t.top(); call != nil; call = call.parent {
		if call.sender != nil && call.sender.proc == s.to {
			s.aimAtThread(call.sender)
			break
		}
	}
	return failure{}
}

func (s *sending) findCaller() failure {
	t := s.thread
	call := t.top()
	if call == nil || call.receiver != t {
		return mistake(syscall.EPROTO, "reply with no call to answer")
	}
	t.pop(call)
	t.caller.SetNice(call.savedNice)
	s.info.Nice = call.savedNice
	// Popping a call that is not its sender's newest would corrupt that stack.
	if call.sender != nil && call.sender.top() != call {
		return mistake(syscall.EPROTO, "reply to a caller that has gone on to another call")
	}
	s.answered, t.inHand = call, call
	if call.sender == nil {
		return deadReply(0)
	}
	s.aimAt(call.sender.proc)
	s.aimAtThread(call.sender)
	return failure{}
}

// reserve takes room in the target's buffer.
func (s *sending) reserve() failure {
	t, to := s.thread, s.to
	if t.tooManyRecords() {
		return failedReply(syscall.ENOMEM)
	}
	var label []byte
	if s.node != nil && s.node.flags&uapi.NodeSecurityCtx != 0 {
		label = s.origin.process.Label()
	}
	var mapping Mapping
	var mapped bool
	present := t.outside(func() {
		s.euid = t.caller.OpenerEUID()
		if s.info.Kind != Reply {
			s.info.Nice = t.caller.Nice()
		}
		mapping, mapped = to.process.Mapping()
	})
	size, ok := totalSize(s.request.DataSize, s.request.OffsetsSize, s.extraSize, uint64(len(label)))
	switch {
	case s.extraSize > math.MaxUint64-uint64(align(len(label))):
		return mistake(syscall.EINVAL, "sizes overflow")
	case !mapped || to.dead || !present:
		return deadReply(syscall.ESRCH)
	case !ok:
		return mistake(syscall.EINVAL, "sizes overflow")
	}
	to.adopt(mapping)
	b := s.allocate(size)
	if b == nil {
		return failedReply(syscall.ENOSPC)
	}
	b.extraSize += align(len(label))
	if len(label) > 0 {
		at := align(b.dataSize) + align(b.offsetsSize) + align(int(s.extraSize))
		copy(b.memory(to)[at:], label)
		s.label = to.address(b.offset + at)
	}
	return failure{}
}

// fill copies the payload into the buffer, and translates its objects.
func (s *sending) fill() failure {
	t, b := s.thread, s.buffer
	pl := &t.payload
	pl.prepare(s)
	var flaw failure
	present := t.outside(func() { flaw = pl.load() })
	s.files, s.filesFor = pl.files, s.to
	if s.to.dead || !present {
		return deadReply(0)
	}
	// An error in an object comes before a flaw further on.
	for i := range pl.objects {
		if f := s.translate(&pl.objects[i], b); f.failed() {
			return f
		}
	}
	s.filled = !flaw.failed()
	return flaw
}

func (s *sending) acceptsFDs() bool {
	if s.node == nil {
		return s.answered.info.Flags&uapi.TFAcceptFDs != 0
	}
	return s.node.flags&uapi.NodeAcceptsFDs != 0
}

// dispatch queues the transaction for its target, and the completion for its sender.
// The target may have frozen or died during the copy, so that is checked only now.
func (s *sending) dispatch() failure {
	t, to := s.thread, s.to
	fault := s.fault()
	frozen := s.info.Kind != Reply && (to.frozen || fault.Word == uapi.BRFrozenReply)
	if to.frozen && s.info.Kind != Reply {
		to.gotSync, to.gotOneway = to.gotSync || s.sync(), to.gotOneway || !s.sync()
	}
	switch {
	case frozen && s.sync():
		return failure{word: uapi.BRFrozenReply}
	case fault.Word != 0 && fault.Word != uapi.BRFrozenReply:
		return failure{word: fault.Word, errno: fault.Errno}
	case s.receiver != nil && s.receiver.dead:
		return deadReply(0)
	case fault.Answer != nil && s.info.Kind != Reply:
		return s.answerInstead(fault.Answer)
	}
	s.target = to
	to.outstanding++
	t.driver.stats.log.add(LogEntry{Transaction: s.info})
	s.report(Sent, failure{})
	switch s.info.Kind {
	case Call:
		// The completion wakes nobody, so that the caller reads it with the reply, in one
		// ioctl (binder_enqueue_deferred_thread_work_ilocked). It is queued, and the call
		// is on the stack, before the target can run: no reply can overtake either.
		t.todo.pushBack(t.proc.newCompletion(uapi.BRTransactionComplete))
		s.sender, s.parent = t, t.top()
		t.stack = append(t.stack, s.transaction)
		s.routeAfter(fault.Delay)
	case Oneway:
		t.enqueue(t.proc.newCompletion(s.onewayCompletion(frozen)))
		s.queueOneway(fault.Delay)
	case Reply:
		t.enqueue(t.proc.newCompletion(uapi.BRTransactionComplete))
		s.receiver.pop(s.answered)
		s.answered.free()
		s.routeAfter(fault.Delay)
	}
	return failure{}
}

// abort undoes a failed attempt, and tells whoever is waiting.
func (s *sending) abort(f failure) {
	t, d := s.thread, s.thread.driver
	if f.mistake != "" {
		t.misuse("transaction %d: %s", s.info.ID, f.mistake)
	}
	entry := LogEntry{Transaction: s.info, Word: f.word, Errno: f.errno}
	d.stats.log.add(entry)
	d.stats.failures.add(entry)
	s.report(Rejected, f)
	if b := s.buffer; b != nil {
		s.to.undoBuffer(b)
	} else if s.node != nil {
		s.node.lowerLocal(strong)
	}
	extended := uapi.ExtendedError{ID: uint32(s.info.ID), Command: f.word, Param: -int32(f.errno)}
	s.free()
	if s.answered == nil {
		t.extended = extended
		t.returnError.fill(t, f.word)
		return
	}
	// A failed reply is the caller's problem, or it would wait for ever. The replier
	// reads a plain completion, and an error that the caller has not fetched stays
	// (binder_set_txn_from_error).
	if caller := s.answered.sender; caller != nil && caller.extended.Command == uapi.BROK {
		caller.extended = extended
	}
	t.returnError.fill(t, uapi.BRTransactionComplete)
	s.answered.fail(f.word)
}
