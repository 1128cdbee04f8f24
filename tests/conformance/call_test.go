package conformance

import (
	"os"

	"golang.org/x/sys/unix"

	"github.com/binderfuse/binderfuse/kernelmodel/uapi"
)

var ownUID = uapi.UID(os.Geteuid())

func forged(l *layout) { l.Header.Cookie, l.Header.SenderPID, l.Header.SenderEUID = 1, 2, 3 }

var callCases = []testCase{
	{"a call arrives with the node's words and the true sender", func(w *world) {
		client, server := w.pair()
		client.write(call(1, text("hello")).Coded(0xfedcba98).With(0xffffff1c).Tampered(forged))
		expect(w, server.read(brCall).Txn, uapi.TransactionData{
			Target: service.Value, Cookie: service.Cookie, Code: 0xfedcba98, Flags: 0xffffff1c,
			SenderPID: client.PID, SenderEUID: ownUID, DataSize: 5, Data: server.Base, Offsets: server.Base + 8,
		})
	}},
	{"a reply arrives with no node and no pid", func(w *world) {
		client, server := w.pair()
		ask(client, server)
		answer := reply(text("hi")).Coded(7).With(uapi.TFStatusCode).Tampered(forged)
		answer.Handle = 99
		server.send(answer)
		expect(w, client.read(brComplete, brReply).Txn, uapi.TransactionData{
			Code: 7, Flags: uapi.TFStatusCode, SenderEUID: ownUID, DataSize: 2, Data: client.Base, Offsets: client.Base + 8,
		})
	}},
	{"the upper half of the target is disregarded", func(w *world) {
		client, server := w.pair()
		client.write(call(1).Tampered(func(l *layout) { l.Header.Target |= 0xdead << 32 }))
		server.read(brCall)
	}},
	{"the completion comes early if other work does", func(w *world) {
		client, _ := w.pair()
		client.write(call(1))
		client.idle()
		client.write(oneway(1))
		client.read(brComplete, brComplete)
	}},
	{"calls are read in the order sent", func(w *world) {
		client, server := w.pair()
		for code := range uapi.Code(3) {
			client.sibling().write(call(1).Coded(code))
		}
		for code := range uapi.Code(3) {
			expect(w, server.sibling().read(brCall).Txn.Code, code)
		}
	}},
	{"each reply finds its own caller", func(w *world) {
		first, server := w.pair()
		second, worker := first.sibling(), server.sibling()
		ask(first, server)
		ask(second, worker)
		worker.send(reply().Coded(2))
		first.idle()
		server.send(reply().Coded(1))
		expect(w, first.read(brComplete, brReply).Txn.Code, 1)
		expect(w, second.read(brComplete, brReply).Txn.Code, 2)
	}},
	{"a target must be a strong handle", func(w *world) {
		client, _ := w.pair()
		client.fails(call(2), brFailed, unix.EINVAL)
		client.write(incRefs(1), release(1))
		client.fails(call(1), brFailed, unix.EINVAL)
	}},
	{"a dead target gives a dead reply and no completion", func(w *world) {
		client, server := w.pair()
		w.kill(server)
		client.fails(call(1), brDead, unix.EINVAL)
		client.fails(oneway(1), brDead, unix.EINVAL)
	}},
	{"a thread cannot make a second call while it waits", func(w *world) {
		client, server := w.pair()
		ask(client, server)
		client.write(call(1))
		client.read(brComplete, brFailed)
		client.blames(brFailed, unix.EPROTO)
		server.send(reply())
		client.read(brReply)
	}},
	{"nor with an unread reply at the head of its queue", func(w *world) {
		client, server := w.pair()
		ask(client, server)
		client.write(oneway(0))
		client.read(brComplete, brComplete)
		server.send(reply())
		client.write(call(1))
		client.read(brReply)
		client.read(brFailed)
		client.blames(brFailed, unix.EPROTO)
	}},
	{"a reply needs a call to answer", func(w *world) {
		client, server := w.pair()
		server.fails(reply(), brFailed, unix.EPROTO)
		give(client, server)
		server.fails(reply(), brFailed, unix.EPROTO)
		client.write(call(1), reply())
		client.read(brComplete, brFailed)
	}},
	{"only the thread that read a call can answer it", func(w *world) {
		client, server := w.pair()
		ask(client, server)
		server.sibling().fails(reply(), brFailed, unix.EPROTO)
		server.send(reply())
		server.fails(reply(), brFailed, unix.EPROTO)
	}},
	{"TF_ONE_WAY on a reply changes nothing", func(w *world) {
		client, server := w.pair()
		ask(client, server)
		server.send(reply(zeros(mapping)).With(uapi.TFOneWay))
		expect(w, client.read(brComplete, brReply).Txn.Flags, uapi.TFOneWay)
	}},
	{"a bad reply completes for the replier, and fails the caller", func(w *world) {
		client, server := w.pair()
		ask(client, server)
		expect(w, outcomeOf(server.Write(reply(handle(9)), enter)), outcome{0, callSize, 0})
		server.read(brComplete)
		client.read(brComplete, brFailed)
		roundTrip(client, server)
	}},
	{"a second late failure is lost while the first is unread", func(w *world) {
		client, server := w.pair()
		for range 2 {
			ask(client, server)
			server.send(reply(handle(9)))
		}
		client.read(brComplete, brFailed, brComplete)
		client.idle()
	}},
}

var nestedCases = []testCase{
	{"a call back goes to the waiting thread", func(w *world) {
		client, server := w.pair()
		w.link(server, client, service)
		ask(client, server)
		server.write(call(1))
		client.sibling().idle()
		client.read(brComplete, brCall)
		client.send(reply().Coded(2))
		expect(w, server.read(brComplete, brReply).Txn.Code, 2)
		server.send(reply().Coded(1))
		expect(w, client.read(brReply).Txn.Code, 1)
	}},
	{"it finds that thread anywhere up the chain", func(w *world) {
		a, b, c := w.chain()
		ask(a, b)
		ask(b, c)
		c.write(call(1))
		a.sibling().idle()
		expect(w, a.read(brComplete, brCall).Txn.SenderPID, c.PID)
	}},
	{"calls nest deeply", func(w *world) {
		a, b := w.pair()
		w.link(b, a, service)
		ask(a, b)
		for range 40 {
			a, b = b, a
			a.write(call(1))
			b.read(brComplete, brCall)
		}
		b.send(reply())
		a.read(brComplete, brReply)
		for range 40 {
			a.send(reply())
			b.read(brReply)
			a, b = b, a
		}
	}},
	{"a oneway call back goes to the proc", func(w *world) {
		client, server := w.pair()
		w.link(server, client, service)
		ask(client, server)
		server.send(oneway(1))
		client.idle()
		client.sibling().read(brCall)
	}},
	{"so does a call back from another thread", func(w *world) {
		client, server := w.pair()
		w.link(server, client, service)
		ask(client, server)
		server.sibling().write(call(1))
		client.idle()
		client.sibling().read(brCall)
	}},
	{"so does a call back to a caller that has exited", func(w *world) {
		client, server := w.pair()
		w.link(server, client, service)
		ask(client, server)
		client.exit()
		server.write(call(1))
		client.sibling().read(brCall)
	}},
	{"a thread must answer the inner call before the outer is answered", func(w *world) {
		a, b, c := w.chain()
		ask(a, b)
		ask(b, c)
		b.write(reply())
		b.read(brComplete, brFailed)
		b.blames(brFailed, unix.EPROTO)
		a.idle()
	}},
	{"when the middle dies, the first hears once the last replies", func(w *world) {
		a, b, c := w.chain()
		w.link(w.peer(), c, service)
		ask(a, b)
		ask(b, c)
		w.kill(b)
		a.idle()
		c.send(reply())
		a.read(brComplete, brDead)
	}},
	{"or once the last dies", func(w *world) {
		a, b, c := w.chain()
		ask(a, b)
		ask(b, c)
		w.kill(b)
		w.kill(c)
		a.read(brComplete, brDead)
	}},
	{"when the last dies, the middle can still reply", func(w *world) {
		a, b, c := w.chain()
		ask(a, b)
		ask(b, c)
		w.kill(c)
		b.read(brComplete, brDead)
		b.send(reply())
		a.read(brComplete, brReply)
	}},
	{"when the first dies, the rest unwind in peace", func(w *world) {
		a, b, c := w.chain()
		ask(a, b)
		ask(b, c)
		w.kill(a)
		c.send(reply())
		b.read(brComplete, brReply)
		b.send(reply())
	}},
}

// spoilt is a oneway call to handle 1 with a change to its layout.
func spoilt(tamper func(*layout), parts ...part) command { return oneway(1, parts...).Tampered(tamper) }

func withOffsets(offsets ...uint64) func(*layout) {
	return func(l *layout) {
		for i, offset := range offsets {
			l.SetOffset(i, offset)
		}
	}
}

var payloadCases = []testCase{
	{"data of any size arrives intact, both ways", func(w *world) {
		client, server := w.pair()
		for i, size := range []int{0, 1, 7, page - 1, page, page + 1, 3*page + 5, 100_001, mapping} {
			there, back := pattern(size, byte(i)), pattern(size, byte(100+i))
			m := ask(client, server, there)
			expect(w, string(m.Data) == string(there), true)
			server.send(free(m), reply(back))
			m = client.read(brComplete, brReply)
			expect(w, string(m.Data) == string(back), true)
			client.write(free(m))
		}
	}},
	{"a new buffer leaves its neighbours in the page alone", func(w *world) {
		client, server := w.pair()
		first := ask(client, server, pattern(100, 1))
		second := ask(client.sibling(), server.sibling(), pattern(2*page, 2))
		third := ask(client.sibling(), server.sibling(), pattern(100, 3))
		server.write(free(second))
		ask(client.sibling(), server.sibling(), pattern(2*page, 4))
		expect(w, server.Payload(first.Event).Data, pattern(100, 1))
		expect(w, server.Payload(third.Event).Data, pattern(100, 3))
	}},
	{"data may come straight from the sender's own mapping", func(w *world) {
		client, server := w.pair()
		data := pattern(5*page, 1)
		client.write(call(1, data))
		txn := server.Read().Last().Txn // The server never touches it.
		server.send(reply().Tampered(func(l *layout) { l.Header.Data, l.Header.DataSize = txn.Data, txn.DataSize }))
		expect(w, string(client.read(brComplete, brReply).Data) == string(data), true)
	}},
	{"offsets follow the data, aligned to 8", func(w *world) {
		client, server := w.pair()
		m := give(client, server, zeros(4), object(2), text("tail!"))
		expect(w, m.Txn.Offsets-m.Txn.Data, 40)
		expect(w, m.Offsets, []uint64{4})
		expect(w, string(m.Data[28:]), "tail!")
	}},
	{"an object that the offsets do not name is plain data", func(w *world) {
		client, server := w.pair()
		raw := uapi.FlatObject(object(2)).Append(nil)
		expect(w, give(client, server, text(raw)).Data, raw)
	}},
	{"an empty transaction's pointers are not followed", func(w *world) {
		client, server := w.pair()
		client.send(spoilt(func(l *layout) { l.Header.Data, l.Header.Offsets = badAddr, badAddr }))
		server.read(brCall)
	}},
	{"unreadable data or offsets are a fault", func(w *world) {
		client, _ := w.pair()
		client.fails(spoilt(func(l *layout) { l.Header.Data = badAddr }, zeros(8)), brFailed, unix.EFAULT)
		client.fails(spoilt(func(l *layout) { l.Header.Data = badAddr }, zeros(8), object(2)), brFailed, unix.EFAULT)
		client.fails(spoilt(func(l *layout) { l.Header.Offsets = badAddr }, object(2)), brFailed, unix.EFAULT)
		short := client.beforeHole(zeros(100))
		client.fails(spoilt(func(l *layout) { l.Header.Data = short }, zeros(101)), brFailed, unix.EFAULT)
	}},
	{"an unreadable object is invalid", func(w *world) {
		client, _ := w.pair()
		client.fails(spoilt(func(l *layout) { l.Header.Data = badAddr }, object(2)), brFailed, unix.EINVAL)
	}},
	{"a bad object is found before unreadable data after it", func(w *world) {
		client, _ := w.pair()
		short := client.beforeHole(append(uapi.FlatObject(handle(9)).Append(nil), zeros(40)...))
		client.fails(spoilt(func(l *layout) { l.Header.Data = short }, handle(9), zeros(100)), brFailed, unix.EINVAL)
	}},
	{"offsets_size and buffers_size must be multiples of 8", func(w *world) {
		client, _ := w.pair()
		client.fails(spoilt(func(l *layout) { l.Header.OffsetsSize = 4 }, object(2)), brFailed, unix.EINVAL)
		client.fails(spoilt(func(l *layout) { l.BuffersSize = 4 }), brFailed, unix.EINVAL)
	}},
	{"sizes that overflow are invalid, and huge ones find no room", func(w *world) {
		client, _ := w.pair()
		sized := func(data, offsets, buffers uint64) command {
			return spoilt(func(l *layout) { l.Header.DataSize, l.Header.OffsetsSize, l.BuffersSize = data, offsets, buffers })
		}
		client.fails(sized(1<<63, 1<<63, 0), brFailed, unix.EINVAL)
		client.fails(sized(16, 0, 1<<64-8), brFailed, unix.EINVAL)
		client.fails(sized(1<<64-1, 0, 0), brFailed, unix.EINVAL)
		client.fails(sized(1<<40, 0, 0), brFailed, unix.ENOSPC)
		client.fails(sized(0, 1<<40, 0), brFailed, unix.ENOSPC)
		client.fails(sized(0, 0, 1<<40+1), brFailed, unix.ENOSPC)
	}},
	{"offsets out of order, overlapping or past the data are a fault", func(w *world) {
		client, _ := w.pair()
		for _, offsets := range [][]uint64{{24, 0}, {0, 0}, {0, 20}, {0, 52}, {0, 1 << 63}} {
			client.fails(spoilt(withOffsets(offsets...), object(2), object(3)), brFailed, unix.EFAULT)
		}
	}},
	{"an object must be aligned to 4, known, and whole", func(w *world) {
		client, _ := w.pair()
		client.rejects(unix.EINVAL, zeros(2), object(2))
		client.rejects(unix.EINVAL, flat{Type: uapi.TypeBinder + 1})
		client.fails(spoilt(func(l *layout) { l.Header.DataSize-- }, object(2)), brFailed, unix.EINVAL)
		client.fails(spoilt(withOffsets(24), object(2)), brFailed, unix.EINVAL)
	}},
	{"a failure undoes everything", func(w *world) {
		a, b, _ := w.chain()
		fd := a.NewFile("f")
		b.write(release(1))
		a.rejects(unix.EINVAL, object(2), handle(1), file(fd), handle(9), zeros(mapping/4))
		a.idle()
		expect(w, a.nodeAfter(uapi.Ptr(service.Value)), uapi.NodeDebugInfo{})
		b.idle()
		b.fails(call(1), brFailed, unix.EINVAL)
		ask(a, b, zeros(mapping))
	}},
}
