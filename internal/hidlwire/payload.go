package hidlwire

import (
	"fmt"

	"github.com/binderfuse/binderfuse/internal/parcelwire"
	"github.com/binderfuse/binderfuse/kernelmodel/uapi"
	"github.com/binderfuse/binderfuse/libbinder"
)

// Payload is the content of a call or a reply, as received or as recorded.
type Payload struct {
	Data    []byte
	Offsets []int    // of the objects in Data
	Buffers [][]byte // by index in Offsets: the content of each object that is a buffer
}

// PayloadOf returns a copy of a parcel's data, and its buffers.
func PayloadOf(p *libbinder.Parcel) Payload {
	payload := Payload{Data: p.Bytes(), Offsets: p.ObjectOffsets()}
	for i := range payload.Offsets {
		payload.Buffers = append(payload.Buffers, p.BufferAt(i))
	}
	return payload
}

// cursor reads a payload from start to end. Its first failure sticks, and is
// the status that libhwbinder gives for the same fault.
type cursor struct {
	Payload
	pos  int
	next int // the index of the first object not yet read
	err  error
}

func (c *cursor) fail(err error) {
	if c.err == nil {
		c.err = err
	}
}

func (c *cursor) failf(status libbinder.Status, format string, args ...any) {
	if c.err == nil {
		c.err = fmt.Errorf("%w: %s", status, fmt.Sprintf(format, args...))
	}
}

// plain consumes n bytes that are no object, and their padding. It returns nil
// after a failure.
func (c *cursor) plain(n int) []byte {
	start, end := c.pos, c.pos+parcelwire.Padded(n)
	switch {
	case end > len(c.Data):
		c.failf(libbinder.ErrNotEnoughData, "reading %d bytes at offset %d of %d", n, start, len(c.Data))
	case c.next < len(c.Offsets) && c.Offsets[c.next] < end:
		c.failf(libbinder.ErrPermissionDenied, "offset %d holds an object, not plain data", start)
	}
	if c.err != nil {
		return nil
	}
	c.pos = end
	return c.Data[start : start+n]
}

func (c *cursor) uint64() uint64 {
	if b := c.plain(8); b != nil {
		return le.Uint64(b)
	}
	return 0
}

// unlisted is the index of an object that the driver was not told of.
const unlisted = -1

// object consumes an object of that size, and returns its bytes and its index.
// The bytes are nil after a failure.
func (c *cursor) object(size int, mismatch libbinder.Status) (raw []byte, index int) {
	start := c.pos
	if start+size > len(c.Data) {
		c.failf(mismatch, "the data ends before the object at offset %d does", start)
	}
	if c.err != nil {
		return nil, unlisted
	}
	c.pos, index = start+size, unlisted
	if c.next < len(c.Offsets) && c.Offsets[c.next] == start {
		index = c.next
		c.next++
	}
	return c.Data[start:c.pos], index
}

// buffer consumes a buffer that must have exactly that length and that parent,
// and returns its content and index. Only an empty one may be unlisted.
func (c *cursor) buffer(length uint64, parent *libbinder.BufferParent) (content []byte, index int) {
	start := c.pos
	raw, index := c.object(uapi.SizeofBufferObject, libbinder.ErrBadValue)
	if raw == nil {
		return nil, unlisted
	}
	header := uapi.DecodeBufferObject(raw)
	isNull := header.Buffer == 0 && length == 0
	header.Buffer = 0
	if parent == nil {
		header.Parent, header.ParentOffset = 0, 0 // They mean nothing without the flag.
	}
	switch {
	case uapi.DecodeObjectType(raw) != uapi.TypePtr || header != bufferHeader(length, parent) || index == unlisted && !isNull:
		c.failf(libbinder.ErrBadValue, "offset %d does not hold the expected buffer of %d bytes", start, length)
	case length == 0:
	case index >= len(c.Buffers) || uint64(len(c.Buffers[index])) != length:
		c.failf(libbinder.ErrNotEnoughData, "the buffer at offset %d is cut short", start)
	default:
		return c.Buffers[index], index
	}
	return nil, unlisted
}

// binder consumes an interface. A null one is unlisted.
func (c *cursor) binder() (ref Ref, index int) {
	ref.Offset = c.pos
	raw, index := c.object(uapi.SizeofFlatObject, libbinder.ErrBadType)
	if raw == nil {
		return ref, unlisted
	}
	ref.Object = uapi.DecodeFlatObject(raw)
	isBinder := ref.Object.Type == uapi.TypeBinder || ref.Object.Type == uapi.TypeHandle
	if !isBinder || index == unlisted && !ref.IsNull() {
		c.failf(libbinder.ErrBadType, "offset %d holds no interface", ref.Offset)
		return ref, unlisted
	}
	return ref, index
}

// rawHandle is a handle whose descriptors are still numbers.
type rawHandle struct {
	FDs   []int32 `json:"fds"`
	Ints  []int32 `json:"ints"`
	array int     // the index of the object that holds the descriptors
}

// handle consumes a handle. It returns nil for null, and after a failure.
func (c *cursor) handle(parent *libbinder.BufferParent) *rawHandle {
	start := c.pos
	size := c.uint64()
	if size == 0 {
		return nil
	}
	content, holder := c.buffer(size, parent)
	raw, array := c.object(uapi.SizeofFDArrayObject, libbinder.ErrBadValue)
	if c.err != nil {
		return nil
	}
	words := make([]int32, len(content)/4)
	for i := range words {
		words[i] = int32(le.Uint32(content[4*i:]))
	}
	if !isHandle(words, len(content)) || array == unlisted || uapi.DecodeObjectType(raw) != uapi.TypeFDA ||
		uapi.DecodeFDArrayObject(raw) != (uapi.FDArrayObject{NumFDs: uint64(words[1]), Parent: uint64(holder), ParentOffset: handleHeaderSize}) {
		c.failf(libbinder.ErrBadValue, "offset %d holds no sound handle", start)
		return nil
	}
	items := words[handleHeaderSize/4:]
	return &rawHandle{FDs: items[:words[1]], Ints: items[words[1]:], array: array}
}

func isHandle(words []int32, size int) bool {
	if size < handleHeaderSize {
		return false
	}
	fds, ints := int(words[1]), int(words[2])
	return min(fds, ints) >= 0 && max(fds, ints) <= maxHandleItems && size == handleHeaderSize+4*(fds+ints)
}

// token consumes the name of the interface, which must be the given one.
func (c *cursor) token(descriptor string) {
	got, size := ReadToken(c.Data)
	if size == 0 || got != descriptor {
		c.failf(libbinder.ErrBadType, "the request is not for %s", descriptor)
	}
	c.plain(size)
}

// status consumes the start of a reply. An exception there becomes the failure.
func (c *cursor) status() {
	word := c.plain(4)
	if word == nil || le.Uint32(word) == 0 {
		return
	}
	rest := libbinder.ParcelOf(libbinder.Dialect{}, c.Data[c.pos:])
	defer rest.Release()
	c.fail(&libbinder.Exception{Code: libbinder.ExceptionCode(le.Uint32(word)), Message: rest.ReadString()})
}
