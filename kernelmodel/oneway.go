package kernelmodel

import (
	"time"

	"github.com/binderfuse/binderfuse/kernelmodel/uapi"
)

func (s *sending) onewayCompletion(frozen bool) uapi.Return {
	switch {
	case frozen:
		return uapi.BRTransactionPendingFrozen
	case s.suspect:
		return uapi.BROnewaySpamSuspect
	}
	return uapi.BRTransactionComplete
}

// queueOneway routes the call if its node is free, and else puts it in line.
// One call for each node is in flight, until its buffer is freed. Else two
// threads of the pool could run one object's calls out of order.
func (s *sending) queueOneway(delay time.Duration) {
	n := s.node
	if s.suspect {
		s.thread.misuse("oneway calls are filling the buffer of process %d", s.to.pid)
	}
	if !n.onewayBusy {
		n.onewayBusy = true
		s.routeAfter(delay)
		return
	}
	if s.to.frozen && s.info.Flags&uapi.TFUpdateTxn != 0 {
		s.dropOutdated()
	}
	if delay > 0 {
		s.due = time.Now().Add(delay)
	}
	n.oneways.pushBack(&s.link)
}

// dropOutdated removes the first waiting call that this one supersedes. As in
// binder_find_outdated_transaction_ilocked, the one in flight is never among them.
func (s *sending) dropOutdated() {
	for item := range s.node.oneways.all() {
		old := item.(*transaction)
		if old.info.Code == s.info.Code && old.info.Flags == s.info.Flags && old.info.From.PID == s.info.From.PID {
			b := old.buffer
			old.link.unlink()
			old.drop(uapi.BRTransactionPendingFrozen)
			s.to.undoBuffer(b)
			return
		}
	}
}

// nextOneway lets the next call in line go, now that the last one's buffer is free.
func (n *node) nextOneway() {
	if n.oneways.empty() {
		n.onewayBusy = false
		return
	}
	next := n.oneways.pop().(*transaction)
	if !next.due.IsZero() && time.Until(next.due) > 0 {
		next.routeAfter(time.Until(next.due))
		return
	}
	n.owner.enqueue(&next.link)
}
