package conformance

import (
	"slices"

	"golang.org/x/sys/unix"

	"github.com/binderfuse/binderfuse/kernelmodel/uapi"
	"github.com/binderfuse/binderfuse/tests/internal/rawbinder"
)

// drain reads and frees every oneway call, and returns their data.
func (p *peer) drain() []string {
	p.w.Helper()
	var all []string
	for r := p.Read(); r.Errno != unix.EAGAIN; r = p.Read() {
		m := p.check(r, brNoop, brCall)
		all = append(all, string(m.Data))
		p.write(free(m))
	}
	return all
}

// completion sends a oneway call of the given size, and returns the word for it.
func (p *peer) completion(size int) uapi.Return { return p.Read(oneway(1, zeros(size))).Last().Word }

// pending sends oneway calls to a frozen proc.
func (p *peer) pending(commands ...command) {
	p.w.Helper()
	p.write(commands...)
	p.read(slices.Repeat([]uapi.Return{brPending}, len(commands))...)
}

func update(data string) rawbinder.Transaction { return oneway(1, text(data)).With(uapi.TFUpdateTxn) }

// spammer returns a pair whose client has spam detection on.
func (w *world) spammer() (client, server *peer) {
	w.Helper()
	client, server = w.pair()
	client.set(uapi.IoctlEnableOnewaySpamDetection, 2)
	return client, server
}

// nearlyHalf leaves a little over a tenth of the mapping to oneway calls.
const nearlyHalf = mapping/2 - mapping/10 - 16

var onewayCases = []testCase{
	{"it completes at once, and has a uid but no pid", func(w *world) {
		client, server := w.pair()
		m := give(client, server)
		expect(w, m.Txn.SenderPID, 0)
		expect(w, m.Txn.SenderEUID, ownUID)
		expect(w, m.Txn.Flags, uapi.TFOneWay)
	}},
	{"the next one waits until the buffer is freed", func(w *world) {
		client, server := w.pair()
		client.write(oneway(1, text("a")), oneway(1, text("b")), oneway(1, text("c")))
		first := server.read(brCall)
		server.idle()
		server.sibling().write(free(first))
		expect(w, server.drain(), []string{"b", "c"})
	}},
	{"it then joins the tail of the proc's queue", func(w *world) {
		client, server := w.pair()
		h := w.link(client, server, object(2))
		client.write(oneway(1, text("a")), oneway(1, text("b")), oneway(h, text("other node")))
		expect(w, server.drain(), []string{"a", "other node", "b"})
	}},
	{"freeing wakes an idle thread for it", func(w *world) {
		client, server := w.blockingPair()
		first := give(client, server)
		s := server.sibling().sleep()
		client.send(oneway(1))
		s.sleepsOn()
		server.write(free(first))
		s.wakes(brCall)
	}},
	{"a sync call overtakes", func(w *world) {
		client, server := w.pair()
		give(client, server)
		client.send(oneway(1))
		expect(w, ask(client, server).Txn.Flags, 0)
	}},
	{"they share half the mapping, to the byte", func(w *world) {
		client, server := w.pair()
		client.rejects(unix.ENOSPC, zeros(mapping/2+1))
		first := give(client, server, zeros(mapping/2-8))
		client.send(oneway(1))
		client.rejects(unix.ENOSPC)
		server.write(free(first))
		client.send(oneway(1, zeros(mapping/2-8)))
	}},
	{"sync calls can use the other half, or all of it", func(w *world) {
		client, server := w.pair()
		first := give(client, server, zeros(mapping/2))
		second := ask(client.sibling(), server.sibling(), zeros(mapping/2))
		server.write(free(first), free(second))
		ask(client.sibling(), server, zeros(mapping))
		client.rejects(unix.ENOSPC)
	}},
	{"a sender with over a quarter of the mapping is suspect, once", func(w *world) {
		client, server := w.spammer()
		expect(w, client.completion(nearlyHalf), brComplete)
		expect(w, client.completion(32), brSuspect)
		expect(w, client.completion(32), brComplete)
		expect(w, len(server.drain()), 3)
		expect(w, client.completion(nearlyHalf), brComplete)
		expect(w, client.completion(32), brSuspect)
	}},
	{"so is one with over 50 buffers", func(w *world) {
		client, server := w.spammer()
		for range 51 {
			expect(w, client.completion(8), brComplete)
		}
		w.clientOf(server).send(oneway(1, zeros(nearlyHalf-51*8)))
		expect(w, client.completion(32), brSuspect)
	}},
	{"a modest sender is not, though space is low", func(w *world) {
		client, server := w.spammer()
		w.clientOf(server).send(oneway(1, zeros(nearlyHalf)))
		expect(w, client.completion(32), brComplete)
	}},
	{"detection is the sender's choice, when it reads", func(w *world) {
		client, server := w.pair()
		server.set(uapi.IoctlEnableOnewaySpamDetection, 1)
		expect(w, client.completion(nearlyHalf), brComplete)
		expect(w, client.completion(32), brComplete)
		server.drain()
		client.write(oneway(1, zeros(nearlyHalf)), oneway(1, zeros(32)))
		client.set(uapi.IoctlEnableOnewaySpamDetection, 1)
		client.read(brComplete, brSuspect)
	}},
	{"a frozen target matters more than suspicion", func(w *world) {
		client, server := w.spammer()
		client.freeze(server)
		client.pending(oneway(1, zeros(nearlyHalf)), oneway(1, zeros(32)))
	}},
	{"an update replaces a waiting call to a frozen proc", func(w *world) {
		client, server := w.pair()
		client.freeze(server)
		client.pending(update("in flight"), update("old"), update("other").Coded(2), update("new"))
		expect(w, server.drain(), []string{"in flight", "other", "new"})
	}},
	{"only if flags and sending process match", func(w *world) {
		client, server := w.pair()
		other := w.clientOf(server)
		client.freeze(server)
		client.pending(update("a"), oneway(1, text("b")), update("c").With(uapi.TFClearBuf), update("d"))
		other.pending(update("e"))
		expect(w, server.drain(), []string{"a", "b", "c", "d", "e"})
	}},
	{"a child with the descriptor is another sending process", func(w *world) {
		client, server := w.pair()
		child := client.forked().greeted()
		client.freeze(server)
		client.pending(update("a"), update("parent"))
		child.pending(update("child"))
		expect(w, server.drain(), differs(w, []string{"a", "parent", "child"}, []string{"a", "child"}, []string{"a", "child"}))
	}},
	{"an update replaces nothing unless the proc is frozen", func(w *world) {
		client, server := w.pair()
		client.write(update("a"), update("b"), update("c"))
		expect(w, server.drain(), []string{"a", "b", "c"})
	}},
	{"the call replaced lets go of its objects", func(w *world) {
		client, server := w.pair()
		t := client.tracer()
		client.freeze(server)
		client.write(update("a"), oneway(1, object(2), file(t.fd)).With(uapi.TFUpdateTxn))
		client.read(brPending, brIncRefs, brAcquire, brPending)
		client.write(incRefsDone(object(2)), acquireDone(object(2)))
		client.pending(update("c"))
		client.read(brRelease, brDecRefs)
		t.awaitGone()
	}},
	{"an update needs room beside the call it replaces", func(w *world) {
		client, server := w.pair()
		big := oneway(1, zeros(mapping/4)).With(uapi.TFUpdateTxn)
		client.freeze(server)
		client.pending(update("a"), big)
		client.fails(big, brFailed, unix.ENOSPC)
	}},
}
