package conformance

import (
	"golang.org/x/sys/unix"

	"github.com/binderfuse/binderfuse/kernelmodel/uapi"
)

// handles returns the handles in a message that holds nothing else.
func handles(m message) []uapi.Handle {
	var all []uapi.Handle
	for i := range m.Offsets {
		all = append(all, m.Flat(i).Handle())
	}
	return all
}

var objectCases = []testCase{
	{"an object becomes a handle with its flags, and no cookie", func(w *world) {
		client, server := w.pair()
		wide := flat{Type: uapi.TypeBinder, Value: 0xffff_0000_0000_2000, Cookie: 0xffff_0000_0000_2040, Flags: 0xabcd0e7f}
		m := give(client, server, wide, object(3).Weak())
		expect(w, m.Flat(0), uapi.FlatObject{Type: uapi.TypeHandle, Value: 1, Flags: wide.Flags})
		expect(w, m.Flat(1), uapi.FlatObject{Type: uapi.TypeWeakHandle, Value: 2, Flags: object(3).Flags})
		m = give(server, client)
		expect(w, [2]uint64{uint64(m.Ptr), uint64(m.Cookie)}, [2]uint64{wide.Value, uint64(wide.Cookie)})
	}},
	{"ptr 0 is an object like any other", func(w *world) {
		client, server := w.pair()
		give(client, server, object(0))
		expect(w, give(server, client).Cookie, object(0).Cookie)
	}},
	{"an object has one handle in a proc", func(w *world) {
		client, server := w.pair()
		expect(w, handles(give(client, server, object(2), object(3), object(2).Weak(), object(2))), []uapi.Handle{1, 2, 1, 1})
	}},
	{"its cookie is fixed", func(w *world) {
		client, server := w.pair()
		give(client, server, object(2))
		other := object(2)
		other.Cookie++
		client.rejects(unix.EINVAL, other)
	}},
	{"its flags are fixed", func(w *world) {
		client, server := w.pair()
		give(client, server, flagged(object(2), 0x7f), object(2))
		server.rejects(unix.EPERM, file(server.NewFile("f")))
	}},
	{"a handle sent home becomes the object, with the sender's flags", func(w *world) {
		client, server := w.pair()
		m := give(client, server, flagged(handle(1), 0x55), handle(1).Weak())
		expect(w, m.Flat(0), uapi.FlatObject(flagged(service, 0x55)))
		expect(w, m.Flat(1), uapi.FlatObject(flagged(service, 0).Weak()))
	}},
	{"a handle sent on is renumbered, and works", func(w *world) {
		a, b, c := w.chain()
		passed := flat{Type: uapi.TypeHandle, Value: 0xdead<<32 | 1, Cookie: 5, Flags: 6}
		expect(w, give(c, a, object(2)).Flat(0).Handle(), 2)
		passed.Value++
		expect(w, give(a, b, passed).Flat(0), uapi.FlatObject{Type: uapi.TypeHandle, Value: 2, Flags: 6})
		b.write(call(2))
		expect(w, c.read(brCall).Ptr, 0x2000)
	}},
	{"a handle must exist, and be strong to travel as strong", func(w *world) {
		client, server := w.pair()
		client.rejects(unix.EINVAL, handle(2))
		client.rejects(unix.EINVAL, handle(2).Weak())
		h := w.link(client, server, object(2))
		client.write(incRefs(h), release(h))
		server.read(brRelease)
		client.rejects(unix.EINVAL, handle(h))
		expect(w, give(client, server, handle(h).Weak()).Type(0), uapi.TypeWeakBinder)
	}},
	{"a handle to a dead object travels", func(w *world) {
		client, server := w.pair()
		third := w.peer()
		h := w.link(client, third, service)
		w.kill(third)
		expect(w, handles(give(client, server, handle(h))), []uapi.Handle{1})
		server.fails(call(1), brDead, unix.EINVAL)
	}},
	{"objects travel in replies", func(w *world) {
		client, server := w.pair()
		ask(client, server)
		server.write(reply(service, object(2)))
		server.read(brIncRefs, brAcquire, brComplete)
		expect(w, handles(client.read(brComplete, brReply)), []uapi.Handle{1, 2})
	}},
	{"a new ref takes the lowest free number", func(w *world) {
		client, server := w.pair()
		m := give(client, server, object(2), object(3), object(4))
		server.write(acquire(1), acquire(3), free(m))
		client.read(brRelease, brDecRefs)
		expect(w, handles(give(client, server, object(5), object(6))), []uapi.Handle{2, 4})
	}},
	{"hundreds of objects fit in one call", func(w *world) {
		client, server := w.pair()
		var parts []part
		var want []uapi.Handle
		for i := range 300 {
			parts, want = append(parts, object(i+2)), append(want, uapi.Handle(i+1))
		}
		client.write(call(1, parts...))
		expect(w, handles(server.read(brCall)), want)
	}},
}

var countCases = []testCase{
	{"the sending thread hears of new counts, before the completion", func(w *world) {
		client, _ := w.pair()
		client.write(oneway(1, object(2), object(3).Weak()))
		client.sibling().idle()
		all := client.read(brIncRefs, brAcquire, brIncRefs, brComplete).all
		expect(w, []uapi.Ptr{all[0].Ptr, all[1].Ptr, all[2].Ptr}, []uapi.Ptr{0x2000, 0x2000, 0x3000})
		expect(w, []uapi.Cookie{all[0].Cookie, all[1].Cookie}, []uapi.Cookie{0x2040, 0x2040})
	}},
	{"it hears once", func(w *world) {
		client, server := w.pair()
		give(client, server, object(2))
		client.write(oneway(1, object(2)), oneway(0, object(2)))
		client.read(brComplete, brComplete)
	}},
	{"a weak object sent strongly is acquired", func(w *world) {
		client, server := w.pair()
		give(client, server, object(2).Weak())
		client.write(oneway(1, object(2)))
		client.read(brAcquire, brComplete)
	}},
	{"the proc hears of lost counts", func(w *world) {
		client, server := w.pair()
		client.write(incRefs(1), release(1))
		expect(w, server.sibling().read(brRelease).Ptr, 0x1000)
		client.write(decRefs(1))
		expect(w, server.read(brDecRefs).Cookie, service.Cookie)
		expect(w, server.nodeAfter(0), uapi.NodeDebugInfo{})
	}},
	{"a deleted node's ptr can have another cookie", func(w *world) {
		client, server := w.pair()
		client.write(release(1))
		server.read(brRelease, brDecRefs)
		reborn := service
		reborn.Cookie++
		w.link(client, server, reborn)
		expect(w, give(client, server).Cookie, reborn.Cookie)
	}},
	{"only the last holder's last count matters", func(w *world) {
		client, server := w.pair()
		other := w.clientOf(server)
		client.write(acquire(1), release(1), release(1))
		other.write(acquire(1), release(1))
		server.idle()
		other.write(release(1))
		server.read(brRelease, brDecRefs)
	}},
	{"a loss waits for the acknowledgement of the gain", func(w *world) {
		client, server := w.pair()
		client.write(oneway(1, object(2)))
		client.read(brIncRefs, brAcquire, brComplete)
		server.write(free(server.read(brCall)))
		client.idle()
		client.write(acquireDone(object(2)))
		client.read(brRelease)
		client.write(incRefsDone(object(2)))
		client.read(brDecRefs)
	}},
	{"a wrong acknowledgement is ignored", func(w *world) {
		client, server := w.pair()
		client.write(oneway(1, object(2)))
		client.read(brIncRefs, brAcquire, brComplete)
		wrong := object(2)
		wrong.Cookie++
		client.write(acquireDone(wrong), acquireDone(object(3)), incRefsDone(wrong))
		server.write(acquireDone(service), incRefsDone(service), free(server.read(brCall)))
		client.idle()
		server.idle()
	}},
	{"changes that cancel out are never told", func(w *world) {
		client, server := w.pair()
		client.write(oneway(1, object(2)))
		server.write(free(server.read(brCall)))
		client.read(brComplete)
	}},
	{"nor is a loss that is made good before it is read", func(w *world) {
		client, server := w.pair()
		ask(client, server)
		server.send(reply(object(2)))
		client.write(free(client.read(brComplete, brReply)))
		server.write(oneway(0, object(2)))
		server.read(brComplete)
		server.idle()
	}},
	{"a received handle goes with its buffer", func(w *world) {
		client, server := w.pair()
		server.write(free(give(client, server, object(2))))
		server.fails(call(1), brFailed, unix.EINVAL)
		client.read(brRelease, brDecRefs)
	}},
	{"unless the receiver takes a count", func(w *world) {
		client, server := w.pair()
		server.write(acquire(1), acquire(1))
		m := give(client, server, object(2))
		server.write(acquire(1), free(m))
		roundTrip(server, client)
	}},
	{"a call holds its target until the buffer is freed", func(w *world) {
		client, server := w.pair()
		m := give(client, server)
		client.write(release(1))
		server.idle()
		server.write(free(m))
		server.read(brRelease, brDecRefs)
	}},
	{"an object sent home is held until the buffer is freed", func(w *world) {
		client, server := w.pair()
		h := w.link(client, server, object(2))
		m := give(client, server, handle(h).Weak())
		client.write(release(h))
		server.read(brRelease)
		server.write(free(m))
		server.read(brDecRefs)
	}},
	{"a weak handle cannot be made strong", func(w *world) {
		client, server := w.pair()
		w.clientOf(server)
		client.write(incRefs(1), release(1), acquire(1))
		client.fails(call(1), brFailed, unix.EINVAL)
	}},
	{"unknown handles and counts below zero are ignored", func(w *world) {
		client, server := w.pair()
		client.write(incRefs(9), acquire(9), release(9), decRefs(9), decRefs(1), decRefs(1))
		roundTrip(client, server)
		client.write(incRefs(1), release(1), release(1))
		server.read(brRelease)
		client.write(decRefs(1))
		server.read(brDecRefs)
	}},
}
