package wire

import (
	"fmt"
	"slices"
	"strconv"

	"github.com/binderfuse/binderfuse/internal/managerwire"
	"github.com/binderfuse/binderfuse/internal/parcelwire"
	"github.com/binderfuse/binderfuse/kernelmodel/uapi"
	"github.com/binderfuse/binderfuse/libbinder"
)

// managerLimit is more than any sound request to the manager.
const managerLimit = 4096

// A ManagerCall is a decoded request to the service manager.
type ManagerCall struct {
	Method managerwire.Method
	API    libbinder.API // a level at which the request makes sense
	Name   string        // of the service, if the method takes one
	Args   []byte        // a JSON object
}

// Classic reports whether the reply will have no exception header.
func (c ManagerCall) Classic() bool { return managerwire.IsClassic(c.API) }

// IsLookup reports whether the reply will hold the service that Name stands for.
func (c ManagerCall) IsLookup() bool { return c.Method.Signature(c.API).Result == managerwire.Found }

// ReadManagerCall decodes a request at the likely API level or, if its
// arguments do not fit there, at the newest where they do.
func ReadManagerCall(likely libbinder.API, code uapi.Code, data []byte) (ManagerCall, bool) {
	token := ReadToken(data)
	if token.Descriptor != managerwire.Descriptor || len(data) > managerLimit {
		return ManagerCall{}, false
	}
	if token.Classic {
		return readCallAt(libbinder.API29, code, data[token.Size:])
	}
	if call, fits := readCallAt(max(likely, libbinder.API30), code, data[token.Size:]); fits {
		return call, true
	}
	for _, api := range slices.Backward(managerwire.AIDLLevels) {
		if call, fits := readCallAt(api, code, data[token.Size:]); fits {
			return call, true
		}
	}
	return ManagerCall{}, false
}

func readCallAt(api libbinder.API, code uapi.Code, data []byte) (ManagerCall, bool) {
	method, exists := managerwire.MethodOf(api, libbinder.Code(code))
	if !exists {
		return ManagerCall{}, false
	}
	call := ManagerCall{Method: method, API: api}
	d := decoder{Reader: parcelwire.NewReader(data), classic: call.Classic(), out: []byte{'{'}}
	for _, arg := range method.Signature(api).Args {
		if call.Classic() && d.Done() && (arg.Kind == managerwire.Int || arg.Kind == managerwire.Bool) {
			break // Android 8 has no priorities.
		}
		text := d.label(arg.Label).value(arg.Kind)
		if arg == managerwire.ArgName {
			call.Name = text
		}
	}
	if method == managerwire.AddService && d.Remaining() == 4 {
		d.Int32() // Some releases of libgbinder send the stability twice.
	}
	d.out = append(d.out, '}')
	call.Args = d.out
	return call, d.Done()
}

// ReadCallback decodes a call from the manager to one of its callbacks, or returns nil.
func ReadCallback(token Token, code uapi.Code, data []byte) []byte {
	args := managerwire.CallbackArgs[token.Descriptor]
	if args == nil || libbinder.Code(code) != libbinder.FirstCall {
		return nil
	}
	d := decoder{Reader: parcelwire.NewReader(data[token.Size:]), out: []byte{'{'}}
	for _, arg := range args {
		d.label(arg.Label).value(arg.Kind)
	}
	return d.finish()
}

// Succeeded reports whether a reply that is not a bare status says so.
func (c ManagerCall) Succeeded(reply []byte) bool {
	r := parcelwire.NewReader(reply)
	return c.Classic() || r.Int32() == 0 && r.Err() == nil
}

// ReadReply decodes a reply that [ManagerCall.Succeeded], given the offsets of
// its objects. It returns nil if it cannot.
func (c ManagerCall) ReadReply(reply []byte, objects []uint64) []byte {
	d := decoder{Reader: parcelwire.NewReader(reply), classic: c.Classic(), out: []byte{'{'}}
	if !c.Classic() {
		d.Int32()
	}
	switch result := c.Method.Signature(c.API).Result; {
	case result == managerwire.Found && len(objects) == 0:
		return []byte(`{"return":null}`)
	case result == managerwire.Found:
		// Releases wrap the binder in different ways.
		d.Reader = parcelwire.NewReader(reply[min(objects[0], uint64(len(reply))):])
		d.label("return").binder()
		d.Bytes(d.Remaining())
	case result != managerwire.Void:
		d.label("return").value(result)
	case c.Classic():
		d.Int32()
	}
	return d.finish()
}

// decoder writes JSON for what it reads.
type decoder struct {
	parcelwire.Reader
	classic bool
	out     []byte
}

func (d *decoder) finish() []byte {
	if !d.Done() {
		return nil
	}
	return append(d.out, '}')
}

func (d *decoder) separate() {
	if last := d.out[len(d.out)-1]; last != '{' && last != '[' {
		d.out = append(d.out, ',')
	}
}

func (d *decoder) label(name string) *decoder {
	d.separate()
	d.out = append(AppendJSON(d.out, name), ':')
	return d
}

// value decodes a value, and returns it too if it is a string.
func (d *decoder) value(kind managerwire.Kind) (text string) {
	switch kind {
	case managerwire.String:
		return d.string()
	case managerwire.Strings:
		d.list(func() { d.string() })
	case managerwire.Binder:
		d.binder()
	case managerwire.Bool:
		d.bool()
	case managerwire.Int:
		d.number()
	case managerwire.CallerContext:
		d.parcelable("sidName", "debugPid", "uid")
	case managerwire.ConnectionInfo:
		d.parcelable("ipAddress", "port")
	case managerwire.DebugInfos:
		d.list(func() { d.parcelable("name", "debugPid") })
	}
	return ""
}

func (d *decoder) null()   { d.out = append(d.out, "null"...) }
func (d *decoder) bool()   { d.out = strconv.AppendBool(d.out, d.Int32() != 0) }
func (d *decoder) number() { d.out = strconv.AppendInt(d.out, int64(d.Int32()), 10) }

func (d *decoder) string() string {
	text, present := d.String16()
	if present {
		d.out = AppendJSON(d.out, text)
	} else {
		d.null()
	}
	return text
}

func (d *decoder) binder() {
	data := d.Bytes(uapi.SizeofFlatObject)
	if !d.classic {
		d.Int32()
	}
	if d.Err() != nil {
		return
	}
	switch object := uapi.DecodeFlatObject(data); {
	case object.Type == uapi.TypeHandle:
		d.out = fmt.Appendf(d.out, `{"handle":%d}`, object.Handle())
	case object.Type != uapi.TypeBinder:
		d.Failf("no binder")
	case object.Value == 0:
		d.null()
	default:
		d.out = fmt.Appendf(d.out, `{"local":"%#x"}`, object.Value)
	}
}

func (d *decoder) list(element func()) {
	d.out = append(d.out, '[')
	for left := d.Int32(); left > 0 && d.Err() == nil; left-- {
		d.separate()
		element()
	}
	d.out = append(d.out, ']')
}

// parcelable decodes a string and then some ints, as all of the manager's are.
func (d *decoder) parcelable(text string, numbers ...string) {
	if d.Int32() == 0 {
		d.null()
		return
	}
	d.Int32() // its size
	d.out = append(d.out, '{')
	d.label(text).string()
	for _, name := range numbers {
		d.label(name).number()
	}
	d.out = append(d.out, '}')
}
