package conformance

import (
	"golang.org/x/sys/unix"

	"github.com/binderfuse/binderfuse/internal/testenv"
	"github.com/binderfuse/binderfuse/kernelmodel/uapi"
	"github.com/binderfuse/binderfuse/tests/internal/rawbinder"
)

func (p *peer) tryFreeze(target *peer, millis uint32) unix.Errno {
	return p.Freeze(uapi.FreezeInfo{PID: target.PID, Enable: true, TimeoutMillis: millis})
}

func (p *peer) freeze(target *peer) {
	p.w.Helper()
	expect(p.w, p.tryFreeze(target, 0), 0)
}

func (p *peer) thaw(target *peer) {
	p.w.Helper()
	expect(p.w, p.Freeze(uapi.FreezeInfo{PID: target.PID}), 0)
}

// received returns the target's sync_recv and async_recv.
func (p *peer) received(target *peer) [2]uint32 {
	p.w.Helper()
	info, errno := p.FrozenInfo(target.PID)
	expect(p.w, errno, 0)
	return [2]uint32{info.SyncRecv, info.AsyncRecv}
}

// beginFreeze has a new thread of the client start a freeze that must wait, and
// returns that thread once the server turns calls away.
func beginFreeze(client, server *peer) *peer {
	client.w.Helper()
	freezer, prober := client.sibling(), client.sibling()
	info := uapi.FreezeInfo{PID: server.PID, Enable: true, TimeoutMillis: 600_000}
	freezer.Begin(unix.SYS_IOCTL, uint64(freezer.FD), uint64(uapi.IoctlFreeze), uint64(freezer.Put(info.Append(nil))))
	freezer.awaitSyscall(unix.SYS_IOCTL)
	testenv.Await(client.w, "the freeze to begin", func() bool { return prober.completion(0) == brPending })
	return freezer
}

var freezeCases = []testCase{
	{"a pid without a proc is invalid", func(w *world) {
		p := w.peer()
		for _, pid := range []uapi.PID{w.process().PID, p.sibling().TID, 0, -1} {
			expect(w, p.Freeze(uapi.FreezeInfo{PID: pid, Enable: true}), unix.EINVAL)
			expect(w, p.Freeze(uapi.FreezeInfo{PID: pid}), unix.EINVAL)
			_, errno := p.FrozenInfo(pid)
			expect(w, errno, unix.EINVAL)
		}
	}},
	{"a sync call is turned away until the thaw", func(w *world) {
		client, server := w.pair()
		client.freeze(server)
		client.fails(call(1), brFrozen, 0)
		server.idle()
		client.thaw(server)
		roundTrip(client, server)
	}},
	{"a oneway call is queued, and can be read", func(w *world) {
		client, server := w.pair()
		client.freeze(server)
		client.write(oneway(1))
		client.read(brPending)
		server.read(brCall)
	}},
	{"a bad call fails as it would anyway", func(w *world) {
		client, server := w.pair()
		client.freeze(server)
		client.fails(call(1, handle(9)), brFailed, unix.EINVAL)
		expect(w, client.received(server), [2]uint32{0, 0})
	}},
	{"a call turned away leaves no counts", func(w *world) {
		client, server := w.pair()
		client.freeze(server)
		client.fails(call(1, object(2)), brFrozen, 0)
		expect(w, client.nodeAfter(0), uapi.NodeDebugInfo{})
	}},
	{"a frozen proc can call and get its reply, but no call back", func(w *world) {
		client, server := w.pair()
		w.link(server, client, service)
		client.freeze(client)
		ask(client, server)
		server.fails(call(1), brFrozen, 0)
		server.send(reply())
		client.read(brComplete, brReply)
	}},
	{"frozen info tells what came, until the next freeze or thaw", func(w *world) {
		client, server := w.pair()
		for _, reset := range []func(*peer){client.freeze, client.thaw} {
			client.freeze(server)
			client.fails(call(1), brFrozen, 0)
			expect(w, client.received(server), [2]uint32{1, 0})
			client.check(client.Read(oneway(1)), brNoop, brPending)
			expect(w, client.received(server), [2]uint32{3, 1})
			server.write(free(server.read(brCall)))
			expect(w, client.received(server), [2]uint32{1, 1})
			reset(server)
			expect(w, client.received(server), [2]uint32{0, 0})
		}
	}},
	{"both ends of a call are busy until it is over", func(w *world) {
		client, server := w.pair()
		busy := func(p *peer, want bool) {
			w.Helper()
			expect(w, client.received(p)[0] == 2, want)
			expect(w, client.tryFreeze(p, 0) == unix.EAGAIN, want)
			client.thaw(p)
		}
		client.write(call(1))
		busy(client, true)
		busy(server, true)
		server.read(brCall)
		busy(server, true)
		server.send(reply())
		busy(server, false)
		busy(client, true)
		client.read(brComplete, brReply)
		busy(client, false)
	}},
	{"a oneway call keeps a proc busy until it is read", func(w *world) {
		client, server := w.pair()
		client.write(oneway(1), oneway(1))
		first := server.read(brCall)
		expect(w, client.tryFreeze(server, 0), unix.EAGAIN)
		server.write(free(first))
		server.read(brCall)
		client.freeze(server)
	}},
	{"a freeze that times out leaves the proc thawed", func(w *world) {
		client, server := w.pair()
		client.send(oneway(1))
		expect(w, client.tryFreeze(server, 20), unix.EAGAIN)
		client.send(oneway(1))
	}},
	{"a freeze waits for outstanding work, and holds meanwhile", func(w *world) {
		client, server := w.pair()
		ask(client, server)
		freezer := beginFreeze(client, server)
		client.sibling().fails(call(1), brFrozen, 0)
		server.send(reply())
		for r := server.Read(); r.Errno == 0; r = server.Read() {
			server.write(rawbinder.Free(r.Last().Txn.Data))
		}
		_, errno := freezer.Wait()
		expect(w, errno, 0)
		client.sibling().fails(call(1), brFrozen, 0)
	}},
	{"it does not wait for a call that the target has made", func(w *world) {
		client, server := w.pair()
		client.write(call(1))
		expect(w, server.tryFreeze(client, 600_000), unix.EAGAIN)
	}},
	{"a signal ends the wait, and the freeze", func(w *world) {
		client, server := w.pair()
		ask(client, server)
		freezer := beginFreeze(client, server)
		freezer.Signal(unix.SIGUSR1)
		_, errno := freezer.Wait()
		expect(w, errno, unix.EINTR)
		freezer.send(oneway(1))
	}},
	{"a thaw queues work for a node that only a buffer holds", func(w *world) {
		client, server := w.pair()
		give(client, server)
		client.write(release(1))
		server.idle()
		expect(w, server.Poll(), 0)
		client.thaw(server)
		expect(w, server.Poll(), unix.POLLIN)
		server.idle()
	}},
	{"it covers every open of the pid", func(w *world) {
		client, server := w.pair()
		h := w.link(client, w.connect(server.Process), service)
		client.freeze(server)
		client.fails(call(1), brFrozen, 0)
		client.check(client.Read(oneway(h)), brNoop, brPending)
		expect(w, client.received(server), [2]uint32{3, 1})
	}},
	{"a busy open stops the series, leaving newer ones frozen", func(w *world) {
		client, oldest := w.pair()
		busy, newest := w.link(client, w.connect(oldest.Process), service), w.link(client, w.connect(oldest.Process), service)
		client.send(oneway(busy))
		expect(w, client.tryFreeze(oldest, 0), unix.EAGAIN)
		client.fails(call(newest), brFrozen, 0)
		client.send(oneway(busy))
		client.send(oneway(1))
	}},
}
