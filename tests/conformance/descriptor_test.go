package conformance

import (
	"encoding/binary"
	"slices"

	"golang.org/x/sys/unix"

	"github.com/binderfuse/binderfuse/internal/testenv"
	"github.com/binderfuse/binderfuse/kernelmodel/uapi"
	"github.com/binderfuse/binderfuse/tests/internal/rawbinder"
)

// nextFD returns the number that the process's next descriptor will have.
func (p *peer) nextFD() uapi.FD {
	open := p.FDs()
	fd := uapi.FD(0)
	for slices.Contains(open, fd) {
		fd++
	}
	return fd
}

// allowFDs lets the process have just count more descriptors.
func (p *peer) allowFDs(count int) { p.SetLimit(unix.RLIMIT_NOFILE, uint64(p.nextFD())+uint64(count)) }

// tracer is the writing end of a pipe, whose reading end shows when its last copy
// anywhere is closed.
type tracer struct {
	owner      *peer
	reader, fd uapi.FD
}

func (p *peer) tracer() tracer {
	p.w.Helper()
	ends := p.Put(zeros(8))
	p.Must(unix.SYS_PIPE2, uint64(ends), unix.O_NONBLOCK)
	fds := decodeFDs(p.Scratch(ends, 8))
	return tracer{p, fds[0], fds[1]}
}

// held reports whether some copy of the writing end is open.
func (t tracer) held() bool {
	_, errno := t.owner.Syscall(unix.SYS_READ, uint64(t.reader), uint64(t.owner.Put(zeros(1))), 1)
	return errno == unix.EAGAIN
}

// awaitGone closes the owner's copy, if it still has one, and waits for the rest.
func (t tracer) awaitGone() {
	t.owner.w.Helper()
	t.owner.Syscall(unix.SYS_CLOSE, uint64(t.fd))
	testenv.Await(t.owner.w, "the last copy of a descriptor to close", func() bool { return !t.held() })
}

func decodeFDs(data []byte) []uapi.FD {
	var fds []uapi.FD
	for word := range slices.Chunk(data, 4) {
		fds = append(fds, uapi.FD(binary.LittleEndian.Uint32(word)))
	}
	return fds
}

// array is a payload that holds just a descriptor array, in object 0.
func array(fds ...uapi.FD) []part {
	var content []byte
	for _, fd := range fds {
		content = append(content, u32(uint32(fd))...)
	}
	return []part{zeros(8), buffer(content), fileArray(uint64(len(fds)), 0, 0)}
}

// content returns what the i-th object of a message points to.
func (p *peer) content(m message, i int) []byte {
	return p.Peek(m.Buffer(i).Buffer, m.Buffer(i).Length)
}

var descriptorCases = []testCase{
	{"a descriptor arrives as the lowest free number, close-on-exec", func(w *world) {
		client, server := w.pair()
		hole := server.NewFile("hole")
		last := server.NewFile("last")
		server.CloseFD(hole)
		m := give(client, server, file(client.NewFile("one")), zeros(4), file(client.NewFile("two")))
		expect(w, []uapi.FD{m.File(0).FD, m.File(1).FD}, []uapi.FD{hole, last + 1})
		expect(w, []string{server.FileName(hole), server.FileName(last + 1)}, []string{"one", "two"})
		expect(w, server.Must(unix.SYS_FCNTL, uint64(hole), unix.F_GETFD), unix.FD_CLOEXEC)
	}},
	{"the other fields pass, but for the padding after the number", func(w *world) {
		client, server := w.pair()
		sent := rawbinder.File{FD: client.NewFile("f"), Flags: 0x11223344, Cookie: 0x5566778899}
		client.send(spoilt(func(l *layout) { copy(l.Data[12:], "junk") }, sent))
		sent.FD = server.nextFD()
		expect(w, server.read(brCall).Data, uapi.FDObject(sent).Append(nil))
	}},
	{"both ends share one open file", func(w *world) {
		client, server := w.pair()
		fd := client.NewFile("f")
		client.Must(unix.SYS_LSEEK, uint64(fd), 40, unix.SEEK_SET)
		got := give(client, server, file(fd)).File(0).FD
		expect(w, server.Must(unix.SYS_LSEEK, uint64(got), 2, unix.SEEK_CUR), 42)
		expect(w, client.Must(unix.SYS_LSEEK, uint64(fd), 0, unix.SEEK_CUR), 42)
	}},
	{"sockets and epoll instances travel too", func(w *world) {
		client, server := w.pair()
		for _, fd := range []uint64{client.Must(unix.SYS_SOCKET, unix.AF_UNIX, unix.SOCK_STREAM, 0), client.Must(unix.SYS_EPOLL_CREATE1, 0)} {
			m := give(client, server, file(uapi.FD(fd)))
			expect(w, server.FileName(m.File(0).FD), client.FileName(uapi.FD(fd)))
			server.write(free(m))
		}
	}},
	{"so does a descriptor of the device itself", func(w *world) {
		client, server := w.pair()
		sent := w.connect(client.Process).sibling()
		sent.write(oneway(0))
		got := &peer{rawbinder.Thread{Task: server.NewTask(), Proc: &rawbinder.Proc{FD: give(client, server, file(sent.FD)).File(0).FD}}, w}
		w.manager().write(free(w.manager().read(brCall)))
		got.write(call(0))
		expect(w, w.manager().read(brCall).Txn.SenderPID, client.PID)
	}},
	{"the file is taken at sending, and installed at reading", func(w *world) {
		client, server := w.pair()
		before, t := server.FDs(), client.tracer()
		name := client.FileName(t.fd)
		client.send(oneway(1, file(t.fd)))
		client.CloseFD(t.fd)
		expect(w, t.held(), true)
		expect(w, server.FDs(), before)
		expect(w, server.FileName(server.read(brCall).File(0).FD), name)
	}},
	{"a blocked reader gets them, in a call and in a reply", func(w *world) {
		client, server := w.blockingPair()
		there, back := client.NewFile("there"), server.NewFile("back")
		serving := server.sibling().sleep()
		calling := client.sibling().sleep(call(1, file(there)).With(uapi.TFAcceptFDs))
		expect(w, server.FileName(serving.wakes(brCall).File(0).FD), "there")
		serving.send(reply(file(back)))
		expect(w, client.FileName(calling.wakes(brComplete, brReply).File(0).FD), "back")
	}},
	{"signals do not disturb their arrival", func(w *world) {
		client, server := w.blockingPair()
		fd, next := client.NewFile("f"), server.nextFD()
		for range 30 {
			client.send(oneway(1, file(fd)))
			reading := rawbinder.Exchange{ReadSize: rawbinder.ReadSize}
			result := server.BeginExchange(reading)
			server.Signal(unix.SIGUSR1)
			m := server.check(server.despiteEarlySignal(reading, result()), brNoop, brCall)
			expect(w, m.File(0).FD, next)
			server.CloseFD(next)
			server.write(free(m))
		}
	}},
	{"hundreds fit in one call", func(w *world) {
		client, server := w.pair()
		first := server.nextFD()
		m := give(client, server, slices.Repeat([]part{file(client.NewFile("f"))}, 300)...)
		expect(w, m.File(299).FD, first+299)
		expect(w, server.nextFD(), first+300)
	}},
	{"a call needs a node that accepts them", func(w *world) {
		client, server := w.peer(), w.peer()
		w.link(client, server, flagged(service, 0x7f))
		client.fails(call(1, file(client.NewFile("f"))).With(uapi.TFAcceptFDs), brFailed, unix.EPERM)
		client.rejects(unix.EPERM, file(999))
		client.rejects(unix.EPERM, array(client.NewFile("f"))...)
	}},
	{"a reply needs a call that accepts them", func(w *world) {
		client, server := w.pair()
		ask(client, server)
		server.send(reply(file(server.NewFile("f"))).With(uapi.TFAcceptFDs))
		client.read(brComplete, brFailed)
		client.blames(brFailed, unix.EPERM)
	}},
	{"a descriptor must be open", func(w *world) {
		client, _ := w.pair()
		client.rejects(unix.EBADF, file(999))
		client.rejects(unix.EBADF, file(-1))
		client.rejects(unix.EBADF, array(client.NewFile("f"), 999)...)
	}},
	{"a descriptor opened with O_PATH does not count", func(w *world) {
		client, _ := w.pair()
		client.rejects(unix.EBADF, file(client.Open("/", unix.O_PATH).FD))
	}},
	{"a call without room for all gets none, and fails", func(w *world) {
		client, server := w.pair()
		before, t := server.FDs(), client.tracer()
		server.allowFDs(1)
		client.write(call(1, file(t.fd), file(t.fd)))
		client.sibling().write(call(1).Coded(2))
		expect(w, server.read(brCall).Txn.Code, 2)
		expect(w, server.FDs(), before)
		client.read(brComplete, brFailed)
		client.blames(uapi.BROK, 0)
		t.awaitGone()
	}},
	{"a blocked reader without room sleeps on", func(w *world) {
		client, server := w.blockingPair()
		server.allowFDs(0)
		s := server.sleep()
		client.check(client.Read(call(1, file(client.NewFile("f")))), brNoop, brComplete, brFailed)
		client.write(call(1))
		s.wakes(brCall)
	}},
	{"just enough room is enough", func(w *world) {
		client, server := w.pair()
		server.allowFDs(2)
		fd := client.NewFile("f")
		expect(w, server.FileName(give(client, server, file(fd), file(fd)).File(1).FD), "f")
	}},
	{"so is just enough room under a hard limit", func(w *world) {
		client, server := w.pair()
		limit := uint32(server.nextFD()) + 1
		server.Must(unix.SYS_PRLIMIT64, 0, unix.RLIMIT_NOFILE, uint64(server.Put(u32(limit, 0, limit, 0))))
		client.write(call(1, file(client.NewFile("f"))))
		server.read(brCall)
	}},
	{"a oneway call without room disappears, and the next follows", func(w *world) {
		client, server := w.pair()
		server.allowFDs(0)
		client.send(oneway(1, object(2), file(client.NewFile("f"))))
		client.send(oneway(1).Coded(2))
		expect(w, server.read(brCall).Txn.Code, 2)
		client.read(brRelease, brDecRefs)
	}},
	{"a failed delivery spoils a count notice in the same read", func(w *world) {
		client, server := w.pair()
		h := w.link(client, server, object(2))
		server.allowFDs(0)
		client.write(oneway(1, file(client.NewFile("f"))), release(h))
		expect(w, outcomeOf(server.Read()), outcome{unix.ENOMEM, 0, 0})
		server.idle()
		expect(w, server.nodeAfter(uapi.Ptr(service.Value)), uapi.NodeDebugInfo{})
	}},
	{"a reply without room becomes a failure", func(w *world) {
		client, server := w.pair()
		client.allowFDs(0)
		client.write(call(1).With(uapi.TFAcceptFDs))
		server.read(brCall)
		server.send(reply(file(server.NewFile("f"))))
		client.write(oneway(1))
		client.read(brComplete, brFailed)
		client.read(brComplete)
	}},
	{"freeing the buffer leaves them open, and no other copy remains", func(w *world) {
		client, server := w.pair()
		t := client.tracer()
		m := give(client, server, file(t.fd))
		server.write(free(m))
		server.idle()
		server.CloseFD(m.File(0).FD)
		t.awaitGone()
	}},
	{"no copy remains of a call that failed", func(w *world) {
		client, _ := w.pair()
		t := client.tracer()
		client.rejects(unix.EINVAL, file(t.fd), handle(9))
		t.awaitGone()
	}},
	{"nor of calls whose target died", func(w *world) {
		client, server := w.pair()
		t := client.tracer()
		client.write(oneway(1, file(t.fd)), oneway(1, array(t.fd)...), call(1, file(t.fd)))
		server.Kill()
		t.awaitGone()
	}},
	{"nor of a reply whose reader exited", func(w *world) {
		client, server := w.pair()
		t := server.tracer()
		client.write(call(1).With(uapi.TFAcceptFDs))
		server.read(brCall)
		server.send(reply(file(t.fd)))
		client.exit()
		t.awaitGone()
	}},
	{"an array is translated in its parent", func(w *world) {
		client, server := w.pair()
		one, two, next := client.NewFile("one"), client.NewFile("two"), server.nextFD()
		m := give(client, server, zeros(8), buffer(u32(77, uint32(two), uint32(one), 88)), fileArray(2, 0, 4))
		expect(w, decodeFDs(server.content(m, 0)), []uapi.FD{77, next, next + 1, 88})
		expect(w, []string{server.FileName(next), server.FileName(next + 1)}, []string{"two", "one"})
		expect(w, server.Must(unix.SYS_FCNTL, uint64(next), unix.F_GETFD), unix.FD_CLOEXEC)
		expect(w, m.Files(1), uapi.FDArrayObject{NumFDs: 2, ParentOffset: 4})
	}},
	{"freeing the buffer closes an array's descriptors, and ends the next read", func(w *world) {
		client, server := w.blockingPair()
		before, t := server.FDs(), client.tracer()
		m := give(client, server, array(t.fd, t.fd)...)
		worker := server.sibling()
		worker.check(worker.Read(free(m)), brNoop)
		expect(w, server.FDs(), before)
		t.awaitGone()
	}},
	{"they are closed by number, whatever is there by then", func(w *world) {
		client, server := w.pair()
		m := give(client, server, array(client.NewFile("one"), client.NewFile("two"))...)
		fds := decodeFDs(server.content(m, 0))
		server.CloseFD(fds[0])
		server.CloseFD(fds[1])
		expect(w, server.NewFile("mine"), fds[0])
		server.write(free(m))
		expect(w, server.nextFD(), fds[0])
	}},
	{"one ioctl can close an array and receive another", func(w *world) {
		client, server := w.pair()
		m := give(client, server, array(client.NewFile("one"))...)
		first := decodeFDs(server.content(m, 0))[0]
		client.send(oneway(1, array(client.NewFile("two"))...))
		m = server.check(server.Read(free(m)), brNoop, brCall)
		expect(w, decodeFDs(server.content(m, 0)), []uapi.FD{first})
		expect(w, server.FileName(first), "two")
	}},
	{"an array must fit its parent, aligned to 4", func(w *world) {
		client, _ := w.pair()
		fd := uint32(client.NewFile("f"))
		parent := buffer(u32(fd, fd))
		for _, bad := range []part{fileArray(3, 0, 0), fileArray(2, 0, 4), fileArray(1, 0, 2), fileArray(1<<62, 0, 0), fileArray(1, 0, 1<<64-4), fileArray(1, 1, 0)} {
			client.rejects(unix.EINVAL, zeros(8), parent, bad)
		}
		parent.Buffer = client.Put(append(zeros(2), parent.Content...)) + 2
		client.rejects(unix.EINVAL, zeros(8), parent, fileArray(1, 0, 0))
		parent.Buffer = badAddr
		client.rejects(unix.EINVAL, zeros(8), parent, fileArray(1, 0, 0))
	}},
	{"an empty array needs only a parent", func(w *world) {
		client, server := w.peer(), w.peer()
		w.link(client, server, flagged(service, 0x7f))
		give(client, server, zeros(8), buffer(zeros(8)), fileArray(0, 0, 999))
		client.rejects(unix.EINVAL, zeros(8), fileArray(0, 0, 0))
	}},
}
