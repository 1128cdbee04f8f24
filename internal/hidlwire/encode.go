package hidlwire

import (
	"encoding/binary"
	"fmt"
	"reflect"
	"strings"

	"github.com/binderfuse/binderfuse/kernelmodel/uapi"
	"github.com/binderfuse/binderfuse/libbinder"
)

// NewRequest returns a parcel with the token of an interface and the arguments.
func NewRequest[In any](descriptor string, in In) *libbinder.Parcel {
	p := libbinder.NewParcel(libbinder.Dialect{})
	p.WriteRaw(append([]byte(descriptor), 0))
	eachArgument(reflect.ValueOf(&in).Elem(), encoder{p}.value)
	return p
}

// WriteResults writes the reply of a method that succeeded.
func WriteResults[Out any](p *libbinder.Parcel, out Out) {
	p.WriteNoException()
	eachArgument(reflect.ValueOf(&out).Elem(), encoder{p}.value)
}

// WriteException writes the reply of a method that failed.
func WriteException(p *libbinder.Parcel, e *libbinder.Exception) {
	p.WriteInt32(int32(e.Code))
	p.WriteString(strings.ToValidUTF8(e.Message, "\ufffd"))
}

// encoder leaves its failures in the parcel.
type encoder struct{ p *libbinder.Parcel }

// value writes a value that lies in no buffer: an argument, or a part of one
// that holds an interface.
func (e encoder) value(v reflect.Value) {
	switch l := layoutOf(v.Type()); {
	case l.kind == kindUnsupported:
		e.p.Fail(unsupported(v.Type()))
	case l.kind == kindScalar:
		e.p.WriteRaw(image(v, l.size))
	case l.kind == kindInterface:
		b, _ := reflect.TypeAssert[libbinder.Binder](v)
		e.p.WriteBareBinder(b)
	case l.kind == kindHandle:
		e.handle(v, nil)
	case l.hasInterface:
		if l.kind == kindVector {
			e.p.WriteUint64(uint64(v.Len()))
		}
		eachPart(v, func(part reflect.Value, _ int) { e.value(part) })
	default:
		e.children(v, libbinder.BufferParent{Index: e.p.WriteBuffer(image(v, l.size), nil)})
	}
}

func image(v reflect.Value, size int) []byte {
	b := make([]byte, size)
	put(b, v)
	return b
}

// put stores a value at the start of b. Pointers stay 0, for the driver to fill.
func put(b []byte, v reflect.Value) {
	switch layoutOf(v.Type()).kind {
	case kindScalar:
		_, _ = binary.Encode(b, le, v.Interface()) // The layout has made room.
	case kindString, kindVector:
		le.PutUint32(b[lengthInHead:], uint32(v.Len()))
	case kindArray, kindStruct:
		putParts(b, v)
	}
}

func putParts(b []byte, v reflect.Value) {
	eachPart(v, func(part reflect.Value, offset int) { put(b[offset:], part) })
}

// children writes, depth first, what hangs from a value that lies at a place in a buffer.
func (e encoder) children(v reflect.Value, at libbinder.BufferParent) {
	switch l := layoutOf(v.Type()); {
	case !l.hasChildren:
	case l.kind == kindString:
		e.p.WriteBuffer(append([]byte(v.String()), 0), &at)
	case l.kind == kindHandle:
		e.handle(v, &at)
	case l.kind == kindVector:
		e.vector(v, at)
	default:
		e.childrenOfParts(v, at)
	}
}

func (e encoder) childrenOfParts(v reflect.Value, at libbinder.BufferParent) {
	eachPart(v, func(part reflect.Value, offset int) {
		e.children(part, libbinder.BufferParent{Index: at.Index, Offset: at.Offset + offset})
	})
}

func (e encoder) vector(v reflect.Value, at libbinder.BufferParent) {
	switch element := layoutOf(v.Type().Elem()); {
	case !element.fitsInBuffer():
		e.p.Fail(unsupported(v.Type()))
	case v.Len() == 0:
		// As libhidl does: a null buffer, which is not listed among the objects.
		e.p.WriteRaw(bufferHeader(0, &at).Append(nil))
	case isBytes(v.Type()):
		e.p.WriteBuffer(v.Bytes(), &at)
	default:
		content := make([]byte, v.Len()*element.size)
		putParts(content, v)
		index := e.p.WriteBuffer(content, &at)
		if element.hasChildren {
			e.childrenOfParts(v, libbinder.BufferParent{Index: index})
		}
	}
}

// bufferHeader returns a buffer's header without its address.
func bufferHeader(length uint64, parent *libbinder.BufferParent) uapi.BufferObject {
	if parent == nil {
		return uapi.BufferObject{Length: length}
	}
	return uapi.BufferObject{Flags: uapi.BufferHasParent, Length: length, Parent: uint64(parent.Index), ParentOffset: uint64(parent.Offset)}
}

func (e encoder) handle(v reflect.Value, parent *libbinder.BufferParent) {
	h, _ := reflect.TypeAssert[*Handle](v)
	if h == nil {
		e.p.WriteUint64(0)
		return
	}
	if max(len(h.Files), len(h.Ints)) > maxHandleItems {
		e.p.Fail(fmt.Errorf("%w: a handle holds at most %d descriptors and as many numbers", libbinder.ErrBadValue, maxHandleItems))
	}
	words := []int32{handleHeaderSize, int32(len(h.Files)), int32(len(h.Ints))}
	words = append(append(words, make([]int32, len(h.Files))...), h.Ints...)
	content, _ := binary.Append(nil, le, words)
	e.p.WriteUint64(uint64(len(content)))
	index := e.p.WriteBuffer(content, parent)
	e.p.WriteFileArray(h.Files, libbinder.BufferParent{Index: index, Offset: handleHeaderSize})
}
