package conformance

import (
	"fmt"
	"io/fs"
	"os"

	"golang.org/x/sys/unix"

	"github.com/binderfuse/binderfuse/internal/remote"
	"github.com/binderfuse/binderfuse/internal/testenv"
	"github.com/binderfuse/binderfuse/kernelmodel/uapi"
)

const characterDevice = fs.ModeDevice | fs.ModeCharDevice

var page = os.Getpagesize()

var openCases = []testCase{
	{"every open is a proc of its own", func(w *world) {
		client, server := w.pair()
		w.connect(client.Process).fails(call(1), brFailed, unix.EINVAL)
		roundTrip(client, server)
	}},
	{"two opens of one process can call each other", func(w *world) {
		client := w.peer()
		server := w.connect(client.Process).sibling()
		w.link(client, server, service)
		roundTrip(client, server)
	}},
	{"one thread can use two opens", func(w *world) {
		client := w.peer()
		server := w.connect(client.Process)
		w.link(client, server, service)
		roundTrip(client, server)
	}},
	{"there is no read or write", func(w *world) {
		p := w.peer()
		_, errno := p.Syscall(unix.SYS_WRITE, uint64(p.FD), uint64(p.Put(zeros(8))), 8)
		expect(w, errno, differs(w, unix.EINVAL, unix.EINVAL, unix.EBADF))
		_, errno = p.Syscall(unix.SYS_READ, uint64(p.FD), uint64(p.Put(zeros(8))), 8)
		if remote.KernelBefore(6, 6) {
			expect(w, errno, differs(w, unix.EINVAL, 0, 0))
		} else {
			expect(w, errno, differs(w, unix.EINVAL, unix.EINVAL, 0))
		}
	}},
	{"it is a character device, and cannot seek", func(w *world) {
		expect(w, w.mode(*device).Type(), differs(w, characterDevice, 0, characterDevice))
		p := w.peer()
		_, errno := p.Syscall(unix.SYS_LSEEK, uint64(p.FD), 0, unix.SEEK_SET)
		expect(w, errno, differs(w, unix.ESPIPE, 0, 0))
	}},
	{"it can be opened again through /proc", func(w *world) {
		p := w.peer()
		_, errno := p.TryOpen(fmt.Sprint("/proc/self/fd/", p.FD), 0)
		expect(w, errno, 0)
	}},
	{"a child with the descriptor is one more thread", func(w *world) {
		client, server := w.pair()
		child := client.forked().greeted()
		m := ask(child, server, text("from the child"))
		expect(w, string(m.Data), "from the child")
		expect(w, m.Txn.SenderPID, client.PID)
		server.send(reply(text("to the parent's mapping")))
		client.idle()
		expect(w, string(client.check(child.Read(), brNoop, brComplete, brReply).Data), "to the parent's mapping")
	}},
	{"a duplicate descriptor is the same proc", func(w *world) {
		client, server := w.pair()
		client.FD = uapi.FD(client.Must(unix.SYS_DUP, uint64(client.FD)))
		roundTrip(client, server)
	}},
	{"any thread can open and map", func(w *world) {
		server := w.open(w.process().NewTask(), unix.O_NONBLOCK).greeted()
		server.sibling().Map(mapping)
		roundTrip(w.clientOf(server), server)
	}},
	{"the proc outlives the thread that opened it", func(w *world) {
		opener := w.open(w.process().NewTask(), unix.O_NONBLOCK)
		opener.Map(mapping)
		server := opener.sibling()
		opener.End()
		roundTrip(w.clientOf(server), server)
	}},
}

// tryMap maps the device with any arguments.
func (p *peer) tryMap(protection, flags, offset int) unix.Errno {
	p.w.Helper()
	base, errno := p.Syscall(unix.SYS_MMAP, 0, mapping, uint64(protection), uint64(flags), uint64(p.FD), uint64(offset))
	if errno == 0 {
		p.Base, p.Size = uapi.Addr(base), mapping
	}
	return errno
}

func (p *peer) remap() unix.Errno { return p.tryMap(unix.PROT_READ, unix.MAP_PRIVATE, 0) }

var mmapCases = []testCase{
	{"another process may not map", func(w *world) {
		child := w.unmapped().forked()
		expect(w, child.remap(), differs(w, unix.EINVAL, 0, unix.EINVAL))
	}},
	{"a writable mapping is refused", func(w *world) {
		expect(w, w.unmapped().tryMap(unix.PROT_READ|unix.PROT_WRITE, unix.MAP_PRIVATE, 0), differs(w, unix.EPERM, 0, 0))
	}},
	{"a program may not map what it opened before exec", func(w *world) {
		p := w.unmapped()
		p.Exec()
		p.Task = p.Main
		expect(w, p.remap(), differs(w, unix.EINVAL, 0, unix.EINVAL))
	}},
	{"a second mapping is refused", func(w *world) {
		expect(w, w.peer().remap(), differs(w, unix.EBUSY, 0, unix.EBUSY))
	}},
	{"a second mapping is refused after the first is gone", func(w *world) {
		p := w.peer()
		p.Unmap()
		expect(w, p.remap(), differs(w, unix.EBUSY, 0, 0))
	}},
	{"the mapping cannot become writable", func(w *world) {
		p := w.peer()
		_, errno := p.Syscall(unix.SYS_MPROTECT, uint64(p.Base), p.Size, unix.PROT_READ|unix.PROT_WRITE)
		expect(w, errno, differs(w, unix.EACCES, 0, 0))
	}},
	{"a forked child lacks the mapping", func(w *world) {
		child := w.peer().forked()
		_, errno := child.Syscall(unix.SYS_MSYNC, uint64(child.Base), child.Size, unix.MS_ASYNC)
		expect(w, errno, differs(w, unix.ENOMEM, 0, 0))
	}},
	{"a page that no buffer has covered cannot be read", func(w *world) {
		p := w.peer()
		_, err := p.TryPeek(p.Base, 1)
		expect(w, err == nil, differs(w, false, true, true))
	}},
	{"a shared mapping works", func(w *world) {
		server := w.unmapped()
		expect(w, server.tryMap(unix.PROT_READ, unix.MAP_SHARED, 0), 0)
		roundTrip(w.clientOf(server), server)
	}},
	{"the file offset does not matter", func(w *world) {
		server := w.unmapped()
		expect(w, server.tryMap(unix.PROT_READ, unix.MAP_PRIVATE, 3*page), 0)
		roundTrip(w.clientOf(server), server)
	}},
	{"only the first 4 MiB are used", func(w *world) {
		server := w.sized(6 << 20)
		client := w.clientOf(server)
		client.fails(call(1, zeros(uapi.MaxMapping+1)), brFailed, unix.ENOSPC)
		data := pattern(uapi.MaxMapping, 1)
		expect(w, string(ask(client, server, data).Data) == string(data), true)
	}},
	{"a length is rounded up to whole pages", func(w *world) {
		server := w.sized(100)
		client := w.clientOf(server)
		client.fails(call(1, zeros(page+1)), brFailed, unix.ENOSPC)
		ask(client, server, zeros(page))
	}},
	{"a page starts out zero, and keeps what a freed buffer held", func(w *world) {
		client, server := w.pair()
		server.write(free(give(client, server, text("12345678"))))
		expect(w, server.Peek(server.Base, 64), append([]byte("12345678"), zeros(56)...))
	}},
	{"a call before mmap finds the target dead", func(w *world) {
		server := w.unmapped()
		client := w.clientOf(server)
		client.fails(call(1), brDead, unix.ESRCH)
		client.fails(oneway(1), brDead, unix.ESRCH)
		server.Map(mapping)
		roundTrip(client, server)
	}},
	{"a call after munmap finds the target dead, though no death is told", func(w *world) {
		client, server := w.pair()
		client.write(requestDeath(1, 7))
		server.Unmap()
		client.fails(call(1), brDead, unix.ESRCH)
		client.idle()
	}},
	{"munmap stops a target that has had calls", func(w *world) {
		client, server := w.pair()
		roundTrip(client, server)
		server.Unmap()
		client.fails(call(1), brDead, unix.ESRCH)
	}},
	{"munmap of a part stops allocation too", func(w *world) {
		client, server := w.pair()
		roundTrip(client, server)
		server.Must(unix.SYS_MUNMAP, uint64(server.Base)+mapping-uint64(page), uint64(page))
		client.fails(call(1), brDead, unix.ESRCH)
	}},
	{"a reply to an unmapped caller is dead", func(w *world) {
		manager, caller := w.manager(), w.unmapped()
		caller.write(call(0))
		manager.read(brCall)
		manager.send(reply())
		caller.read(brComplete, brDead)
		caller.blames(brDead, unix.ESRCH)
	}},
}

// awaitFlush waits until a flush has reached the thread.
func (p *peer) awaitFlush() {
	p.w.Helper()
	testenv.Await(p.w, "need_return", func() bool { return p.state().NeedReturn })
}

var flushCases = []testCase{
	{"closing a duplicate ends every blocked read", func(w *world) {
		client, server := w.blockingPair()
		idle, waiting := client.sibling().sleep(), client.sibling().sleep(call(1))
		client.Flush()
		idle.wakes()
		waiting.wakes(brComplete)
		server.read(brCall)
	}},
	{"a thread that was not reading gets one empty read", func(w *world) {
		p := w.peer()
		p.Flush()
		p.awaitFlush()
		p.read()
		p.idle()
	}},
	{"so it does before mmap, which the duplicate can then make", func(w *world) {
		p := w.unmapped()
		p.Flush()
		p.awaitFlush()
		original := p.FD
		p.FD = uapi.FD(p.Must(unix.SYS_DUP, uint64(original)))
		p.CloseFD(original)
		p.Map(mapping)
		roundTrip(w.clientOf(p), p)
	}},
	{"any ioctl uses that up", func(w *world) {
		p := w.peer()
		p.Flush()
		p.awaitFlush()
		p.Greet()
		p.idle()
	}},
	{"a child's exit flushes", func(w *world) {
		p := w.blocking()
		child := p.Fork()
		s := p.sleep()
		child.Kill()
		if differs(w, true, true, false) {
			s.wakes()
		} else {
			s.sleepsOn()
		}
	}},
	{"another open is left alone", func(w *world) {
		p := w.blocking()
		other := w.connect(p.Process).sibling()
		s := p.sleep()
		other.Flush()
		other.awaitFlush()
		s.sleepsOn()
	}},
	{"a thread asleep in poll sleeps on", func(w *world) {
		p := w.peer()
		poller := p.sibling()
		poller.BeginPoll()
		poller.awaitPoll(unix.SYS_PPOLL)
		p.Flush()
		poller.awaitFlush()
		poller.awaitPoll(unix.SYS_PPOLL)
	}},
}
