package kernelmodel

import (
	"slices"
	"syscall"
	"testing"

	"github.com/binderfuse/binderfuse/kernelmodel/uapi"
)

// This file is the vocabulary in which tests speak for clients.

const (
	complete    = uapi.BRTransactionComplete
	incoming    = uapi.BRTransaction
	replied     = uapi.BRReply
	deadWord    = uapi.BRDeadReply
	failedWord  = uapi.BRFailedReply
	readSize    = 256
	ordinaryUID = 1000
)

// A command encodes itself, and puts what it points to in the task's memory.
type command func(*task) []byte

func plain(word uapi.Command, payload ...byte) command {
	return func(*task) []byte { return append(word.Append(nil), payload...) }
}

func onHandle(word uapi.Command, h uapi.Handle) command {
	return plain(word, le.AppendUint32(nil, uint32(h))...)
}

func onCookie(word uapi.Command, cookie uapi.Cookie) command {
	return plain(word, le.AppendUint64(nil, uint64(cookie))...)
}

func onWatch(word uapi.Command, h uapi.Handle, cookie uapi.Cookie) command {
	return plain(word, uapi.HandleCookie{Handle: h, Cookie: cookie}.Append(nil)...)
}

func onNode(word uapi.Command, ptr uapi.Ptr) command {
	return plain(word, uapi.PtrCookie{Ptr: ptr, Cookie: cookieOf(ptr)}.Append(nil)...)
}

func freeing(n notice) command { return onCookie(uapi.BCFreeBuffer, uapi.Cookie(n.Data)) }

func cookieOf(ptr uapi.Ptr) uapi.Cookie { return uapi.Cookie(ptr) + 0xc000 }

// A draft is a transaction being put together.
type draft struct {
	*task
	uapi.TransactionData
	data, offsets []byte
	extra         uint64
	spoil         func(*draft) // has the last word
}

// An item adds to a draft.
type item func(*draft)

func transact(word uapi.Command, items []item) command {
	return func(k *task) []byte {
		d := draft{task: k}
		for _, add := range items {
			add(&d)
		}
		d.DataSize, d.OffsetsSize = uint64(len(d.data)), uint64(len(d.offsets))
		d.Data, d.Offsets = k.put(d.data), k.put(d.offsets)
		if d.spoil != nil {
			d.spoil(&d)
		}
		return le.AppendUint64(d.Append(word.Append(nil)), d.extra)
	}
}

func call(h uapi.Handle, items ...item) command {
	return transact(uapi.BCTransactionSG, append(items, func(d *draft) { d.Target = uint64(h) }))
}

func oneway(h uapi.Handle, items ...item) command {
	return call(h, append(items, flagged(uapi.TFOneWay))...)
}

func answer(items ...item) command { return transact(uapi.BCReplySG, items) }

func flagged(flags uapi.TransactionFlags) item { return func(d *draft) { d.Flags |= flags } }
func coded(code uapi.Code) item                { return func(d *draft) { d.Code = code } }
func text(s string) item                       { return func(d *draft) { d.data = append(d.data, s...) } }
func zeros(size int) item                      { return text(string(make([]byte, size))) }
func spoiled(spoil func(*draft)) item          { return func(d *draft) { d.spoil = spoil } }

func objectItem(encoded []byte) item {
	return func(d *draft) {
		d.offsets = le.AppendUint64(d.offsets, uint64(len(d.data)))
		d.data = append(d.data, encoded...)
	}
}

func ownObject(kind uapi.ObjectType, ptr uapi.Ptr, flags uapi.NodeFlags) uapi.FlatObject {
	return uapi.FlatObject{Type: kind, Flags: flags, Value: uint64(ptr), Cookie: cookieOf(ptr)}
}

func binder(ptr uapi.Ptr) item {
	return objectItem(ownObject(uapi.TypeBinder, ptr, uapi.NodeAcceptsFDs|19).Append(nil))
}

func handle(h uapi.Handle) item {
	return objectItem(uapi.FlatObject{Type: uapi.TypeHandle, Value: uint64(h)}.Append(nil))
}

func descriptor(fd uapi.FD) item { return objectItem(uapi.FDObject{FD: fd}.Append(nil)) }

// piece is a scatter-gather buffer, of which o gives only the parent.
func piece(o uapi.BufferObject, content []byte) item {
	return func(d *draft) {
		o.Buffer, o.Length = d.put(content), uint64(len(content))
		d.extra += uint64(align(len(content)))
		objectItem(o.Append(nil))(d)
	}
}

// descriptorArray is a piece, and an FDA object that fills it.
func descriptorArray(fds ...uapi.FD) item {
	return func(d *draft) {
		var numbers []byte
		for _, fd := range fds {
			numbers = le.AppendUint32(numbers, uint32(fd))
		}
		parent := uint64(len(d.offsets) / 8)
		zeros(8)(d) // No parent may lie at offset 0.
		piece(uapi.BufferObject{}, numbers)(d)
		objectItem(uapi.FDArrayObject{NumFDs: uint64(len(fds)), Parent: parent}.Append(nil))(d)
	}
}

// A notice is a word that was read, with its payload.
type notice struct {
	word uapi.Return
	uapi.TransactionData
	payload []byte
}

func (n notice) cookie() uapi.Cookie { return uapi.Cookie(le.Uint64(n.payload)) }

// start makes an ioctl, which may still be asleep on return.
func (k *task) start(request uapi.Ioctl, arg []byte) {
	k.t.Helper()
	k.require(!k.busy, "the thread is still in an ioctl")
	k.busy, k.arg = true, arg
	k.do(func() { k.proc.Ioctl(k, request, arg) })
}

// ioctl makes one that must succeed at once.
func (k *task) ioctl(request uapi.Ioctl, arg []byte) {
	k.t.Helper()
	k.start(request, arg)
	k.endedWith(0)
}

func (k *task) prepare(room int, commands []command) uapi.WriteRead {
	k.scratch = k.scratch[:0]
	var stream []byte
	for _, c := range commands {
		stream = append(stream, c(k)...)
	}
	return uapi.WriteRead{
		WriteSize: uint64(len(stream)), WriteBuffer: k.put(stream),
		ReadSize: uint64(room), ReadBuffer: k.put(make([]byte, room)),
	}
}

// write runs commands, and reads nothing.
func (k *task) write(commands ...command) {
	k.t.Helper()
	k.ioctl(uapi.IoctlWriteRead, k.prepare(0, commands).Append(nil))
}

// read runs commands and starts a read. Follow it with got or sleeps.
func (k *task) read(commands ...command) *task {
	k.t.Helper()
	k.start(uapi.IoctlWriteRead, k.prepare(readSize, commands).Append(nil))
	return k
}

// notices decodes the last read, without BR_NOOP.
func (k *task) notices() (all []notice) {
	counters := uapi.DecodeWriteRead(k.arg)
	for stream := k.from(counters.ReadBuffer)[:counters.ReadConsumed]; len(stream) > 0; {
		n := notice{word: uapi.Return(le.Uint32(stream))}
		n.payload, stream = slices.Clone(stream[wordSize:][:n.word.PayloadSize()]), stream[wordSize+n.word.PayloadSize():]
		if len(n.payload) >= uapi.SizeofTransactionData {
			n.TransactionData = uapi.DecodeTransactionData(n.payload)
		}
		if n.word != uapi.BRNoop {
			all = append(all, n)
		}
	}
	return all
}

// got checks that the read has returned these words, and returns the last.
func (k *task) got(want ...uapi.Return) (last notice) {
	k.t.Helper()
	if k.busy || k.errno != 0 {
		k.t.Fatalf("want %v, but the read has errno %d (asleep: %t)", want, k.errno, k.busy)
	}
	var words []uapi.Return
	for _, last = range k.notices() {
		words = append(words, last.word)
	}
	if !slices.Equal(words, want) {
		k.t.Fatalf("read %v, want %v", words, want)
	}
	return last
}

func (k *task) sleeps() {
	k.t.Helper()
	if !k.busy {
		k.t.Fatalf("the ioctl should sleep, but ended with errno %d", k.errno)
	}
}

func (k *task) endedWith(want syscall.Errno) {
	k.t.Helper()
	if k.busy || k.errno != want {
		k.t.Fatalf("errno is %d (asleep: %t), want %d", k.errno, k.busy, want)
	}
}

func (k *task) interrupt() {
	k.t.Helper()
	k.interrupted = true
	k.do(func() { k.proc.Nudge(k.tid) })
}

// hasNothing checks that a read would sleep.
func (k *task) hasNothing() {
	k.t.Helper()
	k.read().sleeps()
	k.interrupt()
	k.endedWith(syscall.EINTR)
}

func (k *task) exit() {
	k.t.Helper()
	k.ioctl(uapi.IoctlThreadExit, nil)
}

func (k *task) lastError() syscall.Errno {
	k.t.Helper()
	k.ioctl(uapi.IoctlGetExtendedError, make([]byte, uapi.SizeofExtendedError))
	return syscall.Errno(-uapi.DecodeExtendedError(k.arg).Param)
}

func (p *fakeProcess) peek(addr uapi.Addr, size uint64) []byte {
	return p.visible[addr-mappingBase:][:size]
}

func (p *fakeProcess) textOf(n notice) string { return string(p.peek(n.Data, n.DataSize)) }

// objectOf returns the data from the ith object on.
func (p *fakeProcess) objectOf(n notice, i int) []byte {
	return p.peek(n.Data, n.DataSize)[le.Uint64(p.peek(n.Offsets, n.OffsetsSize)[8*i:]):]
}

func (p *fakeProcess) state() ProcState {
	all := p.driver.Snapshot().Procs
	return all[slices.IndexFunc(all, func(s ProcState) bool { return s.Party.Proc == p.proc.id })]
}

// sibling returns a new thread whose first ioctl is behind it, so that its reads can sleep.
func (p *fakeProcess) sibling() *task {
	p.t.Helper()
	k := p.newTask()
	k.ioctl(uapi.IoctlVersion, make([]byte, 4))
	return k
}

func (w *world) connect() *task {
	w.t.Helper()
	p, err := w.tryOpen(ordinaryUID)
	if err != nil {
		w.t.Fatalf("open: %v", err)
	}
	return p.sibling()
}

const managerPtr uapi.Ptr = 0x9000

func (k *task) becomeManager(flags uapi.NodeFlags) {
	k.t.Helper()
	k.ioctl(uapi.IoctlSetContextMgrExt, ownObject(uapi.TypeBinder, managerPtr, flags).Append(nil))
}

// pair returns a context manager and a client, in a world that ends with the test.
func pair(t *testing.T) (server, client *task) { return limitedPair(t, Limits{}) }

func limitedPair(t *testing.T, limits Limits) (server, client *task) {
	t.Helper()
	w := newWorld(t, limits)
	t.Cleanup(func() {
		if !t.Failed() {
			w.end()
		}
	})
	server = w.connect()
	server.becomeManager(uapi.NodeAcceptsFDs | 19)
	return server, w.connect()
}

// lend gives the manager a strong handle to an object of k's.
func (k *task) lend(manager *task, ptr uapi.Ptr) uapi.Handle {
	k.t.Helper()
	k.read(oneway(0, binder(ptr))).got(uapi.BRIncRefs, uapi.BRAcquire, complete)
	k.write(onNode(uapi.BCIncRefsDone, ptr), onNode(uapi.BCAcquireDone, ptr))
	return manager.keep(manager.read().got(incoming))
}

// keep takes a count on the first object of a transaction, and frees the buffer.
func (k *task) keep(n notice) uapi.Handle {
	k.t.Helper()
	h := uapi.DecodeFlatObject(k.objectOf(n, 0)).Handle()
	k.write(onHandle(uapi.BCAcquire, h), freeing(n))
	return h
}

func equal[T comparable](t tester, got, want T) {
	t.Helper()
	if got != want {
		t.Fatalf("got %#v, want %#v", got, want)
	}
}
