package conformance

import (
	"golang.org/x/sys/unix"

	"github.com/binderfuse/binderfuse/kernelmodel/uapi"
)

// cookie fills all 64 bits, as a packed struct could lose some.
const cookie uapi.Cookie = 0x1122334455667788

// bereaved returns a client whose death notice for handle 1 is queued.
func (w *world) bereaved() *peer {
	w.Helper()
	client, server := w.pair()
	client.write(requestDeath(1, cookie))
	client.idle()
	w.kill(server)
	return client
}

var deathCases = []testCase{
	{"a death is told once, to any thread", func(w *world) {
		client := w.bereaved()
		expect(w, client.sibling().read(brDeath).Cookie, cookie)
		client.write(deathDone(cookie))
		client.idle()
	}},
	{"every holder is told, weak ones too", func(w *world) {
		client, server := w.pair()
		weak := w.clientOf(server)
		client.write(requestDeath(1, 1))
		weak.write(incRefs(1), release(1), requestDeath(1, 2))
		w.kill(server)
		expect(w, client.read(brDeath).Cookie, 1)
		expect(w, weak.read(brDeath).Cookie, 2)
	}},
	{"a request after the death is answered at once", func(w *world) {
		client, server := w.pair()
		w.kill(server)
		client.write(enter, requestDeath(1, cookie))
		expect(w, client.sibling().read(brDeath).Cookie, cookie)
	}},
	{"the manager's death needs a ref to be told", func(w *world) {
		manager, with, without := w.manager(), w.peer(), w.peer()
		with.write(incRefs(0), requestDeath(0, cookie))
		without.write(requestDeath(0, cookie))
		w.kill(manager)
		with.read(brDeath)
		without.idle()
	}},
	{"a cleared request is confirmed, and never fires", func(w *world) {
		client, server := w.pair()
		client.write(requestDeath(1, cookie), clearDeath(1, cookie))
		expect(w, client.sibling().read(brDeathCleared).Cookie, cookie)
		w.kill(server)
		client.idle()
	}},
	{"a looper gets its confirmation itself", func(w *world) {
		client, _ := w.pair()
		for _, role := range []command{enter, register} {
			looper := client.sibling()
			looper.write(role, requestDeath(1, cookie), clearDeath(1, cookie))
			client.idle()
			looper.read(brDeathCleared)
		}
	}},
	{"a new request may follow a clear at once", func(w *world) {
		client, server := w.pair()
		client.write(requestDeath(1, 1), clearDeath(1, 1), requestDeath(1, 2))
		w.kill(server)
		expect(w, client.read(brDeathCleared, brDeath).Cookie, 2)
	}},
	{"misuse is ignored", func(w *world) {
		client, server := w.pair()
		client.write(requestDeath(9, 1), clearDeath(9, 1), clearDeath(1, 1), deathDone(1))
		client.write(requestDeath(1, 1), requestDeath(1, 2), clearDeath(1, 2), deathDone(1))
		client.idle()
		w.kill(server)
		expect(w, client.read(brDeath).Cookie, 1)
		client.idle()
	}},
	{"clearing a queued notice lets it through, and is confirmed after", func(w *world) {
		client := w.bereaved()
		client.write(clearDeath(1, cookie))
		client.read(brDeath)
		client.idle()
		client.write(deathDone(cookie))
		client.read(brDeathCleared)
	}},
	{"clearing a delivered notice waits for the acknowledgement", func(w *world) {
		client := w.bereaved()
		client.read(brDeath)
		client.write(enter, clearDeath(1, cookie), deathDone(cookie+1))
		client.idle()
		client.write(deathDone(cookie))
		client.sibling().idle()
		client.read(brDeathCleared)
	}},
	{"a spent notice blocks a new request until it is cleared", func(w *world) {
		client := w.bereaved()
		client.read(brDeath)
		client.write(deathDone(cookie), requestDeath(1, 2))
		client.idle()
		client.write(clearDeath(1, cookie), requestDeath(1, 2))
		expect(w, client.read(brDeathCleared, brDeath).Cookie, 2)
	}},
	{"an acknowledgement goes to the oldest notice with its cookie", func(w *world) {
		client, server := w.pair()
		client.write(requestDeath(1, cookie), requestDeath(w.link(client, server, object(2)), cookie))
		w.kill(server)
		client.read(brDeath)
		client.read(brDeath)
		client.write(clearDeath(2, cookie), deathDone(cookie))
		client.idle()
		client.write(deathDone(cookie))
		client.read(brDeathCleared)
	}},
	{"deleting the ref takes its notice along, even from the queue", func(w *world) {
		client := w.bereaved()
		client.write(release(1))
		client.idle()
	}},
}

// watching returns a pair whose client has been told that the server is not
// frozen, and has yet to acknowledge it.
func (w *world) watching() (client, server *peer) {
	w.Helper()
	client, server = w.pair()
	client.write(requestFreeze(1, cookie))
	client.told(false)
	return client, server
}

// told reads a freeze notice.
func (p *peer) told(frozen bool) {
	p.w.Helper()
	m := p.read(brFreeze)
	expect(p.w, m.Cookie, cookie)
	expect(p.w, m.Frozen, frozen)
}

var freezeNoticeCases = []testCase{
	{"a request is answered with the present state, to any thread", func(w *world) {
		client, server := w.pair()
		client.freeze(server)
		client.write(enter, incRefs(1), release(1), requestFreeze(1, cookie))
		client.sibling().told(true)
	}},
	{"every freeze and thaw is told, changed or not", func(w *world) {
		client, server := w.watching()
		for _, frozen := range []bool{true, true, false, false} {
			client.write(freezeDone(cookie))
			client.idle()
			expect(w, client.Freeze(uapi.FreezeInfo{PID: server.PID, Enable: frozen}), 0)
			client.told(frozen)
		}
	}},
	{"a freeze that fails is not told", func(w *world) {
		client, server := w.watching()
		client.write(freezeDone(cookie))
		client.send(oneway(1))
		expect(w, client.Freeze(uapi.FreezeInfo{PID: server.PID, Enable: true}), unix.EAGAIN)
		client.idle()
	}},
	{"an unread notice is brought up to date", func(w *world) {
		client, server := w.pair()
		client.write(requestFreeze(1, cookie))
		client.freeze(server)
		client.told(true)
		client.write(freezeDone(cookie))
		client.idle()
	}},
	{"a change waits for the acknowledgement", func(w *world) {
		client, server := w.watching()
		client.freeze(server)
		client.idle()
		client.write(freezeDone(cookie))
		client.told(true)
	}},
	{"a change and back is told too, but no change is not", func(w *world) {
		client, server := w.watching()
		client.freeze(server)
		client.thaw(server)
		client.write(freezeDone(cookie))
		client.told(false)
		client.thaw(server)
		client.write(freezeDone(cookie))
		client.idle()
	}},
	{"a notice ends the read", func(w *world) {
		client, server := w.pair()
		client.write(requestFreeze(w.link(client, server, object(2)), cookie), requestFreeze(1, cookie))
		client.told(false)
		client.told(false)
	}},
	{"a clear is confirmed to the proc", func(w *world) {
		client, server := w.watching()
		client.write(enter, freezeDone(cookie), clearFreeze(1, cookie))
		expect(w, client.sibling().read(brFreezeCleared).Cookie, cookie)
		client.freeze(server)
		client.idle()
	}},
	{"a clear swallows an unread notice", func(w *world) {
		client, _ := w.pair()
		client.write(requestFreeze(1, cookie), clearFreeze(1, cookie))
		client.read(brFreezeCleared)
		client.idle()
	}},
	{"a clear waits for the acknowledgement", func(w *world) {
		client, _ := w.watching()
		client.write(clearFreeze(1, cookie))
		client.idle()
		client.write(freezeDone(cookie))
		client.read(brFreezeCleared)
	}},
	{"misuse fails the ioctl", func(w *world) {
		client, _ := w.pair()
		for _, c := range []command{requestFreeze(9, cookie), clearFreeze(9, cookie), clearFreeze(1, cookie), freezeDone(cookie)} {
			client.refuses(c, unix.EINVAL)
		}
		client.write(requestFreeze(1, cookie))
		for _, c := range []command{requestFreeze(1, cookie), clearFreeze(1, cookie+1), freezeDone(cookie)} {
			client.refuses(c, unix.EINVAL)
		}
	}},
	{"deleting the ref takes its notice along", func(w *world) {
		client, _ := w.pair()
		client.write(requestFreeze(1, cookie), release(1))
		client.idle()
	}},
	{"a death is not told, and a dead node has no state", func(w *world) {
		client, server := w.watching()
		other := w.clientOf(server)
		client.write(freezeDone(cookie))
		w.kill(server)
		client.idle()
		other.write(requestFreeze(1, cookie))
		other.idle()
		other.write(clearFreeze(1, cookie))
		other.read(brFreezeCleared)
	}},
}
