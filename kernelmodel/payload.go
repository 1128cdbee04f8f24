package kernelmodel

import (
	"errors"
	"slices"
	"syscall"

	"github.com/binderfuse/binderfuse/kernelmodel/uapi"
)

// largestObject is how much binder_get_object reads at each offset, whatever the type.
const largestObject = uapi.SizeofBufferObject

// keptObjects bounds the scratch space that a thread keeps between transactions.
const keptObjects = 16

// A payload is the part of sending that needs no lock: it copies from the
// sender, checks the layout, and captures files. Nothing in this file or in
// scatter.go may touch shared state.
//
// Plain bytes go straight into the target's buffer. The bytes at each offset
// go to private memory in the same copy, so that the target never sees an
// object before its translation and the sender cannot change one after its check.
type payload struct {
	thread     *thread
	target     *Proc
	request    uapi.TransactionData
	memory     []byte    // the buffer
	base       uapi.Addr // its address in the target
	extraSize  int
	acceptsFDs bool

	offsets []byte
	private []byte
	pieces  [][]byte
	objects []object // those that have passed their checks
	files   []sentFile
	scatter
}

// An object is a place in the data that the offsets array names.
type object struct {
	offset int
	bytes  []byte // in private memory
	node   ID     // of a binder or handle, once translated
}

func (o *object) kind() uapi.ObjectType { return uapi.DecodeObjectType(o.bytes) }

func (pl *payload) prepare(s *sending) {
	pl.thread, pl.request, pl.extraSize, pl.acceptsFDs = s.thread, s.request, int(s.extraSize), s.acceptsFDs()
	pl.target, pl.memory, pl.base = s.to, s.buffer.memory(s.to), s.to.address(s.buffer.offset)
}

func (pl *payload) reset() {
	if len(pl.offsets) > keptObjects*8 {
		*pl = payload{}
		return
	}
	clear(pl.pieces[:cap(pl.pieces)])
	*pl = payload{offsets: pl.offsets[:0], private: pl.private[:0], pieces: pl.pieces[:0], objects: pl.objects[:0]}
}

// load fills the buffer. It returns the first flaw in binder_transaction's order of
// checks, and leaves in pl.objects the objects that came before it.
func (pl *payload) load() failure {
	if f := pl.loadOffsets(); f.failed() {
		return f
	}
	readable := pl.loadData()
	planned, end := pl.objects, 0
	pl.objects = pl.objects[:0]
	for i := range len(pl.offsets) / 8 {
		offset := le.Uint64(pl.offsets[i*8:])
		if offset < uint64(end) || offset > uint64(readable) {
			return mistake(syscall.EFAULT, "offsets out of order, or data unreadable")
		}
		if i == len(planned) || !planned[i].whole(readable) {
			return mistake(syscall.EINVAL, "no valid object at an offset")
		}
		o := planned[i]
		o.bytes = o.bytes[:o.kind().Size()]
		if f := pl.check(&o); f.failed() {
			return f
		}
		// The bytes that were read along with the last object, but are plain data.
		pl.restore(planned[:i], end, o.offset)
		end = o.offset + len(o.bytes)
		pl.objects = append(pl.objects, o)
	}
	if readable < int(pl.request.DataSize) {
		return mistake(syscall.EFAULT, "data unreadable")
	}
	pl.restore(pl.objects, end, readable)
	return pl.gather()
}

func (pl *payload) read(addr uapi.Addr, into []byte) bool {
	pl.pieces = append(pl.pieces[:0], into)
	return len(into) == 0 || pl.thread.caller.Read(addr, pl.pieces) == len(into)
}

func (pl *payload) loadOffsets() failure {
	size := int(pl.request.OffsetsSize)
	pl.offsets = slices.Grow(pl.offsets, size)[:size]
	if !pl.read(pl.request.Offsets, pl.offsets) {
		return mistake(syscall.EFAULT, "offsets unreadable")
	}
	if size%8 != 0 || pl.extraSize%alignment != 0 {
		return mistake(syscall.EINVAL, "size of offsets or buffers not a multiple of 8")
	}
	at := align(int(pl.request.DataSize))
	copy(pl.memory[at:], pl.offsets)
	pl.cursor = at + size
	pl.limit = pl.cursor + pl.extraSize
	return failure{}
}

// loadData makes the one copy, and returns how many bytes were readable. It
// sets pl.objects to a window of private memory for each plausible offset.
// Windows may overlap, and then share their bytes.
func (pl *payload) loadData() int {
	size := int(pl.request.DataSize)
	pl.private = slices.Grow(pl.private, min(size, len(pl.offsets)/8*largestObject))
	pl.pieces = pl.pieces[:0]
	covered, previous := 0, 0
	for entry := range slices.Chunk(pl.offsets, 8) {
		offset := le.Uint64(entry)
		if offset < uint64(previous) || offset%4 != 0 || offset >= uint64(size) {
			break
		}
		start, end := int(offset), min(int(offset)+largestObject, size)
		if start > covered {
			pl.pieces = append(pl.pieces, pl.memory[covered:start])
			covered = start
		}
		used := len(pl.private)
		pl.private = pl.private[:used+end-covered]
		pl.pieces = append(pl.pieces, pl.private[used:])
		window := pl.private[len(pl.private)-(end-start) : len(pl.private) : len(pl.private)]
		pl.objects = append(pl.objects, object{offset: start, bytes: window})
		covered, previous = end, start
	}
	if size == 0 {
		return 0
	}
	pl.pieces = append(pl.pieces, pl.memory[covered:size])
	return pl.thread.caller.Read(pl.request.Data, pl.pieces)
}

// whole reports whether the window was read and holds an object of a known type.
func (o *object) whole(readable int) bool {
	return o.offset+len(o.bytes) <= readable && len(o.bytes) >= wordSize &&
		o.kind().Size() != 0 && o.kind().Size() <= len(o.bytes)
}

// restore moves data[from:to] to the buffer, as far as it lies in the window
// of the last of the objects.
func (pl *payload) restore(objects []object, from, to int) {
	if len(objects) > 0 {
		last := objects[len(objects)-1]
		copy(pl.memory[from:to], last.bytes[from-last.offset:cap(last.bytes)])
	}
}

// check deals with an object as far as that needs no lock. Binders and handles
// are left for sending.translate.
func (pl *payload) check(o *object) failure {
	place := pl.memory[o.offset:o.offset]
	switch o.kind() {
	case uapi.TypeFD:
		fd := uapi.DecodeFDObject(o.bytes)
		uapi.FDObject{Flags: fd.Flags, Cookie: fd.Cookie}.Append(place)
		return pl.takeFile(fd.FD, sentFile{offset: o.offset + 8})
	case uapi.TypeFDA:
		copy(pl.memory[o.offset:], o.bytes)
		return pl.checkArray(uapi.DecodeFDArrayObject(o.bytes))
	case uapi.TypePtr:
		piece, f := pl.checkPiece(o)
		piece.Append(place)
		return f
	}
	return failure{}
}

func (pl *payload) takeFile(fd uapi.FD, sent sentFile) failure {
	if !pl.acceptsFDs {
		return mistake(syscall.EPERM, "descriptor for a target that accepts none")
	}
	if !pl.target.chargeFile() {
		return failedReply(syscall.ENOMEM)
	}
	var err error
	sent.file, err = pl.thread.caller.TakeFile(fd)
	if err != nil {
		pl.target.refundFiles(1)
		if errno, ok := errors.AsType[syscall.Errno](err); ok && errno != syscall.EBADF {
			return failedReply(errno)
		}
		return mistake(syscall.EBADF, "descriptor not open")
	}
	pl.files = append(pl.files, sent)
	return failure{}
}
