package conformance

import (
	"bytes"

	"golang.org/x/sys/unix"

	"github.com/binderfuse/binderfuse/kernelmodel/uapi"
	"github.com/binderfuse/binderfuse/tests/internal/rawbinder"
)

// outcome is an ioctl's error with its two counters.
type outcome struct {
	Errno       unix.Errno
	Wrote, Read uint64
}

func outcomeOf(r rawbinder.Result) outcome { return outcome{r.Errno, r.WriteConsumed, r.ReadConsumed} }

// tampered writes and reads, with a change to the argument.
func (p *peer) tampered(tamper func(*uapi.WriteRead), commands ...command) rawbinder.Result {
	p.w.Helper()
	return p.Exchange(rawbinder.Exchange{Write: commands, ReadSize: rawbinder.ReadSize, Tamper: tamper})
}

// readInto reads into a buffer of the given size.
func (p *peer) readInto(size int) rawbinder.Result {
	p.w.Helper()
	return p.Exchange(rawbinder.Exchange{ReadSize: size})
}

// beforeHole returns the address of size bytes that an unmapped page follows.
func (p *peer) beforeHole(data []byte) addr {
	p.w.Helper()
	base := p.Must(unix.SYS_MMAP, 0, uint64(2*page), unix.PROT_READ|unix.PROT_WRITE, unix.MAP_PRIVATE|unix.MAP_ANONYMOUS, ^uint64(0), 0)
	p.Must(unix.SYS_MPROTECT, base+uint64(page), uint64(page), unix.PROT_NONE)
	start := base + uint64(page-len(data))
	scrap := uint64(p.NewFile("scrap"))
	p.Must(unix.SYS_WRITE, scrap, uint64(p.Put(data)), uint64(len(data)))
	p.Must(unix.SYS_PREAD64, scrap, start, uint64(len(data)), 0)
	return addr(start)
}

var unknownCommand = rawbinder.Plain{Word: 0x6399}

var writeCases = []testCase{
	{"with both sizes 0 nothing happens", func(w *world) {
		r := w.peer().tampered(func(arg *uapi.WriteRead) {
			*arg = uapi.WriteRead{WriteConsumed: 5, ReadConsumed: 6, WriteBuffer: badAddr, ReadBuffer: badAddr}
		})
		expect(w, outcomeOf(r), outcome{0, 5, 6})
	}},
	{"it starts at write_consumed", func(w *world) {
		p := w.peer()
		r := p.tampered(func(arg *uapi.WriteRead) { arg.WriteConsumed = wordSize }, unknownCommand, enter)
		expect(w, outcomeOf(r), outcome{unix.EAGAIN, 8, 0})
		expect(w, p.state().Looper, rawbinder.LooperEntered)
	}},
	{"a write_consumed past the end writes nothing", func(w *world) {
		r := w.peer().tampered(func(arg *uapi.WriteRead) { arg.WriteConsumed = 100 }, unknownCommand)
		expect(w, outcomeOf(r), outcome{unix.EAGAIN, 100, 0})
	}},
	{"a last command is read beyond write_size", func(w *world) {
		client, server := w.pair()
		r := client.tampered(func(arg *uapi.WriteRead) { arg.WriteSize = 1 }, oneway(1))
		expect(w, outcomeOf(r), outcome{0, callSize, 8})
		server.read(brCall)
	}},
	{"a long stream is consumed whole", func(w *world) {
		client, server := w.pair()
		var commands []command
		for range 20_000 {
			commands = append(commands, acquire(1), enter, release(1))
		}
		client.write(append(commands, release(1))...)
		server.read(brRelease, brDecRefs)
	}},
	{"an unknown command stops there, and the read is skipped", func(w *world) {
		client, server := w.pair()
		r := client.tampered(func(arg *uapi.WriteRead) { arg.ReadConsumed = 8 }, oneway(1), unknownCommand, enter)
		expect(w, outcomeOf(r), outcome{unix.EINVAL, callSize, 0})
		expect(w, client.state().Looper, 0)
		client.read(brComplete)
		server.read(brCall)
	}},
	{"unsupported commands and near misses are invalid", func(w *world) {
		p := w.peer()
		for _, word := range []uapi.Command{
			uapi.BCAcquireResult, uapi.BCAttemptAcquire, 0, uapi.BCEnterLooper | 1<<30, uapi.BCAcquire + 4<<16,
			uapi.BCFreezeNotificationDone + 1, uapi.Command(brNoop),
		} {
			p.refuses(rawbinder.Plain{Word: word, Args: zeros(16)}, unix.EINVAL)
		}
	}},
	{"an unreadable buffer is a fault", func(w *world) {
		r := w.peer().tampered(func(arg *uapi.WriteRead) { arg.WriteBuffer = badAddr }, enter)
		expect(w, outcomeOf(r), outcome{unix.EFAULT, 0, 0})
	}},
	{"commands before an unreadable one take effect", func(w *world) {
		p := w.peer()
		for _, stream := range [][]byte{uapi.BCEnterLooper.Append(nil), uapi.BCAcquire.Append(uapi.BCEnterLooper.Append(nil))} {
			start := p.beforeHole(stream)
			r := p.tampered(func(arg *uapi.WriteRead) { arg.WriteBuffer, arg.WriteSize = start, 12 })
			expect(w, outcomeOf(r), outcome{unix.EFAULT, wordSize, 0})
		}
		expect(w, p.state().Looper, rawbinder.LooperEntered)
	}},
	{"a stream may end at the very end of memory", func(w *world) {
		p := w.peer()
		start := p.beforeHole(uapi.BCEnterLooper.Append(nil))
		r := p.tampered(func(arg *uapi.WriteRead) { arg.WriteBuffer, arg.WriteSize = start, wordSize })
		expect(w, outcomeOf(r), outcome{unix.EAGAIN, wordSize, 0})
	}},
	{"a failed transaction is consumed, ends the write, and is read", func(w *world) {
		p := w.peer()
		r := p.Read(call(9), enter)
		expect(w, r.WriteConsumed, callSize)
		p.check(r, brNoop, brFailed)
		expect(w, p.state().Looper, 0)
	}},
	{"until the failure is read, writes consume nothing", func(w *world) {
		p := w.peer()
		p.write(call(9))
		expect(w, outcomeOf(p.Write(enter)), outcome{})
		expect(w, outcomeOf(p.Write(unknownCommand)), outcome{})
		p.sibling().write(enter)
		p.read(brFailed)
		p.write(enter)
	}},
	{"a failure that comes later does not stop writes", func(w *world) {
		client, server := w.pair()
		ask(client, server)
		server.exit()
		client.write(enter)
		client.read(brComplete, brDead)
	}},
	{"an argument that cannot be written back is a fault, after the work", func(w *world) {
		p := w.peer()
		arg := p.beforeHole(uapi.WriteRead{WriteSize: wordSize, WriteBuffer: p.Put(uapi.BCEnterLooper.Append(nil))}.Append(nil))
		p.Must(unix.SYS_MPROTECT, uint64(arg)&^uint64(page-1), uint64(page), unix.PROT_READ)
		expect(w, p.IoctlAt(uapi.IoctlWriteRead, arg), unix.EFAULT)
		expect(w, p.state().Looper, rawbinder.LooperEntered)
	}},
}

var readCases = []testCase{
	{"EAGAIN leaves the writes done and read_consumed as it came", func(w *world) {
		r := w.peer().tampered(func(arg *uapi.WriteRead) { arg.ReadConsumed = 12 }, enter)
		expect(w, outcomeOf(r), outcome{unix.EAGAIN, wordSize, 12})
	}},
	{"BR_NOOP is stored even if the read then fails", func(w *world) {
		expect(w, w.peer().Read().Buffer[:wordSize], brNoop.Append(nil))
	}},
	{"it starts at read_consumed, with no BR_NOOP", func(w *world) {
		client, _ := w.pair()
		r := client.tampered(func(arg *uapi.WriteRead) { arg.ReadConsumed = 6 }, oneway(1))
		expect(w, r.ReadConsumed, 10)
		expect(w, r.Buffer[:11], append(brComplete.Append(bytes.Repeat([]byte{rawbinder.Unwritten}, 6)), rawbinder.Unwritten))
	}},
	{"an item needs 76 free bytes, however small it is", func(w *world) {
		client, _ := w.pair()
		client.write(oneway(1), oneway(1), oneway(1))
		client.check(client.readInto(4), brNoop)
		client.check(client.readInto(79), brNoop)
		client.check(client.readInto(80), brNoop, brComplete)
		client.check(client.readInto(84), brNoop, brComplete, brComplete)
	}},
	{"a buffer of under 4 bytes is overrun", func(w *world) {
		client, _ := w.pair()
		client.write(oneway(1))
		client.check(client.readInto(2), brNoop, brComplete)
	}},
	{"it ends after one call", func(w *world) {
		client, server := w.pair()
		w.link(client, server, object(2))
		client.write(oneway(1).Coded(1), oneway(2).Coded(2))
		expect(w, server.read(brCall).Txn.Code, 1)
		expect(w, server.read(brCall).Txn.Code, 2)
	}},
	{"it ends after a reply", func(w *world) {
		client, server := w.pair()
		ask(client, server)
		server.send(reply())
		client.write(oneway(1))
		client.read(brComplete, brReply)
		client.read(brComplete)
	}},
	{"it goes on after an error", func(w *world) {
		client, server := w.pair()
		client.send(oneway(1))
		server.write(call(9))
		server.read(brFailed)
		server.read(brCall)
		ask(client, server)
		server.exit()
		client.write(oneway(1))
		client.read(brComplete, brDead, brComplete)
	}},
	{"a read that began with own work leaves the proc's for the next", func(w *world) {
		a, b, _ := w.chain()
		a.send(oneway(1))
		b.write(oneway(1))
		b.read(brComplete)
		b.read(brCall)
	}},
	{"a thread awaiting a reply takes none of the proc's work", func(w *world) {
		a, b, _ := w.chain()
		b.write(call(1))
		a.send(oneway(1))
		b.idle()
		b.sibling().read(brCall)
	}},
	{"nor does a thread that owes a reply", func(w *world) {
		client, server := w.pair()
		ask(client, server)
		client.sibling().write(call(1))
		server.idle()
		server.send(reply())
		server.read(brCall)
	}},
	{"a bad buffer is a fault that loses nothing", func(w *world) {
		client, server := w.pair()
		client.write(call(1))
		r := server.tampered(func(arg *uapi.WriteRead) { arg.ReadBuffer = badAddr }, enter)
		expect(w, outcomeOf(r), outcome{unix.EFAULT, wordSize, 0})
		server.read(brCall)
	}},
	{"a bad buffer is a fault with nothing to read too", func(w *world) {
		r := w.blocking().tampered(func(arg *uapi.WriteRead) { arg.ReadBuffer = badAddr })
		expect(w, outcomeOf(r), outcome{unix.EFAULT, 0, 0})
	}},
	{"a call that cannot be stored is lost, and its caller told", func(w *world) {
		client, server := w.pair()
		client.write(call(1))
		short := server.beforeHole(zeros(16))
		r := server.tampered(func(arg *uapi.WriteRead) { arg.ReadBuffer = short })
		expect(w, outcomeOf(r), outcome{unix.EFAULT, 0, 0})
		server.idle()
		client.read(brComplete, brFailed)
	}},
}
