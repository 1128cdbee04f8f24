package libbinder

import (
	"runtime"
	"strings"
	"unicode/utf8"

	"github.com/binderfuse/binderfuse/internal/parcelwire"
)

const (
	strictModeClassic = 0x00400000
	strictMode        = 0x80000000
	noWorkSource      = -1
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
	token, matches := parcelwire.MatchToken(p.data[p.pos:], descriptor)
	runtime.KeepAlive(p)
	d := p.Dialect()
	switch token.Words {
	case 1:
		d.API = min(d.API, API28)
	case 2:
		d.API = API29
	default:
		d.API, d.Header = max(d.API, API30), Header(token.Header)
	}
	if !matches || !d.Header.valid() || len(p.objectsIn(p.pos, p.pos+token.Size)) > 0 {
		p.failf(ErrBadType, "the request is not for %s", descriptor)
		return
	}
	p.adopt(d)
	p.pos, p.hasToken = p.pos+token.Size, true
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
	if p.Err() != nil {
		return p.err
	}
	r := p.reader()
	e := r.Exception()
	p.advance(&r)
	if e.Code != 0 {
		p.Fail(&Exception{Code: ExceptionCode(e.Code), Message: e.Message, ServiceCode: e.ServiceCode})
	}
	return p.err
}
