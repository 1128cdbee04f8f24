package conformance

import (
	"encoding/binary"

	"golang.org/x/sys/unix"

	"github.com/binderfuse/binderfuse/internal/testenv"
	"github.com/binderfuse/binderfuse/tests/internal/rawbinder"
)

// awaitPoll waits until the driver has been polled, and the thread is asleep.
func (p *peer) awaitPoll(number int) {
	p.w.Helper()
	testenv.Await(p.w, "the POLL bit", func() bool { return p.state().Looper&rawbinder.LooperPoll != 0 })
	p.awaitSyscall(number)
}

// poller starts a poll that must block. The function returned waits for it.
func (p *peer) poller() func() uint16 {
	p.w.Helper()
	events := p.BeginPoll()
	p.awaitPoll(unix.SYS_PPOLL)
	return events
}

// epoll is an epoll instance that watches one peer's descriptor.
type epoll struct {
	*peer
	fd, event uint64
}

func (p *peer) epoll(events uint32) epoll {
	p.w.Helper()
	e := epoll{p, p.Must(unix.SYS_EPOLL_CREATE1, 0), uint64(p.Put(u32(events, 0, 0, 0)))}
	p.Must(unix.SYS_EPOLL_CTL, e.fd, unix.EPOLL_CTL_ADD, uint64(p.FD), e.event)
	return e
}

func (e epoll) begin(timeout int) { e.Begin(unix.SYS_EPOLL_PWAIT, e.fd, e.event, 1, uint64(timeout)) }

func (e epoll) events() uint32 {
	e.w.Helper()
	count, errno := e.Wait()
	expect(e.w, errno, 0)
	return uint32(count) * binary.LittleEndian.Uint32(e.Peek(addr(e.event), 4))
}

// now returns the events that are ready; next waits for some.
func (e epoll) now() uint32  { e.begin(0); return e.events() }
func (e epoll) next() uint32 { e.begin(-1); return e.events() }

var pollCases = []testCase{
	{"a new thread is ready until its first ioctl", func(w *world) {
		p := w.peer().newcomer()
		expect(w, p.Poll(), unix.POLLIN)
		expect(w, p.Poll(), unix.POLLIN)
		p.Greet()
		expect(w, p.Poll(), 0)
	}},
	{"it sets the POLL bit for good", func(w *world) {
		p := w.peer()
		p.Poll()
		p.write(enter)
		expect(w, p.state().Looper, rawbinder.LooperPoll|rawbinder.LooperEntered)
	}},
	{"the proc's work makes every available thread ready", func(w *world) {
		client, server := w.pair()
		other := server.sibling()
		client.send(oneway(1))
		expect(w, server.Poll(), unix.POLLIN)
		expect(w, other.Poll(), unix.POLLIN)
		other.read(brCall)
		expect(w, server.Poll(), 0)
	}},
	{"the proc's work leaves a thread with a stack unready", func(w *world) {
		client, server := w.pair()
		ask(client, server)
		client.sibling().send(oneway(1))
		expect(w, server.Poll(), 0)
	}},
	{"a thread's own work makes it alone ready", func(w *world) {
		client, _ := w.pair()
		other := client.sibling()
		client.write(oneway(1))
		expect(w, client.Poll(), unix.POLLIN)
		expect(w, other.Poll(), 0)
	}},
	{"a sync call's completion does not count", func(w *world) {
		client, _ := w.pair()
		client.write(call(1))
		expect(w, client.Poll(), 0)
	}},
	{"a call wakes every poller", func(w *world) {
		client, server := w.pair()
		first, second := server.sibling().poller(), server.poller()
		client.write(call(1))
		expect(w, first(), unix.POLLIN)
		expect(w, second(), unix.POLLIN)
	}},
	{"a reply wakes the caller's poll", func(w *world) {
		client, server := w.pair()
		ask(client, server)
		events := client.poller()
		server.send(reply())
		expect(w, events(), unix.POLLIN)
		client.read(brComplete, brReply)
	}},
	{"a death wakes a poller", func(w *world) {
		client, server := w.pair()
		client.write(requestDeath(1, 7))
		events := client.poller()
		server.Kill()
		expect(w, events(), unix.POLLIN)
	}},
	{"a blocked reader comes before a poller", func(w *world) {
		client, server := w.blockingPair()
		reader := server.sibling().sleep()
		server.poller()
		client.write(call(1))
		reader.wakes(brCall)
		server.awaitPoll(unix.SYS_PPOLL)
	}},
	{"select sees the same", func(w *world) {
		client, server := w.pair()
		ready := func() uint64 {
			set := server.Put(u32(1<<server.FD, 0))
			return server.Must(unix.SYS_PSELECT6, uint64(server.FD+1), uint64(set), 0, 0, uint64(server.Put(zeros(16))))
		}
		expect(w, ready(), 0)
		client.write(call(1))
		expect(w, ready(), 1)
	}},
	{"epoll reports work for as long as there is some", func(w *world) {
		client, server := w.pair()
		e := server.epoll(unix.EPOLLIN | unix.EPOLLOUT)
		for range 3 {
			expect(w, e.now(), 0)
			client.send(oneway(1))
			expect(w, e.next(), unix.EPOLLIN)
			expect(w, e.now(), unix.EPOLLIN)
			server.write(free(server.read(brCall)))
		}
	}},
	{"a call wakes a thread asleep in epoll", func(w *world) {
		client, server := w.pair()
		e := server.epoll(unix.EPOLLIN)
		e.begin(-1)
		server.awaitPoll(unix.SYS_EPOLL_PWAIT)
		client.write(call(1))
		expect(w, e.events(), unix.EPOLLIN)
	}},
	{"edge-triggered epoll fires for each call", func(w *world) {
		client, server := w.pair()
		e := server.epoll(unix.EPOLLIN | unix.EPOLLET)
		for range 3 {
			client.sibling().write(call(1))
			expect(w, e.next(), unix.EPOLLIN)
			expect(w, e.now(), 0)
		}
	}},
	{"work for oneself wakes one's own epoll", func(w *world) {
		client, _ := w.pair()
		e := client.epoll(unix.EPOLLIN)
		expect(w, e.now(), 0)
		client.write(oneway(1))
		expect(w, e.next(), unix.EPOLLIN)
	}},
	{"work that a read leaves behind wakes the pollers again", func(w *world) {
		client, server := w.pair()
		e := server.epoll(unix.EPOLLIN | unix.EPOLLET)
		client.write(call(1))
		client.sibling().write(call(1))
		expect(w, e.next(), unix.EPOLLIN)
		server.sibling().read(brCall)
		expect(w, e.next(), unix.EPOLLIN)
	}},
}
