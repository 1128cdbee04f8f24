package conformance

import (
	"encoding/binary"

	"golang.org/x/sys/unix"

	"github.com/binderfuse/binderfuse/kernelmodel/uapi"
)

// pointer returns the address stored at an offset in the i-th object's content.
func (p *peer) pointer(m message, i, offset int) addr {
	return addr(binary.LittleEndian.Uint64(p.content(m, i)[offset:]))
}

// root starts a tree whose object 0 has room for four pointers.
var root = []part{zeros(8), buffer(zeros(32))}

// tree is root with more objects.
func tree(more ...part) []part { return append(root[:2:2], more...) }

// child is a buffer with room for two pointers, at an offset in its parent.
func child(parent, offset uint64) part { return buffer(zeros(16)).In(parent, offset) }

var scatterCases = []testCase{
	{"buffers follow the offsets, each aligned to 8", func(w *world) {
		client, server := w.pair()
		m := give(client, server, buffer([]byte("hello")), buffer(nil), buffer(pattern(2*page+1, 1)))
		area := m.Txn.Offsets + 24
		expect(w, []addr{m.Buffer(0).Buffer, m.Buffer(1).Buffer, m.Buffer(2).Buffer}, []addr{area, area + 8, area + 8})
		expect(w, string(server.content(m, 0)), "hello")
		expect(w, server.content(m, 2), pattern(2*page+1, 1))
	}},
	{"without the flag, the parent fields are only data", func(w *world) {
		client, server := w.pair()
		sent := buffer(zeros(8))
		sent.Flags, sent.Parent, sent.ParentOffset = 0xfffe, 99, 98
		got := give(client, server, sent).Buffer(0)
		expect(w, got, uapi.BufferObject{Flags: 0xfffe, Buffer: got.Buffer, Length: 8, Parent: 99, ParentOffset: 98})
	}},
	{"a reply can have them", func(w *world) {
		client, server := w.pair()
		ask(client, server)
		server.send(reply(tree(buffer([]byte("leaf")).In(0, 8))...))
		m := client.read(brComplete, brReply)
		expect(w, string(client.Peek(client.pointer(m, 0, 8), 4)), "leaf")
	}},
	{"they must fit the area", func(w *world) {
		client, server := w.pair()
		area := func(size uint64) command {
			return spoilt(func(l *layout) { l.BuffersSize = size }, buffer(zeros(1)), buffer(zeros(8)))
		}
		client.fails(area(0), brFailed, unix.EINVAL)
		client.fails(area(8), brFailed, unix.EINVAL)
		client.send(area(16))
		server.read(brCall)
	}},
	{"a huge length is invalid", func(w *world) {
		client, _ := w.pair()
		huge := buffer(zeros(8))
		huge.Length = 1<<64 - 1
		client.rejects(unix.EINVAL, huge)
	}},
	{"unreadable content is invalid", func(w *world) {
		client, _ := w.pair()
		bad := buffer(zeros(8))
		bad.Buffer = badAddr
		client.rejects(unix.EINVAL, bad)
		client.rejects(unix.EBADF, bad, file(999))
	}},
	{"each child's address is written into its parent", func(w *world) {
		client, server := w.pair()
		m := give(client, server, zeros(8), buffer(pattern(32, 1)), child(0, 4), child(1, 8), child(0, 24))
		expect(w, server.pointer(m, 0, 4), m.Buffer(1).Buffer)
		expect(w, server.pointer(m, 1, 8), m.Buffer(2).Buffer)
		expect(w, server.pointer(m, 0, 24), m.Buffer(3).Buffer)
		expect(w, server.content(m, 0)[12:24], pattern(32, 1)[12:24])
	}},
	{"the pointer must fit the parent, aligned to 4", func(w *world) {
		client, _ := w.pair()
		for _, offset := range []uint64{28, 32, 2, 1<<64 - 4} {
			client.rejects(unix.EINVAL, tree(child(0, offset))...)
		}
		client.rejects(unix.EINVAL, zeros(8), buffer(zeros(4)), child(0, 0))
	}},
	{"a parent is an earlier buffer", func(w *world) {
		client, _ := w.pair()
		client.rejects(unix.EINVAL, tree(child(1, 0))...)
		client.rejects(unix.EINVAL, tree(child(2, 0), buffer(zeros(8)))...)
		client.rejects(unix.EINVAL, tree(child(1<<61, 0))...)
		client.rejects(unix.EINVAL, tree(handle(1), child(1, 0))...)
	}},
	{"offsets in a parent must rise", func(w *world) {
		client, server := w.pair()
		client.rejects(unix.EINVAL, tree(child(0, 8), child(0, 0))...)
		client.rejects(unix.EINVAL, tree(child(0, 8), child(0, 12))...)
		give(client, server, tree(child(0, 8), child(0, 16))...)
	}},
	{"a tree goes depth first", func(w *world) {
		client, server := w.pair()
		client.rejects(unix.EINVAL, tree(child(0, 0), child(0, 8), child(1, 0))...)
		client.rejects(unix.EINVAL, tree(buffer(zeros(8)), child(0, 0))...)
		give(client, server, tree(child(0, 0), child(1, 0), child(2, 8), object(2), child(1, 8), child(0, 8))...)
	}},
	{"an array takes its place in that order", func(w *world) {
		client, server := w.pair()
		fd := uint32(client.NewFile("f"))
		parent := buffer(u32(fd, fd, fd, fd, fd, fd))
		client.rejects(unix.EINVAL, zeros(8), parent, fileArray(2, 0, 0), child(0, 4))
		client.rejects(unix.EINVAL, zeros(8), parent, child(0, 8), fileArray(1, 0, 12))
		m := give(client, server, zeros(8), parent, fileArray(1, 0, 0), child(0, 4), fileArray(1, 0, 12))
		expect(w, server.pointer(m, 0, 4), m.Buffer(2).Buffer)
		expect(w, server.FileName(decodeFDs(server.content(m, 0))[3]), "f")
	}},
	{"a buffer at offset 0 cannot be a parent", func(w *world) {
		client, _ := w.pair()
		client.rejects(unix.EINVAL, buffer(zeros(8)), child(0, 0))
		client.rejects(unix.EINVAL, buffer(zeros(8)), fileArray(0, 0, 0))
	}},
}
