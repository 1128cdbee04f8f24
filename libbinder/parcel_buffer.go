package libbinder

import (
	"bytes"
	"os"

	"github.com/binderfuse/binderfuse/kernelmodel/uapi"
)

// This file has the driver's scatter-gather objects, of which HIDL's values are
// made: buffers that travel beside the data, and arrays of descriptors in them.

// scattered is a buffer or an array of descriptors. The parcel owns either.
type scattered struct {
	isArray bool
	content []byte
	fds     []*ownedFD
}

// BufferParent is a place in a buffer that was written earlier. It is for
// package hwbinder, and programs need not meet it.
type BufferParent struct {
	Index  int // among the parcel's objects
	Offset int
}

// WriteBuffer writes a copy of content as a buffer, and returns its index among
// the parcel's objects. If it has a parent, the driver stores its address there.
// It is for package hwbinder.
func (p *Parcel) WriteBuffer(content []byte, parent *BufferParent) (index int) {
	offset := len(p.data)
	room := p.extend(uapi.SizeofBufferObject)
	if room == nil {
		return 0
	}
	buffer := &scattered{content: bytes.Clone(content)}
	header := uapi.BufferObject{Buffer: addressOf(buffer.content), Length: uint64(len(content))}
	if parent != nil {
		header.Flags, header.Parent, header.ParentOffset = uapi.BufferHasParent, uint64(parent.Index), uint64(parent.Offset)
	}
	header.Append(room[:0])
	p.objects = append(p.objects, object{offset: offset, scattered: buffer})
	return len(p.objects) - 1
}

// WriteFileArray stores duplicates of the files' descriptors at a place in a
// buffer, and has the driver translate them. It is for package hwbinder.
func (p *Parcel) WriteFileArray(files []*os.File, parent BufferParent) {
	content := p.BufferAt(parent.Index)
	if parent.Offset < 0 || parent.Offset > len(content)-4*len(files) {
		p.failf(ErrBadValue, "%d descriptors do not fit in their buffer", len(files))
	}
	offset := len(p.data)
	room := p.extend(uapi.SizeofFDArrayObject)
	if room == nil {
		return
	}
	uapi.FDArrayObject{NumFDs: uint64(len(files)), Parent: uint64(parent.Index), ParentOffset: uint64(parent.Offset)}.Append(room[:0])
	array := &scattered{isArray: true}
	p.objects = append(p.objects, object{offset: offset, scattered: array})
	for i, f := range files {
		fd := p.dupFile(f)
		if fd == nil {
			return
		}
		array.fds = append(array.fds, fd)
		le.PutUint32(content[parent.Offset+4*i:], uint32(fd.number))
	}
}

// BufferAt returns the bytes of the object with that index, or nil if it is no
// buffer. They must not be changed. It is for package hwbinder.
func (p *Parcel) BufferAt(index int) []byte {
	if s := p.objectAt(index).scattered; s != nil {
		return s.content
	}
	return nil
}

// FilesAt returns the descriptors of the array with that index. The caller must
// close the files. It is for package hwbinder.
func (p *Parcel) FilesAt(index int) (files []*os.File) {
	array := p.objectAt(index).scattered
	if array == nil || !array.isArray {
		p.failf(ErrBadType, "object %d is no array of descriptors", index)
		return nil
	}
	for _, fd := range array.fds {
		if f := p.giveFile(fd); f != nil {
			files = append(files, f)
		}
	}
	return files
}

// BinderAt returns the binder with that index, with a reference for the caller.
// It is for package hwbinder.
func (p *Parcel) BinderAt(index int) Binder {
	b := p.objectAt(index).binder
	if b == nil {
		p.failf(ErrBadType, "object %d is no binder", index)
		return nil
	}
	p.Fail(b.Retain())
	if p.err != nil {
		return nil
	}
	return b
}

func (p *Parcel) objectAt(index int) object {
	if index < 0 || index >= len(p.objects) {
		return object{}
	}
	return p.objects[index]
}

// buffersSize returns the room that the driver must set aside for the buffers.
func (p *Parcel) buffersSize() (size uint64, hasBuffers bool) {
	for _, o := range p.objects {
		if o.scattered != nil {
			size, hasBuffers = size+uint64(len(o.scattered.content)+7)&^7, true
		}
	}
	return size, hasBuffers
}

// receiveBuffer copies a buffer, as the parcel may outlast the transaction.
func (c *Conn) receiveBuffer(header uapi.BufferObject) *scattered {
	return &scattered{content: bytes.Clone(c.view(header.Buffer, header.Length))}
}

// receiveFileArray duplicates an array's descriptors, because the driver closes
// them when the transaction is freed. The driver has checked the header.
func (p *Parcel) receiveFileArray(header uapi.FDArrayObject) *scattered {
	array := &scattered{isArray: true}
	for i := range header.NumFDs {
		number := le.Uint32(p.BufferAt(int(header.Parent))[header.ParentOffset+4*i:])
		fd, err := dupFD(int(number))
		if err != nil {
			p.Fail(err)
			break
		}
		array.fds = append(array.fds, fd)
	}
	return array
}
