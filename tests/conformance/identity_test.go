package conformance

import (
	"os"
	"strings"
	"syscall"

	"golang.org/x/sys/unix"

	"github.com/binderfuse/binderfuse/kernelmodel/uapi"
	"github.com/binderfuse/binderfuse/tests/internal/rawbinder"
)

// innerUID is what the test's uid is called in a contained peer.
const innerUID = 777

// inNewNamespaces starts a process as process 1 of new pid and user namespaces.
func inNewNamespaces() *syscall.SysProcAttr {
	return &syscall.SysProcAttr{
		Cloneflags:  unix.CLONE_NEWPID | unix.CLONE_NEWUSER,
		UidMappings: []syscall.SysProcIDMap{{ContainerID: innerUID, HostID: os.Geteuid(), Size: 1}},
		GidMappings: []syscall.SysProcIDMap{{ContainerID: innerUID, HostID: os.Getegid(), Size: 1}},
	}
}

func (w *world) contained() *peer {
	w.Helper()
	return w.connect(rawbinder.Start(w, rawbinder.Options{Attr: *inNewNamespaces()}))
}

// as returns a peer that runs under another uid, with no privilege.
func (w *world) as(uid uint32) *peer {
	w.Helper()
	return w.connect(rawbinder.Start(w, rawbinder.Options{Attr: syscall.SysProcAttr{
		Credential: &syscall.Credential{Uid: uid, Gid: uid},
	}}))
}

// sender is who a receiver is told has called.
type sender struct {
	PID uapi.PID
	UID uapi.UID
}

// senderSeen links two peers, and returns how a call looks to the server.
func (w *world) senderSeen(client, server *peer) sender {
	w.Helper()
	m := lodge(client, server, call(w.link(client, server, service)))
	server.write(free(m))
	return sender{m.Txn.SenderPID, m.Txn.SenderEUID}
}

// exercise links two peers, and has them use all that depends on how a process
// is built or where it lives: memory, blocking, descriptors, NULL arguments.
func (w *world) exercise(client, server *peer) {
	w.Helper()
	expect(w, w.link(client, server, service), 1)
	roundTrip(client, server)
	before, there, back := server.FDs(), client.NewFile("there"), client.NewFile("back")
	server.write(free(give(client, server, array(there, back)...)))
	expect(w, server.FDs(), before)

	server.SetNonblock(false)
	serving := server.sibling().sleep()
	client.write(call(1, file(there), file(back)).With(uapi.TFAcceptFDs))
	m := serving.wakes(brCall)
	expect(w, server.FileName(m.File(0).FD), "there")
	serving.send(reply(file(m.File(1).FD)))
	expect(w, client.FileName(client.read(brComplete, brReply).File(0).FD), "back")

	server.SetNonblock(true)
	server.idle()
	ask(client, server)
	expect(w, server.IoctlAt(uapi.IoctlThreadExit, 0), 0)
	client.read(brComplete, brDead)
}

// labelled returns a pair whose server asks for its callers' security context.
func (w *world) labelled() (client, server *peer) {
	w.Helper()
	client, server = w.peer(), w.peer()
	w.link(client, server, flagged(service, uapi.NodeSecurityCtx|0x7f))
	return client, server
}

// kernelHasLabels reports whether a security module gives binder its labels.
func kernelHasLabels() bool {
	_, selinux := os.Stat("/sys/fs/selinux/enforce")
	_, smack := os.Stat("/sys/fs/smackfs/load")
	return selinux == nil || smack == nil
}

// label returns the text of a message's security context.
func (p *peer) label(m message) string {
	label, _, _ := strings.Cut(string(p.Peek(m.Label, 256)), "\x00")
	return label
}

var identityCases = []testCase{
	{"the pid is the process's, whichever thread calls", func(w *world) {
		client := w.peer()
		expect(w, w.senderSeen(client.sibling(), w.peer()), sender{client.PID, ownUID})
	}},
	{"a call to a node that asks for it carries a label, after the buffers", func(w *world) {
		client, server := w.labelled()
		if !differs(w, kernelHasLabels(), true, true) {
			client.check(client.Read(call(1)), brNoop, brFailed)
			return
		}
		for _, c := range []command{oneway(1, buffer(zeros(8))), call(1, buffer(zeros(8)))} {
			client.write(c)
			m := server.read(uapi.BRTransactionSecCtx)
			expect(w, m.Label, m.Buffer(0).Buffer+8)
			expect(w, server.label(m) != "", true)
		}
		server.send(reply())
		client.read(brComplete, brComplete, brReply)
	}},
}

var namespaceCases = []testCase{
	{"a caller in child namespaces has its outer ids", func(w *world) {
		client := w.contained()
		expect(w, w.senderSeen(client, w.peer()), sender{client.PID, ownUID})
	}},
	{"a server in child namespaces sees its own uid, and no pid", func(w *world) {
		expect(w, w.senderSeen(w.peer(), w.contained()), sender{0, innerUID})
	}},
	{"a server in child namespaces sees a neighbour's inner pid", func(w *world) {
		server := w.contained()
		expect(w, w.senderSeen(w.connect(server.Process).sibling(), server), sender{1, innerUID})
	}},
	{"a server in a sibling namespace sees no pid", func(w *world) {
		expect(w, w.senderSeen(w.contained(), w.contained()), sender{0, innerUID})
	}},
	{"freezing goes by the outer pid", func(w *world) {
		server := w.contained()
		client := w.clientOf(server)
		server.freeze(server)
		client.fails(call(1), brFrozen, 0)
	}},
	{"everything works in child namespaces", func(w *world) {
		w.exercise(w.contained(), w.contained())
	}},
}

func flavourCases(flavour rawbinder.Flavour) []testCase {
	built := func(w *world) *peer {
		w.Helper()
		return w.connect(rawbinder.Start(w, rawbinder.Options{Flavour: flavour}))
	}
	return []testCase{
		{"it can be the client", func(w *world) { w.exercise(built(w), w.peer()) }},
		{"it can be the server", func(w *world) { w.exercise(w.peer(), built(w)) }},
		{"it can become the manager with a NULL argument", func(w *world) {
			manager := built(w)
			expect(w, manager.IoctlAt(uapi.IoctlSetContextMgr, 0), 0)
			w.peer().write(call(0))
			manager.read(brCall)
		}},
		{"its pointers keep 64 bits", func(w *world) {
			server := built(w)
			client, wide := w.peer(), flat{Type: uapi.TypeBinder, Value: 0xaabbccdd_00001000, Cookie: cookie}
			w.link(client, server, wide)
			expect(w, give(client, server, handle(1)).Flat(0), uapi.FlatObject(wide))
		}},
		{"a signal gives it EINTR with exact counters", func(w *world) {
			p := built(w)
			p.SetNonblock(false)
			s := p.sleep(enter)
			p.Signal(unix.SIGUSR2)
			expect(w, outcomeOf(s.result()), outcome{unix.EINTR, wordSize, 0})
		}},
	}
}

// setEUID changes the effective uid of this thread alone.
func (p *peer) setEUID(uid uint64) {
	const keep = 1<<32 - 1
	p.Must(unix.SYS_SETRESUID, keep, uid, keep)
}

var otherUIDCases = []testCase{
	{"the uid is the sender's", func(w *world) {
		client := w.as(10_123)
		expect(w, w.senderSeen(client, w.as(1041)), sender{client.PID, 10_123})
	}},
	{"a reply has the replier's", func(w *world) {
		server := w.as(1041)
		client := w.clientOf(server)
		ask(client, server)
		server.send(reply())
		expect(w, client.read(brComplete, brReply).Txn.SenderEUID, 1041)
	}},
	{"it is the effective uid at sending, not at opening or reading", func(w *world) {
		client, server := w.pair()
		client.setEUID(1000)
		client.send(oneway(1))
		client.setEUID(0)
		expect(w, server.read(brCall).Txn.SenderEUID, 1000)
	}},
	{"it is the main thread's", func(w *world) {
		client, server := w.pair()
		thread := client.sibling()
		thread.setEUID(1000)
		expect(w, give(thread, server).Txn.SenderEUID, 0)
	}},
	{"it is the opener's, when a child sends", func(w *world) {
		client, server := w.pair()
		child := client.forked().greeted()
		child.setEUID(1000)
		m := give(child, server)
		expect(w, m.Txn.SenderEUID, 0)
		server.write(free(m))
		client.setEUID(2000)
		expect(w, give(child, server).Txn.SenderEUID, differs[uapi.UID](w, 2000, 0, 0))
	}},
	{"a uid that the reader's namespace lacks is -1", func(w *world) {
		expect(w, w.senderSeen(w.as(1000), w.contained()), sender{0, 1<<32 - 1})
	}},
	{"everything works between two uids", func(w *world) {
		w.exercise(w.as(10_123), w.as(1041))
	}},
	{"the first manager's uid is remembered", func(w *world) {
		other := w.as(1000)
		manager := w.manager()
		expect(w, other.BecomeManager(uapi.FlatObject{}), unix.EBUSY)
		w.kill(manager)
		expect(w, other.BecomeManager(uapi.FlatObject{}), unix.EPERM)
		expect(w, other.IoctlAt(uapi.IoctlSetContextMgr, 0), unix.EPERM)
	}},
	{"anyone may freeze anyone", func(w *world) {
		w.as(1000).freeze(w.peer())
	}},
}
