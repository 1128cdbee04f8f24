package kernelmodel

import (
	"fmt"
	"slices"
	"syscall"
	"time"

	"github.com/binderfuse/binderfuse/kernelmodel/uapi"
)

// A Party is a proc, or one of its threads.
type Party struct {
	Context string
	Proc    ProcID
	PID     uapi.PID
	TID     TID // 0 if not known
}

// TransactionKind tells calls from replies.
type TransactionKind uint8

// The kinds of transaction.
const (
	Call TransactionKind = iota + 1 // the sender waits for a reply
	Oneway
	Reply
)

// Transaction describes a call or a reply.
type Transaction struct {
	ID ID
	// Serving is the call that the sender was serving: for a reply, the one
	// that it answers. It is 0 if there was none.
	Serving     ID
	Kind        TransactionKind
	From, To    Party // To is zero if no target was found
	Node        ID    // the target of a call
	Handle      uapi.Handle
	Code        uapi.Code
	Flags       uapi.TransactionFlags
	Nice        Nice // the sender's
	DataSize    uint64
	OffsetsSize uint64
	Sent        time.Time
}

// EventKind is a kind of event, or several or-ed together.
type EventKind uint32

// The kinds of event. A transaction is either Rejected or Sent. Once Sent, it
// is Received or Failed; a call may also fail after it was received.
const (
	Opened EventKind = 1 << iota
	Released
	Frozen
	Thawed
	Sent
	Rejected
	Received
	Failed
	Misuse // a client broke the protocol; Linux would log it
	LimitReached
	Hoarding // a process piles up buffers without freeing them; it may repeat

	// The rest each select some of the Sent events, so that the others cost nothing.
	// They are exported only for binderfuse's own packages.

	SentToManager // calls to handle 0, and their replies
	SentToBusy    // sync calls that find no thread waiting for them, or have a fault
	sentBetween   // see Driver.ObserveBetween
)

// An Event is something that happened in the driver.
type Event struct {
	Kind  EventKind
	Party Party // who acted, or whom it befell

	Transaction Transaction   // for Sent, Rejected, Received and Failed
	Word        uapi.Return   // for Rejected and Failed: the error
	Errno       syscall.Errno // for Rejected: its extended error
	Text        string        // for Misuse, LimitReached and Hoarding; else the Note of a Fault

	// Data is the payload as the target will see it, but for descriptor
	// numbers. It is set for Sent, and for Rejected if it had been copied;
	// never with TF_CLEAR_BUF. It is valid only until the observer returns.
	Data    []byte
	Objects []Object
	// Buffers has the contents of each buffer object (BINDER_TYPE_PTR) in
	// Objects, in order. It is set, and valid, when Data is.
	Buffers [][]byte
}

// An Object is a binder, handle, descriptor or buffer in a payload.
type Object struct {
	Offset int
	Type   uapi.ObjectType // as sent
	Node   ID              // for a binder or handle
}

// A Fault is what to do to a transaction. The zero value is nothing.
type Fault struct {
	// Word is BRDeadReply or BRFailedReply to fail the transaction, with Errno
	// as its extended error, or BRFrozenReply to treat a call's target as frozen.
	Word  uapi.Return
	Errno syscall.Errno
	// Delay holds the transaction back. Oneway calls keep their order.
	Delay time.Duration
	// Answer replies to a call in its target's place, with no delay. The target
	// never sees the call, even a oneway one. It has no effect on a reply.
	Answer *Answer
	// Note becomes the Text of the transaction's Sent or Rejected event.
	Note string
}

type observer struct {
	kinds   EventKind
	notify  func(Event)
	between func(from, to ProcID) bool // if set, only the transactions that it accepts
}

type observers struct {
	subscribed  []*observer
	observed    EventKind
	interceptor func(Event) Fault
}

// Observe calls notify for each event of the given kinds, until stop is called.
// Notify runs under the driver's lock: it must not block or call the driver.
func (d *Driver) Observe(kinds EventKind, notify func(Event)) (stop func()) {
	return d.subscribe(&observer{kinds: kinds &^ sentBetween, notify: notify})
}

// ObserveBetween is [Driver.Observe] for the Sent events of the transactions
// whose two ends wanted accepts. Any other costs only the call to wanted, which
// runs under the driver's lock too.
//
// It is exported only for binderfuse's own packages.
func (d *Driver) ObserveBetween(wanted func(from, to ProcID) bool, notify func(Event)) (stop func()) {
	return d.subscribe(&observer{kinds: sentBetween, notify: notify, between: wanted})
}

func (d *Driver) subscribe(added *observer) (stop func()) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.setObservers(append(d.subscribed, added))
	return func() {
		d.mu.Lock()
		defer d.mu.Unlock()
		d.setObservers(slices.DeleteFunc(d.subscribed, func(o *observer) bool { return o == added }))
	}
}

// Intercept has decide choose a fault for each valid transaction, given the
// Sent event that it is about to cause; nil ends that. The rules of
// [Driver.Observe] apply, but decide sees Data even with TF_CLEAR_BUF.
func (d *Driver) Intercept(decide func(Event) Fault) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.interceptor = decide
}

func (o *observers) setObservers(all []*observer) {
	o.subscribed, o.observed = all, 0
	for _, each := range all {
		o.observed |= each.kinds
	}
}

func (o *observers) observes(kind EventKind) bool { return o.observed&kind != 0 }

func (o *observers) emit(event Event) { o.emitTo(event.Kind, event) }

func (o *observers) emitTo(audience EventKind, event Event) {
	for _, each := range o.subscribed {
		if each.kinds&audience != 0 && (each.between == nil || each.follows(&event.Transaction)) {
			each.notify(event)
		}
	}
}

func (o *observer) follows(x *Transaction) bool {
	return o.between != nil && o.between(x.From.Proc, x.To.Proc)
}

func (p *Proc) announce(kind EventKind) {
	if kind == Released {
		p.reportHoard(false)
	}
	if p.driver.observes(kind) {
		p.driver.emit(Event{Kind: kind, Party: p.party()})
	}
}

func (t *thread) misuse(format string, args ...any) {
	if t.driver.observes(Misuse) {
		t.driver.emit(Event{Kind: Misuse, Party: t.party(), Text: fmt.Sprintf(format, args...)})
	}
}

func (x *transaction) reportReceived() {
	if len(x.target.buffers)%hoardStride == 0 {
		x.target.reportHoard(false)
	}
	if d := x.origin.driver; d.observes(Received) {
		d.emit(Event{Kind: Received, Party: x.info.To, Transaction: x.info})
	}
}

func (x *transaction) reportFailed(word uapi.Return) {
	if d := x.origin.driver; d.observes(Failed) {
		d.emit(Event{Kind: Failed, Party: x.info.From, Transaction: x.info, Word: word})
	}
}

func (s *sending) report(kind EventKind, f failure) {
	if d, audience := s.origin.driver, s.audience(kind); d.observes(audience) {
		event := s.event(kind)
		event.Word, event.Errno = f.word, f.errno
		d.emitTo(audience, event)
	}
	if f.errno == syscall.ENOSPC && !s.filled {
		s.to.reportHoard(true)
	}
}

func (s *sending) audience(kind EventKind) EventKind {
	if kind != Sent {
		return kind
	}
	call := s.transaction
	if s.answered != nil {
		call = s.answered
	}
	if call.info.Handle == uapi.ContextManager {
		kind |= SentToManager
	}
	if s.sync() && s.receiver == nil && (s.to.idle.empty() || s.faulted) {
		kind |= SentToBusy
	}
	for _, each := range s.origin.driver.subscribed {
		if each.follows(&s.info) {
			kind |= sentBetween
		}
	}
	return kind
}

func (s *sending) fault() Fault {
	d := s.origin.driver
	if d.interceptor == nil {
		return Fault{}
	}
	event := s.event(Sent)
	if s.buffer.wipe {
		s.showPayload(&event)
	}
	fault := d.interceptor(event)
	s.faulted, s.note = fault != Fault{}, fault.Note
	return fault
}

func (s *sending) event(kind EventKind) Event {
	event := Event{Kind: kind, Party: s.info.From, Transaction: s.info, Text: s.note}
	if s.node == nil && s.info.Kind != Reply {
		if r := s.origin.refs.find(s.info.Handle, strong); r != nil {
			event.Transaction.Node = r.node.id // Its owner is dead.
		}
	}
	if !s.filled {
		return event
	}
	if !s.buffer.wipe {
		s.showPayload(&event)
	}
	for _, o := range s.thread.payload.objects {
		event.Objects = append(event.Objects, Object{o.offset, o.kind(), o.node})
	}
	return event
}

func (s *sending) showPayload(event *Event) {
	memory := s.buffer.memory(s.to)
	event.Data = memory[:s.buffer.dataSize]
	for _, p := range s.thread.payload.parts {
		event.Buffers = append(event.Buffers, memory[p.at:][:p.Length])
	}
}
