package kernelmodel

import (
	"slices"
	"syscall"

	"github.com/binderfuse/binderfuse/kernelmodel/uapi"
)

const (
	pointerSize = 8
	fdSize      = 4
)

// scatter is the state of a payload's scatter-gather area.
type scatter struct {
	cursor, limit int // the room left, as offsets in the buffer
	parts         []*part
	// Fixups must come depth first and with rising offsets: the next one goes
	// in the anchor at the minimum or beyond, or else in an ancestor. So no
	// fixup can overwrite a pointer or a descriptor that has been translated.
	anchor  *part
	minimum uint64
}

// A part is a PTR object: a piece of the sender's memory that travels along.
type part struct {
	uapi.BufferObject
	index    uint64 // in the offsets array
	atStart  bool   // the object is at offset 0 of the data
	at       int    // where its contents go in the buffer
	parent   *part
	children []*part // by rising ParentOffset
}

// parentFor returns the part that a new fixup may go in, or nil.
func (s *scatter) parentFor(index, offset uint64) *part {
	// binder_validate_fixup has the anchor as a data offset, and takes 0 to mean none.
	if s.anchor == nil || s.anchor.atStart {
		return nil
	}
	minimum := s.minimum
	for p := s.anchor; p != nil; p = p.parent {
		if p.index == index {
			if offset < minimum {
				return nil
			}
			return p
		}
		minimum = p.ParentOffset + pointerSize
	}
	return nil
}

func (p *part) holds(offset, size uint64) bool { return size <= p.Length && offset <= p.Length-size }

// checkPiece finds room for a PTR object, and returns it as the target will see it.
func (pl *payload) checkPiece(o *object) (uapi.BufferObject, failure) {
	p := &part{
		BufferObject: uapi.DecodeBufferObject(o.bytes),
		index:        uint64(len(pl.objects)),
		atStart:      o.offset == 0,
		at:           pl.cursor,
	}
	if p.Length > uint64(pl.limit-pl.cursor) {
		return uapi.BufferObject{}, mistake(syscall.EINVAL, "buffer objects exceed buffers_size")
	}
	if p.Flags&uapi.BufferHasParent != 0 {
		p.parent = pl.parentFor(p.Parent, p.ParentOffset)
		if p.parent == nil || !p.parent.holds(p.ParentOffset, pointerSize) {
			return uapi.BufferObject{}, mistake(syscall.EINVAL, "buffer object with a bad parent")
		}
		p.parent.children = append(p.parent.children, p)
	}
	pl.cursor += align(int(p.Length))
	pl.parts = append(pl.parts, p)
	pl.anchor, pl.minimum = p, 0
	moved := p.BufferObject
	moved.Buffer = pl.base + uapi.Addr(p.at)
	return moved, failure{}
}

// checkArray captures the files of an FDA object.
func (pl *payload) checkArray(array uapi.FDArrayObject) failure {
	parent := pl.parentFor(array.Parent, array.ParentOffset)
	if parent == nil {
		return mistake(syscall.EINVAL, "descriptor array with a bad parent")
	}
	size := array.NumFDs * fdSize
	pl.anchor, pl.minimum = parent, array.ParentOffset+size
	if array.NumFDs == 0 {
		return failure{}
	}
	source := parent.Buffer + uapi.Addr(array.ParentOffset)
	if array.NumFDs > parent.Length || !parent.holds(array.ParentOffset, size) ||
		array.ParentOffset%fdSize != 0 || source%fdSize != 0 {
		return mistake(syscall.EINVAL, "descriptor array misplaced in its parent")
	}
	numbers := make([]byte, size)
	readable := pl.thread.caller.Read(source, [][]byte{numbers})
	at := parent.at + int(array.ParentOffset)
	for number := range slices.Chunk(numbers[:readable&^(fdSize-1)], fdSize) {
		if f := pl.takeFile(uapi.FD(le.Uint32(number)), sentFile{offset: at, inArray: true}); f.failed() {
			return f
		}
		at += fdSize
	}
	if readable < len(numbers) {
		return mistake(syscall.EINVAL, "descriptor array unreadable")
	}
	return failure{}
}

// gather copies the parts, with the target's addresses in place of the sender's.
func (pl *payload) gather() failure {
	if len(pl.parts) == 0 {
		return failure{}
	}
	discarded := make([]byte, pointerSize)
	for _, p := range pl.parts {
		contents, done := pl.memory[p.at:][:p.Length], uint64(0)
		pl.pieces = pl.pieces[:0]
		for _, child := range p.children {
			if child.ParentOffset%4 != 0 {
				return mistake(syscall.EINVAL, "buffer object with a misaligned parent_offset")
			}
			le.PutUint64(contents[child.ParentOffset:], uint64(pl.base)+uint64(child.at))
			pl.pieces = append(pl.pieces, contents[done:child.ParentOffset], discarded)
			done = child.ParentOffset + pointerSize
		}
		pl.pieces = append(pl.pieces, contents[done:])
		if p.Length > 0 && pl.thread.caller.Read(p.Buffer, pl.pieces) < len(contents) {
			return mistake(syscall.EINVAL, "buffer object unreadable")
		}
	}
	return failure{}
}
