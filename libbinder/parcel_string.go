package libbinder

import (
	"runtime"
	"strings"
	"unicode/utf16"
	"unicode/utf8"
)

// WriteString writes an AIDL String, which travels as UTF-16. Text that is
// not UTF-8 is [ErrBadValue], except for the unpaired surrogates that
// [Parcel.ReadString] preserves.
func (p *Parcel) WriteString(s string) {
	units, ok := countUnits(s)
	if !ok {
		p.failf(ErrBadValue, "string %.40q is not UTF-8", s)
		return
	}
	p.WriteInt32(int32(units))
	b := p.extend(2*units + 2)
	if b == nil {
		return
	}
	for b = b[:0]; s != ""; {
		r, size := nextRune(s)
		if s = s[size:]; r > 0xffff {
			var first rune
			first, r = utf16.EncodeRune(r)
			b = le.AppendUint16(b, uint16(first))
		}
		b = le.AppendUint16(b, uint16(r))
	}
	le.PutUint16(b[len(b):len(b)+2], 0)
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
	s := decodeUnits(b)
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
	n, present := p.readCount(width)
	if !present || n == 0 && width == 1 && p.Dialect().API < API30 {
		return nil, present
	}
	b := p.take((n + 1) * width)
	if b == nil {
		return nil, false
	}
	if b[n*width] != 0 || b[len(b)-1] != 0 {
		p.failf(ErrBadValue, "a string lacks its terminator")
		return nil, false
	}
	return b[:n*width], true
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

// nextRune decodes the start of s as WTF-8. The size is 0 if that is invalid.
func nextRune(s string) (r rune, size int) {
	if s[0] < utf8.RuneSelf {
		return rune(s[0]), 1
	}
	if r, size = utf8.DecodeRuneInString(s); size > 1 {
		return r, size
	}
	if len(s) >= 3 && s[0] == 0xed && s[1]&0xe0 == 0xa0 && s[2]&0xc0 == 0x80 {
		return 0xd000 | rune(s[1]&0x3f)<<6 | rune(s[2]&0x3f), 3
	}
	return 0, 0
}

func countUnits(s string) (units int, valid bool) {
	for s != "" {
		r, size := nextRune(s)
		if size == 0 {
			return 0, false
		}
		if units++; r > 0xffff {
			units++
		}
		s = s[size:]
	}
	return units, true
}

func decodeUnits(b []byte) string {
	var s strings.Builder
	s.Grow(len(b) / 2)
	for ; len(b) >= 2; b = b[2:] {
		r := rune(le.Uint16(b))
		if utf16.IsSurrogate(r) && len(b) >= 4 {
			if pair := utf16.DecodeRune(r, rune(le.Uint16(b[2:]))); pair != utf8.RuneError {
				r, b = pair, b[2:]
			}
		}
		if utf16.IsSurrogate(r) {
			s.Write([]byte{0xed, 0x80 | byte(r>>6)&0x3f, 0x80 | byte(r)&0x3f})
		} else {
			s.WriteRune(r)
		}
	}
	return s.String()
}
