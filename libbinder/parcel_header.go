package libbinder

import (
	"runtime"
	"strings"
	"unicode/utf8"
)

const (
	strictModeClassic = 0x00400000
	strictMode        = 0x80000000
	noWorkSource      = -1

	// These take the place of an exception code, and are followed by a size.
	headerAppOps     = -127
	headerStrictMode = -128
)

// WriteInterfaceToken writes what a request starts with. [NewRequest] calls it.
func (p *Parcel) WriteInterfaceToken(descriptor string) {
	d := p.Dialect()
	if d.API < API29 {
		p.WriteUint32(strictModeClassic)
	} else {
		p.WriteUint32(strictMode)
		p.WriteInt32(noWorkSource)
	}
	if d.API >= API30 {
		p.WriteUint32(uint32(d.Header))
	}
	p.WriteString(descriptor)
}

// EnforceInterface reads an interface token, and fails with [ErrBadType]
// unless it names the descriptor. It accepts the token of any Android release,
// and switches the parcel, and the reply to it, to the caller's dialect.
func (p *Parcel) EnforceInterface(descriptor string) {
	if p.err != nil {
		return
	}
	start := p.pos
	for words := 3; words >= 1; words-- {
		if d, ok := p.matchToken(words, descriptor); ok {
			p.adopt(d)
			p.hasToken = true
			return
		}
		p.pos = start
	}
	p.failf(ErrBadType, "the request is not for %s", descriptor)
}

// matchToken tries a token that has so many words before its descriptor.
func (p *Parcel) matchToken(words int, descriptor string) (d Dialect, ok bool) {
	defer runtime.KeepAlive(p)
	units, _ := countUnits(descriptor)
	size := 4*words + 4 + padded(2*units+2)
	if size > p.Remaining() || len(p.objectsIn(p.pos, p.pos+size)) > 0 {
		return d, false
	}
	token := p.take(size)
	text := token[4*words+4:][:2*units+2]
	if le.Uint32(token[4*words:]) != uint32(units) || !unitsEqual(text, descriptor) {
		return d, false
	}
	switch d = p.Dialect(); words {
	case 1:
		d.API = min(d.API, API28)
	case 2:
		d.API = API29
	default:
		d.API, d.Header = max(d.API, API30), Header(le.Uint32(token[8:]))
	}
	return d, d.Header.valid()
}

// unitsEqual reports whether text is s in UTF-16 and a terminator. For ASCII,
// as descriptors are, it does not allocate.
func unitsEqual(text []byte, s string) bool {
	text, terminator := text[:len(text)-2], text[len(text)-2:]
	if le.Uint16(terminator) != 0 {
		return false
	}
	if len(text) != 2*len(s) {
		return decodeUnits(text) == s
	}
	for i := range len(s) {
		if le.Uint16(text[2*i:]) != uint16(s[i]) {
			return false
		}
	}
	return true
}

// EnforceNoDataAvail fails with [ExBadParcelable] if bytes are left to read.
func (p *Parcel) EnforceNoDataAvail() {
	if p.err == nil && p.Remaining() > 0 {
		p.err = Throw(ExBadParcelable, "%d bytes follow the arguments", p.Remaining())
	}
}

// WriteNoException writes what the reply of a successful method starts with.
// To fail, a handler returns an error instead.
func (p *Parcel) WriteNoException() { p.WriteInt32(0) }

// WriteException writes the reply of a failed method.
func (p *Parcel) WriteException(e *Exception) {
	if e.Code >= 0 || e.Code < ExParcelable {
		p.failf(ErrBadValue, "%d is not an exception code", e.Code)
	}
	p.WriteInt32(int32(e.Code))
	p.WriteString(strings.ToValidUTF8(e.Message, string(utf8.RuneError)))
	if p.Dialect().API >= API28 {
		p.WriteInt32(0) // no stack trace
	}
	switch e.Code {
	case ExServiceSpecific:
		p.WriteInt32(e.ServiceCode)
	case ExParcelable:
		p.WriteInt32(0)
	}
}

// ReadException reads the header of a method's reply. It returns the
// [*Exception] found there, or the parcel's failure, and either one sticks.
// [Call] calls it.
func (p *Parcel) ReadException() error {
	code := p.ReadInt32()
	for code == headerAppOps {
		p.LeaveSized(p.EnterSized())
		code = p.ReadInt32()
	}
	if code == headerStrictMode {
		p.LeaveSized(p.EnterSized())
		code = 0
	}
	if code == 0 {
		return p.Err()
	}
	e := &Exception{Code: ExceptionCode(code)}
	e.Message, _ = p.readString()
	if p.Dialect().API >= API28 {
		p.skipStackTrace()
	}
	if e.Code == ExServiceSpecific {
		e.ServiceCode = p.ReadInt32()
	}
	p.Fail(e)
	return p.err
}

func (p *Parcel) skipStackTrace() {
	start := p.pos
	if p.ReadInt32() != 0 {
		p.pos = start
		p.LeaveSized(p.EnterSized())
	}
}
