package conformance

import (
	"golang.org/x/sys/unix"

	"github.com/binderfuse/binderfuse/internal/testenv"
	"github.com/binderfuse/binderfuse/kernelmodel/uapi"
)

// niced returns a pair that opened the device with the given nice values, and
// whose service has the given minimum priority.
func (w *world) niced(clientNice, serverNice int, minimum uapi.NodeFlags) (client, server *peer) {
	w.Helper()
	process := w.process()
	process.Main.SetNice(serverNice)
	client, server = w.peer(), w.connect(process)
	w.link(client, server, flagged(service, minimum))
	client.SetNice(clientNice)
	return client, server
}

// powerless returns a peer whose nice the driver may not change at all.
func (w *world) powerless() *peer {
	w.Helper()
	start := w.peer
	if testenv.Capable(unix.CAP_SYS_NICE) {
		start = w.contained // which loses it
	}
	p := start()
	p.SetLimit(unix.RLIMIT_NICE, 0)
	return p
}

var priorityCases = []testCase{
	{"with no privilege and an RLIMIT_NICE of 0, a receiver is not even lowered", func(w *world) {
		server := w.powerless()
		client, before := w.clientOf(server), server.Nice()
		client.SetNice(19)
		ask(client, server)
		expect(w, server.Nice(), before)
	}},
}

var passedPriorityCases = []testCase{
	{"a sync call passes on its caller's nice, even a worse one", func(w *world) {
		client, server := w.pair()
		client.SetNice(19)
		bystander := server.sibling()
		before := bystander.Nice()
		ask(client, server)
		expect(w, server.Nice(), 19)
		expect(w, bystander.Nice(), before)
	}},
	{"a blocked reader gets it too", func(w *world) {
		client, server := w.blockingPair()
		s := server.sibling().sleep()
		client.SetNice(19)
		client.write(call(1))
		s.wakes(brCall)
		expect(w, s.Nice(), 19)
	}},
	{"a oneway call does not", func(w *world) {
		client, server := w.pair()
		before := server.Nice()
		client.SetNice(19)
		give(client, server)
		expect(w, server.Nice(), before)
	}},
	{"an available thread takes the opener's nice when it reads", func(w *world) {
		process := w.process()
		opener := process.NewTask()
		opener.SetNice(19)
		reader := w.open(opener, unix.O_NONBLOCK).sibling()
		reader.idle()
		expect(w, reader.Nice(), 19)
	}},
	{"a sync call raises the receiver until it replies", func(w *world) {
		client, server := w.niced(-7, 3, 0x7f)
		ask(client, server)
		expect(w, server.Nice(), -7)
		server.write(reply())
		expect(w, server.Nice(), 3)
	}},
	{"a reply that fails restores it too", func(w *world) {
		client, server := w.niced(-7, 3, 0x7f)
		ask(client, server)
		server.write(reply(handle(9)))
		expect(w, server.Nice(), 3)
	}},
	{"the caller's nice counts as it was at sending", func(w *world) {
		client, server := w.niced(4, 0, 0x7f)
		client.write(call(1))
		client.SetNice(9)
		server.read(brCall)
		expect(w, server.Nice(), 4)
	}},
	{"the node's minimum wins if it is better", func(w *world) {
		client, server := w.niced(10, 8, 5)
		ask(client, server)
		expect(w, server.Nice(), 5)
	}},
	{"the minimum is unsigned", func(w *world) {
		client, server := w.niced(10, 8, 0xf6)
		ask(client, server)
		expect(w, server.Nice(), 10)
	}},
	{"a oneway call raises to the minimum, until the next read", func(w *world) {
		client, server := w.niced(-7, 8, 5)
		server.write(free(give(client, server)))
		expect(w, server.Nice(), 5)
		server.idle()
		expect(w, server.Nice(), 8)
	}},
	{"it never lowers to the minimum", func(w *world) {
		client, server := w.niced(0, 2, 5)
		give(client, server)
		expect(w, server.Nice(), 2)
	}},
	{"a thread's own change lasts until it reads while available", func(w *world) {
		client, server := w.niced(0, 2, 0x7f)
		ask(client, server)
		server.SetNice(6)
		server.idle()
		expect(w, server.Nice(), 6)
		server.send(reply())
		server.SetNice(6)
		server.idle()
		expect(w, server.Nice(), 2)
	}},
	{"it passes down a chain, and each reply restores one step", func(w *world) {
		a, b := w.niced(-5, 3, 0x7f)
		w.link(b, a, service)
		ask(a, b)
		b.SetNice(7)
		b.write(call(1))
		a.read(brComplete, brCall)
		expect(w, a.Nice(), 7)
		a.write(reply())
		expect(w, a.Nice(), -5)
	}},
	{"a receiver without privilege is not raised", func(w *world) {
		server := w.as(1000)
		client, before := w.clientOf(server), server.Nice()
		server.Must(unix.SYS_PRLIMIT64, 0, unix.RLIMIT_NICE, uint64(server.Put(zeros(16))))
		client.SetNice(-20)
		ask(client, server)
		expect(w, server.Nice(), before)
	}},
	{"the scheduling policy is never passed on", func(w *world) {
		client, server := w.niced(0, 0, 0x87f|0x200)
		client.Must(unix.SYS_SCHED_SETSCHEDULER, 0, unix.SCHED_BATCH, uint64(client.Put(u32(0))))
		ask(client, server)
		expect(w, server.Must(unix.SYS_SCHED_GETSCHEDULER, 0), unix.SCHED_NORMAL)
	}},
}

var limitedPriorityCases = []testCase{
	{"a receiver without privilege is raised as far as its RLIMIT_NICE allows", func(w *world) {
		server := w.as(1000)
		client := w.clientOf(server)
		server.SetLimit(unix.RLIMIT_NICE, 35)
		client.SetNice(-20)
		ask(client, server)
		expect(w, server.Nice(), -15)
	}},
}
