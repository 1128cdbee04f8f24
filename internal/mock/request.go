package mock

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"strconv"

	"github.com/binderfuse/binderfuse/internal/aidl"
	"github.com/binderfuse/binderfuse/internal/aidl/dynamic"
	"github.com/binderfuse/binderfuse/kernelmodel/uapi"
	"github.com/binderfuse/binderfuse/libbinder"
)

// A request is a call that an object has received.
type request struct {
	code   libbinder.Code
	method *aidl.Method // nil if the AIDL does not have it
	data   []byte       // what follows the interface token
	text   []byte       // the arguments as JSON
	args   map[string]dynamic.Value
	// binders holds those in the arguments, by the handle or address that the JSON shows.
	binders map[dynamic.Value]libbinder.Binder
	// refusal is why a real service would not take the call. It wraps a status.
	// A rule by code may still answer.
	refusal error
}

// readRequest fails only for a call that is meant for another interface.
func (o *object) readRequest(code libbinder.Code, data *libbinder.Parcel) (*request, error) {
	decoder, payload := dynamic.Decoder{Set: o.set}, dynamic.PayloadOf(data)
	q := &request{code: code, method: o.methodByCode(code), data: payload.Data}
	call, hasToken := decoder.Identify(uint32(code), payload.Data)
	if hasToken {
		data.EnforceInterface(cmp.Or(o.descriptor, call.Descriptor)) // An object of no interface takes any.
		if data.Err() != nil {
			return nil, fmt.Errorf("%w: it is for %s", libbinder.ErrBadType, call.Descriptor)
		}
		q.data = q.data[data.Position():]
	}
	switch {
	case q.method == nil:
		q.refusal = fmt.Errorf("%w: neither a rule nor the AIDL has this code", libbinder.ErrUnknownTransaction)
	case !hasToken:
		q.refusal = fmt.Errorf("%w: it has no interface token", libbinder.ErrBadType)
	default:
		call.Method = q.method
		var err error
		q.text, err = decoder.Arguments(call, payload)
		q.args = dynamic.Members(q.text)
		// As on Android, a method without arguments ignores extra bytes.
		if err != nil && !errors.Is(err, dynamic.ErrUnknownFormat) && len(q.method.Args) > 0 {
			q.refusal = fmt.Errorf("%w: it does not fit the AIDL: %w", libbinder.ErrBadValue, err)
		} else {
			q.readBinders(data, payload)
		}
	}
	return q, nil
}

func (o *object) methodByCode(code libbinder.Code) *aidl.Method {
	if o.iface == nil {
		return new(aidl.Decl).MethodByCode(uint32(code)) // Any interface has a version and a hash.
	}
	return o.iface.MethodByCode(uint32(code))
}

func (q *request) readBinders(data *libbinder.Parcel, payload dynamic.Payload) {
	q.binders = map[dynamic.Value]libbinder.Binder{}
	for _, offset := range payload.Objects {
		var shown dynamic.Value
		switch raw := payload.Data[offset:]; uapi.DecodeObjectType(raw) {
		case uapi.TypeHandle:
			shown = json.Number(fmt.Sprint(uint32(uapi.DecodeFlatObject(raw).Handle())))
		case uapi.TypeBinder:
			shown = "0x" + strconv.FormatUint(uapi.DecodeFlatObject(raw).Value, 16)
		}
		if shown == nil || q.binders[shown] != nil {
			continue
		}
		data.SetPosition(int(offset))
		if b := data.ReadNullableBinder(); b != nil {
			q.binders[shown] = b
		}
	}
}

// binder returns the binder that a part of the arguments shows, or nil. It is
// the request's, which may itself be nil.
func (q *request) binder(v dynamic.Value) libbinder.Binder {
	if q == nil {
		return nil
	}
	if handle, ok := dynamic.Only(v, "handle").(json.Number); ok {
		return q.binders[handle]
	}
	address, _ := dynamic.Only(v, "local").(string)
	return q.binders[address]
}

// binderAt returns the binder at a path of keys and indexes in the arguments, or nil.
func (q *request) binderAt(path []string) libbinder.Binder {
	var v dynamic.Value = q.args
	for _, step := range path {
		members, _ := v.(map[string]dynamic.Value)
		elements, _ := v.([]dynamic.Value)
		v = members[step]
		if i, err := strconv.Atoi(step); err == nil && i >= 0 && i < len(elements) {
			v = elements[i]
		}
	}
	return q.binder(v)
}

func (q *request) release() {
	for _, b := range q.binders {
		b.Release()
	}
}

// label names the method or code of a call.
func label(method *aidl.Method, code libbinder.Code) string {
	if method != nil {
		return method.Name
	}
	return fmt.Sprint("code ", uint32(code))
}
