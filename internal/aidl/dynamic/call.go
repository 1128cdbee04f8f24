// Package dynamic converts between JSON and parcels by a checked AIDL model,
// with no generated code. Decoding needs only a transaction's bytes, trusts
// none of them, and yields valid JSON even when it has to stop half way. A
// [Mark] then says where.
package dynamic

import (
	"cmp"
	"encoding/json"
	"errors"

	"github.com/binderfuse/binderfuse/internal/aidl"
	"github.com/binderfuse/binderfuse/internal/parcelwire"
	"github.com/binderfuse/binderfuse/libbinder"
)

// Payload is what a transaction carries.
type Payload struct {
	Data    []byte
	Objects []uint64 // the offsets in Data of binders and descriptors, ascending
	// Size is that of the whole payload, if Data is only its start.
	Size int
}

// Decoder decodes the calls of the interfaces in a set. Any number of
// goroutines may use it.
type Decoder struct {
	Set *aidl.Set
	// Limit is roughly the most JSON that one payload yields, in bytes. The
	// default is DefaultLimit.
	Limit int
	// API is the release whose bundles to expect first. The default is the process's.
	API libbinder.API
}

// DefaultLimit is enough for the fullest transaction of ordinary types.
const DefaultLimit = 64 << 20

var (
	// ErrLimit reports that the JSON was cut short at the decoder's limit.
	ErrLimit = errors.New("too long to show in full")
	// ErrPartial reports that decoding reached the end of a payload's recorded start.
	ErrPartial = parcelwire.ErrPartial
	// ErrUnknownFormat reports a value that may be sound, but cannot be read.
	ErrUnknownFormat = errors.New("AIDL does not give the format")
)

// Call is what the start of a request says. Its reply cannot be decoded
// without it.
type Call struct {
	Descriptor string
	// Method is nil if the set lacks the interface, or the interface the code.
	Method *aidl.Method
	// Classic marks a call from Android 10 or earlier, whose binders have no
	// stability word.
	Classic bool

	tokenSize int
}

// Identify reads the interface token of a request, in any dialect. It reports
// false if the request does not start with one. The Set may be nil.
func (d Decoder) Identify(code uint32, data []byte) (Call, bool) {
	token := parcelwire.ReadToken(data)
	if token.Descriptor == "" {
		return Call{}, false
	}
	call := Call{Descriptor: token.Descriptor, Classic: token.Classic, tokenSize: token.Size}
	if d.Set != nil && d.Set.Interface(token.Descriptor) != nil {
		call.Method = d.Set.Interface(token.Descriptor).MethodByCode(code)
	}
	return call, true
}

var errNoMethod = errors.New("the method is unknown")

func (d Decoder) start(call Call, payload Payload) *decoder {
	return &decoder{
		Reader:  parcelwire.NewPartialReader(payload.Data, payload.Size),
		objects: payload.Objects,
		set:     d.Set,
		classic: call.Classic,
		limit:   cmp.Or(d.Limit, DefaultLimit),
	}
}

// Arguments returns the arguments of a request as an object, in the order of
// their declaration. An out array shows as {"length": N}. With an error comes
// what was decoded before it.
func (d Decoder) Arguments(call Call, request Payload) (json.RawMessage, error) {
	if call.Method == nil {
		return nil, errNoMethod
	}
	dec := d.decode(call, request, func(dec *decoder) {
		dec.Bytes(call.tokenSize)
		dec.object(func() { dec.arguments(call.Method) })
	})
	return dec.out, dec.Err()
}

func (d *decoder) arguments(m *aidl.Method) {
	for _, arg := range m.Args {
		switch {
		case arg.Direction&aidl.In != 0:
			d.member(arg.Name, func() { d.value(arg.Type, nil) })
		case arg.Type.Kind == aidl.Array:
			d.member(arg.Name, d.outLength)
		}
	}
	if left := d.Remaining(); left > 0 {
		d.Failf("%d bytes follow the last argument", left)
	}
}

// Reply returns a reply as an object. It has the member "return" unless the
// method is void, and then one for each out argument; or else just the member
// "exception". With an error comes what was decoded before it. A reply with
// TF_STATUS_CODE holds a bare status, and is not for this method.
func (d Decoder) Reply(call Call, reply Payload) (json.RawMessage, error) {
	dec := d.decode(call, reply, func(dec *decoder) { dec.reply(call.Method) })
	return dec.out, dec.Err()
}

func (d *decoder) reply(m *aidl.Method) {
	exception := d.exception()
	d.object(func() {
		switch {
		case exception.Code != 0:
			d.member("exception", func() { d.showException(exception) })
		case m == nil:
			d.Fail(errNoMethod)
		default:
			d.results(m)
			d.markExcess()
		}
	})
}

func (d *decoder) results(m *aidl.Method) {
	if m.Result.Kind != aidl.Void {
		d.member("return", func() { d.value(m.Result, nil) })
	}
	for _, arg := range m.Args {
		if arg.Direction&aidl.Out != 0 {
			d.member(arg.Name, func() { d.value(arg.Type, nil) })
		}
	}
}

func (d *decoder) outLength() {
	length := d.Int32()
	if length == -1 {
		d.null()
		return
	}
	d.object(func() { d.member("length", func() { d.integer(int64(length)) }) })
}
