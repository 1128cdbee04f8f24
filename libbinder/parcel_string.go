package libbinder

import (
	"runtime"

	"github.com/binderfuse/binderfuse/internal/parcelwire"
)

// WriteString writes an AIDL String, which travels as UTF-16. Text that is
// not UTF-8 is [ErrBadValue], except for the unpaired surrogates that
// [Parcel.ReadString] preserves.
func (p *Parcel) WriteString(s string) {
	units, ok := parcelwire.CountUTF16(s)
	if !ok {
		p.failf(ErrBadValue, "string %.40q is not UTF-8", s)
		return
	}
	p.WriteInt32(int32(units))
	if b := p.extend(2*units + 2); b != nil {
		parcelwire.AppendUTF16(b[:0], s)
		le.PutUint16(b[2*units:], 0)
	}
}

// WriteNullableString writes a String, or null for nil.
func (p *Parcel) WriteNullableString(s *string) {
	if s == nil {
		p.WriteInt32(null)
		return
	}
	p.WriteString(*s)
}

// ReadString reads an AIDL String. An unpaired surrogate becomes its three
// bytes of WTF-8, so that any string can be sent on unchanged.
func (p *Parcel) ReadString() string {
	s, ok := p.readString()
	p.require(ok, "string")
	return s
}

// ReadNullableString reads a String, or nil for null.
func (p *Parcel) ReadNullableString() *string { return pointerIf(p.readString()) }

func (p *Parcel) readString() (_ string, present bool) {
	b, present := p.takeText(2)
	s := parcelwire.DecodeUTF16(b)
	runtime.KeepAlive(p)
	return s, present
}

// WriteString8 writes a string as bytes, as some hand-written protocols do.
func (p *Parcel) WriteString8(s string) {
	p.WriteInt32(int32(len(s)))
	if s == "" && p.Dialect().API < API30 {
		return
	}
	if b := p.extend(len(s) + 1); b != nil {
		b[copy(b, s)] = 0
	}
}

// WriteNullableString8 writes a String8, or null for nil.
func (p *Parcel) WriteNullableString8(s *string) {
	if s == nil {
		p.WriteInt32(null)
		return
	}
	p.WriteString8(*s)
}

// ReadString8 reads what [Parcel.WriteString8] writes.
func (p *Parcel) ReadString8() string {
	s, ok := p.readString8()
	p.require(ok, "string")
	return s
}

// ReadNullableString8 reads a String8, or nil for null.
func (p *Parcel) ReadNullableString8() *string { return pointerIf(p.readString8()) }

func (p *Parcel) readString8() (_ string, present bool) {
	b, present := p.takeText(1)
	s := string(b)
	runtime.KeepAlive(p)
	return s, present
}

// takeText consumes a length, that many units of the given width, and their
// terminator. It returns the units.
func (p *Parcel) takeText(width int) (_ []byte, present bool) {
	if p.err != nil {
		return nil, false
	}
	r := p.reader()
	if width == 1 && p.Dialect().API < API30 && string(r.Peek(4)) == "\x00\x00\x00\x00" {
		return nil, p.take(4) != nil // An empty String8 had no terminator.
	}
	units, present := r.Text(width)
	p.advance(&r)
	if p.err != nil {
		return nil, false
	}
	return units, present
}

// require fails the parcel for a null that is not allowed.
func (p *Parcel) require(present bool, what string) {
	if !present {
		p.failf(ErrUnexpectedNull, "null %s", what)
	}
}

func pointerIf(s string, present bool) *string {
	if !present {
		return nil
	}
	return &s
}
