package kernelmodel

import (
	"syscall"
	"time"

	"github.com/binderfuse/binderfuse/kernelmodel/uapi"
)

// An Answer is a reply that a [Fault] gives in the target's place.
type Answer struct {
	Flags uapi.TransactionFlags // TF_STATUS_CODE for a bare status
	Data  []byte                // it can hold no objects
}

// answerInstead ends a call that its target is never to see. To the sender and
// to observers, the target has read it and, unless it is oneway, replied at once.
func (s *sending) answerInstead(answer *Answer) failure {
	t := s.thread
	if !s.sync() {
		s.swallow()
		t.enqueue(t.proc.newCompletion(uapi.BRTransactionComplete))
		s.free()
		return failure{}
	}
	reply, f := s.prepareAnswer(answer)
	if f.failed() {
		return f
	}
	s.swallow()
	t.payload.reset() // Else the reply would seem to have the call's objects.
	reply.target = t.proc
	t.proc.outstanding++
	t.driver.stats.log.add(LogEntry{Transaction: reply.info})
	reply.report(Sent, failure{})
	t.todo.pushBack(t.proc.newCompletion(uapi.BRTransactionComplete))
	reply.route()
	s.free()
	return failure{}
}

// prepareAnswer puts the reply in the sender's own buffer.
func (s *sending) prepareAnswer(answer *Answer) (*sending, failure) {
	t, d, size := s.thread, s.thread.driver, uint64(len(answer.Data))
	var mapping Mapping
	var mapped bool
	present := t.outside(func() { mapping, mapped = t.proc.process.Mapping() })
	if !mapped || !present || t.proc.dead {
		return nil, deadReply(syscall.ESRCH)
	}
	t.proc.adopt(mapping)

	x := d.transactions.get()
	d.stats.transactions.add()
	x.link.value, x.origin, x.euid = x, s.to, s.euid
	x.receiver, x.filesFor = t, t.proc
	x.info = Transaction{
		ID: d.nextID(), Serving: s.info.ID, Kind: Reply, From: s.info.To, To: s.info.From,
		Flags: answer.Flags, DataSize: size, Sent: time.Now(),
	}
	reply := &sending{transaction: x, thread: t, request: uapi.TransactionData{DataSize: size}, to: t.proc, answered: s.transaction, filled: true}
	total, _ := totalSize(size) // No slice is long enough to overflow.
	if reply.allocate(total) == nil {
		x.free()
		return nil, failedReply(syscall.ENOSPC)
	}
	copy(x.buffer.memory(t.proc), answer.Data)
	return reply, failure{}
}

// swallow reports the call as sent and received, and gives its buffer back.
func (s *sending) swallow() {
	d := s.thread.driver
	d.stats.log.add(LogEntry{Transaction: s.info})
	s.report(Sent, failure{})
	d.emit(Event{Kind: Received, Party: s.info.To, Transaction: s.info})
	s.to.undoBuffer(s.buffer)
}
