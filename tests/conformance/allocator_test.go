package conformance

import (
	"golang.org/x/sys/unix"

	"github.com/binderfuse/binderfuse/kernelmodel/uapi"
	"github.com/binderfuse/binderfuse/tests/internal/rawbinder"
)

// lodge makes a call that the server answers without freeing its buffer.
func lodge(client, server *peer, c rawbinder.Transaction) message {
	client.w.Helper()
	client.write(c)
	m := server.read(brCall)
	server.send(reply())
	client.write(free(client.read(brComplete, brReply)))
	return m
}

// lodgeAll lodges buffers of the given sizes.
func lodgeAll(client, server *peer, sizes ...int) []message {
	client.w.Helper()
	var all []message
	for _, size := range sizes {
		all = append(all, lodge(client, server, call(1, zeros(size))))
	}
	return all
}

func (p *peer) offsets(all []message) []int {
	var offsets []int
	for _, m := range all {
		offsets = append(offsets, p.offset(m))
	}
	return offsets
}

var allocatorCases = []testCase{
	{"buffers lie side by side from the base, in units of 8", func(w *world) {
		client, server := w.pair()
		expect(w, server.offsets(lodgeAll(client, server, 0, 1, 8, 9, 0)), []int{0, 8, 16, 24, 40})
	}},
	{"each of the three areas is rounded up", func(w *world) {
		client, server := w.pair()
		lodge(client, server, call(1, handle(1), zeros(1)).Tampered(func(l *layout) { l.BuffersSize = 24 }))
		expect(w, server.offsets(lodgeAll(client, server, 0)), []int{32 + 8 + 24})
	}},
	{"one buffer can fill the mapping, and then there is no room", func(w *world) {
		client, server := w.pair()
		client.fails(call(1, zeros(mapping+1)), brFailed, unix.ENOSPC)
		full := lodgeAll(client, server, mapping)[0]
		client.fails(call(1), brFailed, unix.ENOSPC)
		server.write(free(full))
		roundTrip(client, server)
	}},
	{"the smallest hole that fits is used, from its low end", func(w *world) {
		client, server := w.pair()
		all := lodgeAll(client, server, 400, 8, 104, 8, 200, 8)
		server.write(free(all[0]), free(all[2]), free(all[4]))
		expect(w, server.offsets(lodgeAll(client, server, 152, 48, 104, 408, 8)), []int{520, 672, 408, 728, 0})
	}},
	{"freed neighbours merge", func(w *world) {
		client, server := w.pair()
		all := lodgeAll(client, server, 64, 64, 64, mapping-3*64)
		server.write(free(all[0]), free(all[2]))
		client.fails(call(1, zeros(128)), brFailed, unix.ENOSPC)
		server.write(free(all[1]))
		expect(w, server.offsets(lodgeAll(client, server, 192)), []int{0})
	}},
	{"only the exact address frees a buffer", func(w *world) {
		client, server := w.pair()
		full := lodgeAll(client, server, mapping)[0].Txn.Data
		for _, wrong := range []addr{0, full + 1, full + 8, full - 8, full + mapping, full + 1<<32} {
			server.write(rawbinder.Free(wrong))
		}
		client.write(rawbinder.Free(full))
		client.fails(call(1), brFailed, unix.ENOSPC)
	}},
	{"a buffer cannot be freed before it is read", func(w *world) {
		client, server := w.pair()
		client.send(oneway(1, text("first")))
		server.write(rawbinder.Free(server.Base))
		client.send(oneway(1, text("second")))
		expect(w, server.drain(), []string{"first", "second"})
	}},
	{"nor twice", func(w *world) {
		client, server := w.pair()
		m := give(client, server, object(2))
		server.write(acquire(1), free(m), free(m))
		roundTrip(server, client)
	}},
	{"any thread can free it, before the reply", func(w *world) {
		client, server := w.pair()
		server.sibling().write(free(ask(client, server, zeros(mapping))))
		ask(client.sibling(), server.sibling(), zeros(mapping))
		server.send(reply())
		client.read(brComplete, brReply)
	}},
	{"padding keeps old bytes", func(w *world) {
		client, server := w.pair()
		server.write(free(give(client, server, text("12345678"))))
		give(client, server, text("abc"))
		expect(w, string(server.Peek(server.Base, 8)), "abc45678")
	}},
	{"TF_CLEAR_BUF wipes the whole buffer when it is freed, and no more", func(w *world) {
		client, server := w.pair()
		lodge(client, server, call(1, text("before..")))
		secret := lodge(client, server, call(1, pattern(2*page, 1), buffer(pattern(100, 2))).With(uapi.TFClearBuf))
		after := lodge(client, server, call(1, text("after...")))
		expect(w, secret.Data[:8], pattern(8, 1))
		server.write(free(secret))
		want := "before.." + string(zeros(server.offset(after)-8)) + "after..."
		expect(w, string(server.Peek(server.Base, uint64(len(want)))) == want, true)
	}},
	{"it wipes a reply", func(w *world) {
		client, server := w.pair()
		ask(client, server)
		server.send(reply(text("a secret")).With(uapi.TFClearBuf))
		client.write(free(client.read(brComplete, brReply)))
		expect(w, client.Peek(client.Base, 8), zeros(8))
	}},
	{"it wipes a call that failed half way", func(w *world) {
		client, server := w.pair()
		client.fails(call(1, text("a secret"), handle(9)).With(uapi.TFClearBuf), brFailed, unix.EINVAL)
		expect(w, server.Peek(server.Base, 40), zeros(40))
	}},
}

var extendedErrorCases = []testCase{
	{"it starts empty, and reading empties it", func(w *world) {
		p := w.peer()
		expect(w, p.blames(uapi.BROK, 0), 0)
		p.fails(call(9), brFailed, unix.EINVAL)
		expect(w, p.blames(uapi.BROK, 0), 0)
	}},
	{"it belongs to the thread", func(w *world) {
		p := w.peer()
		p.write(call(9))
		expect(w, p.sibling().blames(uapi.BROK, 0), 0)
		p.blames(brFailed, unix.EINVAL)
	}},
	{"every attempt overwrites it, with a new id", func(w *world) {
		client, _ := w.pair()
		client.check(client.Read(call(9)), brNoop, brFailed)
		first := client.blames(brFailed, unix.EINVAL)
		client.check(client.Read(call(9)), brNoop, brFailed)
		client.send(oneway(1))
		expect(w, client.blames(uapi.BROK, 0), first+2)
	}},
	{"nodes and refs draw on the same ids", func(w *world) {
		client, _ := w.pair()
		client.send(oneway(1, object(2)))
		first := client.blames(uapi.BROK, 0)
		client.send(oneway(1))
		expect(w, client.blames(uapi.BROK, 0), first+3)
	}},
	{"a bad reply is blamed at the caller, under the reply's id", func(w *world) {
		client, server := w.pair()
		ask(client, server)
		server.send(reply(handle(9)))
		expect(w, client.blames(brFailed, unix.EINVAL), server.blames(uapi.BROK, 0))
	}},
	{"unless the caller has an error already", func(w *world) {
		client, server := w.pair()
		ask(client, server)
		client.write(call(1))
		server.send(reply(handle(9)))
		client.blames(brFailed, unix.EPROTO)
	}},
	{"a death after queueing is not recorded", func(w *world) {
		client, server := w.pair()
		client.write(call(1))
		w.kill(server)
		client.read(brComplete, brDead)
		client.blames(uapi.BROK, 0)
	}},
}
