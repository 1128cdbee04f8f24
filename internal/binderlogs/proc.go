package binderlogs

import (
	"time"

	"github.com/binderfuse/binderfuse/kernelmodel"
	"github.com/binderfuse/binderfuse/kernelmodel/uapi"
)

// Linux prints kernel addresses in two places, hashed or as zeros.
const (
	noAddress   = "0000000000000000"
	someAddress = "0000000000000001"
)

func (t *text) procHeading(p kernelmodel.ProcState) {
	t.printf("proc %d\ncontext %s\n", p.Party.PID, contextName(p.Party))
}

// proc prints everything, or only what has to do with transactions.
func (t *text) proc(p kernelmodel.ProcState, everything bool) {
	start := t.Len()
	t.procHeading(p)
	body := t.Len()
	for _, thread := range p.Threads {
		if everything || len(thread.Stack)+len(thread.Queue) > 0 {
			t.thread(thread, p.Party.Proc)
		}
	}
	for _, n := range p.Nodes {
		if everything || n.OnewayInFlight {
			t.node(n, p.Party.Proc)
		}
	}
	if everything {
		for _, r := range p.Refs {
			t.ref(r)
		}
	}
	for _, b := range p.Buffers {
		t.buffer(b)
	}
	t.queue(p.Queue, "  ", "pending transaction", p.Party.Proc)
	if p.DeliveredDeaths > 0 {
		t.printf("  has delivered dead binder\n")
	}
	if p.DeliveredFreezes > 0 {
		t.printf("  has delivered freeze binder\n")
	}
	if !everything && t.Len() == body {
		t.Truncate(start)
	}
}

func (t *text) thread(thread kernelmodel.ThreadState, proc kernelmodel.ProcID) {
	t.printf("  thread %d: l %02x need_return %d tr 0\n", thread.TID, thread.Looper, bit(thread.NeedReturn))
	for _, call := range thread.Stack {
		if call.Transaction.From.Proc == proc {
			t.transaction("    outgoing transaction", call, proc)
		} else {
			t.transaction("    incoming transaction", call, proc)
		}
	}
	t.queue(thread.Queue, "    ", "pending transaction", proc)
}

// node gives tr as 1, the hold that Linux takes in order to print.
func (t *text) node(n kernelmodel.NodeState, proc kernelmodel.ProcID) {
	t.printf("  node %d: u%016x c%016x hs %d hw %d ls %d lw %d is %d iw %d tr 1",
		n.ID, n.Ptr, n.Cookie, bit(n.HasStrong), bit(n.HasWeak), n.LocalStrong, n.LocalWeak, n.StrongRefs, len(n.Holders))
	if len(n.Holders) > 0 {
		t.printf(" proc")
	}
	for _, holder := range n.Holders {
		t.printf(" %d", holder.PID)
	}
	t.printf("\n")
	t.queue(n.Oneways, "    ", "pending async transaction", proc)
}

func (t *text) ref(r kernelmodel.RefState) {
	dead, death := "", noAddress
	if r.Dead {
		dead = "dead "
	}
	if r.DeathWanted {
		death = someAddress
	}
	t.printf("  ref %d: desc %d %snode %d s %d w %d d %s\n", r.ID, r.Handle, dead, r.Node, r.Strong, r.Weak, death)
}

func (t *text) buffer(b kernelmodel.BufferState) {
	state := "delivered"
	if b.Active {
		state = "active"
	}
	t.printf("  buffer %d: %x size %d:%d:%d %s\n", b.Transaction, b.Offset, b.DataSize, b.OffsetsSize, b.ExtraSize, state)
}

func (t *text) transaction(title string, state kernelmodel.TransactionState, proc kernelmodel.ProcID) {
	x := state.Transaction
	if state.ReceiverGone {
		x.To = kernelmodel.Party{}
	}
	t.printf("%s %d: %s from %d:%d to %d:%d code %x flags %x pri %d r%d elapsed %dms",
		title, x.ID, noAddress, x.From.PID, x.From.TID, x.To.PID, x.To.TID, x.Code, x.Flags, x.Nice,
		bit(x.Kind == kernelmodel.Call), time.Since(x.Sent).Milliseconds())
	switch {
	case x.To.Proc != proc:
	case state.BufferFreed:
		t.printf(" buffer free")
	default:
		if x.Kind != kernelmodel.Reply {
			t.printf(" node %d", x.Node)
		}
		t.printf(" size %d:%d offset %x", x.DataSize, x.OffsetsSize, state.BufferOffset)
	}
	t.printf("\n")
}

var completionLines = map[uapi.Return]string{
	uapi.BRTransactionComplete:      "transaction complete",
	uapi.BRTransactionPendingFrozen: "unknown work: type 3",
	uapi.BROnewaySpamSuspect:        "unknown work: type 4",
}

var noticeLines = map[kernelmodel.WorkKind]string{
	kernelmodel.WorkDeath:          "has dead binder",
	kernelmodel.WorkDeathThenClear: "has cleared dead binder",
	kernelmodel.WorkDeathCleared:   "has cleared death notification",
	kernelmodel.WorkFreeze:         "has frozen binder",
	kernelmodel.WorkFreezeCleared:  "has cleared freeze notification",
}

func (t *text) queue(items []kernelmodel.Work, indent, transactionTitle string, proc kernelmodel.ProcID) {
	for _, item := range items {
		switch item.Kind {
		case kernelmodel.WorkTransaction:
			t.transaction(indent+transactionTitle, *item.Transaction, proc)
		case kernelmodel.WorkCompletion:
			t.printf("%s%s\n", indent, completionLines[item.Word])
		case kernelmodel.WorkError:
			t.printf("%stransaction error: %d\n", indent, item.Word)
		case kernelmodel.WorkNode:
			t.printf("%snode work %d: u%016x c%016x\n", indent, item.Node, item.Ptr, item.Cookie)
		default:
			t.printf("%s%s\n", indent, noticeLines[item.Kind])
		}
	}
}
