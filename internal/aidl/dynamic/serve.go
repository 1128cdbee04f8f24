package dynamic

import (
	"math"
	"slices"

	"github.com/binderfuse/binderfuse/internal/aidl"
	"github.com/binderfuse/binderfuse/libbinder"
)

// ReturnKey is the member of a reply that holds the method's result.
const ReturnKey = "return"

// PayloadOf returns a copy of what a parcel holds.
func PayloadOf(p *libbinder.Parcel) Payload {
	payload := Payload{Data: p.Bytes()}
	for _, offset := range p.ObjectOffsets() {
		payload.Objects = append(payload.Objects, uint64(offset))
	}
	return payload
}

// CallFlags returns the flags with which a method of an interface is called.
func CallFlags(iface *aidl.Decl, m *aidl.Method) (flags libbinder.Flags) {
	if m.Oneway {
		flags |= libbinder.FlagOneway
	}
	if iface.Sensitive() {
		flags |= libbinder.FlagClearBuffer
	}
	return flags
}

// Members parses an object that a [Decoder] has written.
func Members(text []byte) (object map[string]Value) {
	_ = newParser(text).Decode(&object) // A decoder writes valid JSON, or nothing.
	return object
}

// Reply writes the reply of a call to m that succeeded. results is an object as
// [Decoder.Reply] gives it, and request has the call's arguments, or is nil.
//
// What results leaves out is as a service that does nothing would send it: an
// inout argument as it came, an out array at the caller's length, and the rest
// at their types' defaults.
func (e Encoder) Reply(p *libbinder.Parcel, m *aidl.Method, results, request map[string]Value) error {
	returned := Results(m)
	names := make([]string, len(returned))
	for i, arg := range returned {
		names[i] = arg.Name
	}
	if _, err := members(results, names); err != nil {
		return err
	}
	p.WriteNoException()
	enc := &encoder{Encoder: e, p: p}
	for _, arg := range returned {
		v, ok := results[arg.Name]
		if !ok {
			v = untouched(arg, request)
		}
		if err := enc.value(arg.Type, nil, v); err != nil {
			return at(arg.Name, err)
		}
	}
	return p.Err()
}

// Results returns what a reply to m holds, in order. The method's result counts
// as an out argument named [ReturnKey].
func Results(m *aidl.Method) (results []*aidl.Arg) {
	if m.Result.Kind != aidl.Void {
		results = append(results, &aidl.Arg{Node: aidl.Node{Name: ReturnKey}, Direction: aidl.Out, Type: m.Result})
	}
	for _, arg := range m.Args {
		if arg.Direction&aidl.Out != 0 {
			results = append(results, arg)
		}
	}
	return results
}

// untouched returns the value of an out or inout argument that nothing has set.
func untouched(arg *aidl.Arg, request map[string]Value) value {
	sent, wasSent := request[arg.Name]
	switch {
	case !wasSent:
		return absent{}
	case arg.Direction == aidl.InOut:
		return sent
	}
	length, err := integer(Only(sent, "length"), 0, math.MaxInt32)
	if err != nil {
		return absent{}
	}
	// One element too many for any reply is enough to fail.
	return slices.Repeat([]value{absent{}}, int(min(length, maxRequest+1)))
}

// A Slot is the type of a value, with the meaning of its type parameters.
type Slot struct {
	Type *aidl.Type
	args typeArgs
}

// Inside returns the slot of a field, or of the element that has an index or a
// key. It reports false if the type has no such part.
func (s Slot) Inside(step string) (Slot, bool) {
	switch s.Type.Kind {
	case aidl.Array, aidl.FixedArray, aidl.List, aidl.Map:
		return Slot{s.args.resolve(s.Type.Elem), s.args}, true
	case aidl.Parcelable, aidl.Union:
		args := s.args.inside(s.Type)
		for _, f := range s.Type.Decl.Fields {
			if f.Name == step {
				return Slot{args.resolve(f.Type), args}, true
			}
		}
	}
	return Slot{}, false
}
