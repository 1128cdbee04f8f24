package hidlwire

import (
	"bytes"
	"encoding/binary"
	"reflect"

	"github.com/binderfuse/binderfuse/kernelmodel/uapi"
	"github.com/binderfuse/binderfuse/libbinder"
)

// ReadArgs reads a request for an interface. The binders and files in the
// result belong to the caller.
func ReadArgs[In any](p *libbinder.Parcel, descriptor string) (In, error) {
	d := newDecoder(p)
	d.token(descriptor)
	return read[In](d)
}

// ReadResults reads a reply, or returns the [*libbinder.Exception] in it. The
// binders and files in the result belong to the caller.
func ReadResults[Out any](p *libbinder.Parcel) (Out, error) {
	d := newDecoder(p)
	d.status()
	return read[Out](d)
}

func read[T any](d *decoder) (T, error) {
	var value, none T
	eachArgument(reflect.ValueOf(&value).Elem(), d.value)
	d.parcel.Fail(d.err)
	if err := d.parcel.Finish(); err != nil {
		for _, b := range d.binders {
			b.Release()
		}
		return none, err
	}
	return value, nil
}

// decoder fills Go values from a payload.
type decoder struct {
	cursor
	parcel  *libbinder.Parcel  // has the binders and files; nil for a recording
	binders []libbinder.Binder // those given out
}

func newDecoder(p *libbinder.Parcel) *decoder {
	return &decoder{cursor: cursor{Payload: PayloadOf(p)}, parcel: p}
}

// value reads a value that lies in no buffer: an argument, or a part of one that
// holds an interface.
func (d *decoder) value(v reflect.Value) {
	switch l := layoutOf(v.Type()); {
	case l.kind == kindUnsupported:
		d.fail(unsupported(v.Type()))
	case l.kind == kindScalar:
		d.get(v, d.plain(l.size), libbinder.BufferParent{})
	case l.kind == kindInterface:
		d.getBinder(v)
	case l.kind == kindHandle:
		d.getHandle(v, nil)
	case l.hasInterface:
		if l.kind == kindVector {
			d.makeRoomForBinders(v)
		}
		eachPart(v, func(part reflect.Value, _ int) { d.value(part) })
	default:
		content, index := d.buffer(uint64(l.size), nil)
		d.get(v, content, libbinder.BufferParent{Index: index})
	}
}

func (d *decoder) makeRoomForBinders(v reflect.Value) {
	count := d.uint64()
	if count > uint64(len(d.Data)/uapi.SizeofFlatObject) {
		d.failf(libbinder.ErrNotEnoughData, "there is no room for %d interfaces", count)
		return
	}
	resize(v, int(count))
}

func resize(v reflect.Value, length int) { v.Set(reflect.MakeSlice(v.Type(), length, length)) }

// get reads the value at the start of b, which is that place in a buffer, and
// what hangs from it.
func (d *decoder) get(v reflect.Value, b []byte, at libbinder.BufferParent) {
	if d.err != nil {
		return
	}
	switch layoutOf(v.Type()).kind {
	case kindScalar:
		_, _ = binary.Decode(b, le, v.Addr().Interface()) // The buffer's length has been checked.
	case kindString:
		d.getString(v, le.Uint32(b[lengthInHead:]), at)
	case kindVector:
		d.getVector(v, le.Uint32(b[lengthInHead:]), at)
	case kindHandle:
		d.getHandle(v, &at)
	default:
		d.getParts(v, b, at)
	}
}

func (d *decoder) getParts(v reflect.Value, b []byte, at libbinder.BufferParent) {
	eachPart(v, func(part reflect.Value, offset int) {
		d.get(part, b[offset:], libbinder.BufferParent{Index: at.Index, Offset: at.Offset + offset})
	})
}

func (d *decoder) getString(v reflect.Value, length uint32, at libbinder.BufferParent) {
	content, _ := d.buffer(uint64(length)+1, &at)
	text, terminated := bytes.CutSuffix(content, []byte{0})
	if !terminated {
		d.failf(libbinder.ErrBadValue, "a string lacks its terminator")
	}
	v.SetString(string(text))
}

func (d *decoder) getVector(v reflect.Value, count uint32, at libbinder.BufferParent) {
	element := layoutOf(v.Type().Elem())
	if !element.fitsInBuffer() {
		d.fail(unsupported(v.Type()))
	}
	// The count is believed only once the buffer has been seen to be that long.
	content, index := d.buffer(uint64(count)*uint64(element.size), &at)
	switch {
	case d.err != nil:
	case isBytes(v.Type()):
		v.SetBytes(append([]byte{}, content...))
	default:
		resize(v, int(count))
		d.getParts(v, content, libbinder.BufferParent{Index: index})
	}
}

func (d *decoder) getBinder(v reflect.Value) {
	_, index := d.binder()
	if index == unlisted || d.parcel == nil {
		return
	}
	if b := d.parcel.BinderAt(index); b != nil {
		d.binders = append(d.binders, b)
		v.Set(reflect.ValueOf(b))
	}
}

func (d *decoder) getHandle(v reflect.Value, parent *libbinder.BufferParent) {
	raw := d.handle(parent)
	if raw == nil {
		return
	}
	h := &Handle{Ints: raw.Ints}
	if d.parcel != nil {
		h.Files = d.parcel.FilesAt(raw.array)
	}
	v.Set(reflect.ValueOf(h))
}
