package conformance

import (
	"golang.org/x/sys/unix"

	"github.com/binderfuse/binderfuse/kernelmodel/uapi"
)

var threadExitCases = []testCase{
	{"the next ioctl starts a fresh record", func(w *world) {
		p := w.peer()
		p.write(enter)
		p.exit()
		expect(w, len(w.logs.Threads(p.Task)), 0)
		p.read()
		expect(w, p.state().Looper, 0)
	}},
	{"the argument may be NULL", func(w *world) {
		client, server := w.pair()
		ask(client, server)
		expect(w, server.IoctlAt(uapi.IoctlThreadExit, 0), 0)
		client.read(brComplete, brDead)
	}},
	{"a thread that simply ends is not noticed", func(w *world) {
		client, server := w.pair()
		worker := server.sibling()
		ask(client, worker)
		worker.End()
		client.idle()
		w.kill(server)
		client.read(brComplete, brDead)
	}},
	{"the call being served is failed", func(w *world) {
		client, server := w.pair()
		ask(client, server)
		server.exit()
		client.read(brComplete, brDead)
		roundTrip(client, server.greeted())
	}},
	{"its buffer can still be freed", func(w *world) {
		client, server := w.pair()
		m := ask(client, server, zeros(mapping))
		server.exit()
		server.write(free(m))
		ask(client.sibling(), server, zeros(mapping))
	}},
	{"a call that it made is still delivered, from nobody", func(w *world) {
		client, server := w.pair()
		client.write(call(1))
		client.exit()
		expect(w, server.read(brCall).Txn.SenderPID, 0)
		server.send(reply())
		client.greeted().idle()
	}},
	{"a deeper call is failed only when the unwinding reaches it", func(w *world) {
		a, b, c := w.chain()
		ask(a, b)
		ask(b, c)
		b.exit()
		a.idle()
		c.send(reply())
		a.read(brComplete, brDead)
	}},
	{"a call in its queue is failed, not handed on", func(w *world) {
		a, b, c := w.chain()
		ask(a, b)
		ask(b, c)
		c.write(call(1))
		a.exit()
		c.read(brComplete, brDead)
		a.greeted().idle()
	}},
	{"a reply in its queue stays allocated", func(w *world) {
		client, server := w.pair()
		ask(client, server)
		server.send(reply(zeros(mapping)))
		client.exit()
		ask(client.greeted(), server)
		server.send(reply())
		client.read(brComplete, brFailed)
		client.blames(brFailed, unix.ENOSPC)
	}},
	{"counts that it was to be told of are dropped", func(w *world) {
		client, server := w.pair()
		client.write(oneway(1, object(2)))
		client.exit()
		server.write(free(server.read(brCall)))
		client.greeted().idle()
	}},
	{"what it served no longer keeps the proc from freezing", func(w *world) {
		client, server := w.pair()
		ask(client, server)
		server.exit()
		client.freeze(server)
	}},
}

var releaseCases = []testCase{
	{"the mapping keeps the proc alive", func(w *world) {
		client, server := w.pair()
		client.write(requestDeath(1, 7))
		server.CloseFD(server.FD)
		client.send(oneway(1))
		w.releasing(1, server.Unmap)
		client.read(brDeath)
	}},
	{"a child's descriptor keeps the proc alive", func(w *world) {
		server := w.unmapped()
		client := w.clientOf(server)
		client.write(requestDeath(1, 7))
		child := server.Fork()
		server.CloseFD(server.FD)
		client.idle()
		w.releasing(1, child.Kill)
		client.read(brDeath)
	}},
	{"exec ends a proc that is close-on-exec", func(w *world) {
		server := w.open(w.process().Main, unix.O_CLOEXEC).greeted()
		server.Map(mapping)
		client := w.clientOf(server)
		w.releasing(1, server.Exec)
		client.fails(call(1), brDead, unix.EINVAL)
	}},
	{"calls being served and calls not yet read are failed", func(w *world) {
		client, server := w.pair()
		second := client.sibling()
		ask(client, server)
		second.write(call(1))
		w.kill(server)
		client.read(brComplete, brDead)
		second.read(brComplete, brDead)
	}},
	{"a blocked caller wakes when the server is killed", func(w *world) {
		client, server := w.blockingPair()
		s := client.sleep(call(1))
		server.read(brCall)
		server.Kill()
		s.wakes(brComplete, brDead)
	}},
	{"a reply to a dead caller completes as usual", func(w *world) {
		client, server := w.pair()
		w.link(w.peer(), server, service)
		m := ask(client, server, text("still here"))
		w.kill(client)
		server.send(reply())
		server.blames(uapi.BROK, 0)
		expect(w, string(server.Payload(m.Event).Data), "still here")
	}},
	{"calls from a dead sender are still delivered", func(w *world) {
		client, server := w.pair()
		client.send(oneway(1, text("one")))
		client.write(call(1, text("two")))
		w.kill(client)
		expect(w, string(server.read(brCall).Data), "one")
		m := server.read(brCall)
		expect(w, string(m.Data), "two")
		expect(w, m.Txn.SenderPID, 0)
	}},
	{"refs go by rising handle, whatever their counts", func(w *world) {
		client, server := w.pair()
		w.link(client, server, object(3))
		w.link(client, server, object(2))
		client.write(acquire(1), incRefs(2), incRefs(2))
		w.kill(client)
		all := server.read(brRelease, brDecRefs, brRelease, brDecRefs, brRelease, brDecRefs).all
		expect(w, []uapi.Ptr{all[0].Ptr, all[2].Ptr, all[4].Ptr}, []uapi.Ptr{0x1000, 0x3000, 0x2000})
	}},
	{"deaths are told by rising ptr", func(w *world) {
		client, server := w.pair()
		client.write(requestDeath(w.link(client, server, object(3)), 3))
		client.write(requestDeath(1, 1), requestDeath(w.link(client, server, object(2)), 2))
		w.kill(server)
		for cookie := range uapi.Cookie(3) {
			expect(w, client.read(brDeath).Cookie, cookie+1)
		}
	}},
	{"handles in unread calls are let go", func(w *world) {
		client, server := w.pair()
		client.send(oneway(1, object(2)))
		client.send(oneway(1, object(3)))
		w.kill(server)
		client.read(brRelease, brDecRefs, brRelease, brDecRefs)
	}},
	{"a dead process is no longer frozen", func(w *world) {
		client, server := w.pair()
		client.freeze(server)
		w.kill(server)
		client.fails(call(1), brDead, unix.EINVAL)
		_, errno := client.FrozenInfo(server.PID)
		expect(w, errno, unix.EINVAL)
	}},
}
