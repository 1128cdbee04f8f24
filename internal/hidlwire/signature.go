package hidlwire

import (
	"fmt"
	"reflect"

	"github.com/binderfuse/binderfuse/kernelmodel/uapi"
	"github.com/binderfuse/binderfuse/libbinder"
)

// Signature describes one of this package's methods, for decoding recorded calls.
type Signature struct {
	Interface, Name string
	Oneway          bool
	in, out         reflect.Type
}

type methodKey struct {
	descriptor string
	code       libbinder.Code
}

// signatures is filled as the methods are declared.
var signatures = map[methodKey]*Signature{}

// Lookup returns the method that a code calls after a token, or nil.
func Lookup(descriptor string, code libbinder.Code) *Signature {
	return signatures[methodKey{descriptor, code}]
}

// IsMethodName reports whether one of this package's methods has the name.
func IsMethodName(name string) bool {
	for _, s := range signatures {
		if s.Name == name {
			return true
		}
	}
	return false
}

// Value is a recorded argument or result.
type Value struct {
	Name string // "return" for a sole result
	// Value is for [encoding/json]. An interface is a [Ref].
	Value any
}

// Ref is a recorded interface.
type Ref struct {
	Offset int // in the data
	Object uapi.FlatObject
}

// IsNull reports whether the interface is null.
func (r Ref) IsNull() bool {
	return r.Object.Type == uapi.TypeBinder && r.Object.Value == 0 && r.Object.Cookie == 0
}

// MarshalJSON implements [encoding/json.Marshaler].
func (r Ref) MarshalJSON() ([]byte, error) {
	switch {
	case r.IsNull():
		return []byte("null"), nil
	case r.Object.Type == uapi.TypeHandle:
		return fmt.Appendf(nil, `{"handle":%d}`, r.Object.Handle()), nil
	}
	return fmt.Appendf(nil, `{"local":"%#x"}`, r.Object.Value), nil
}

// Args decodes a request. With an error come the arguments before the fault.
func (s *Signature) Args(request Payload) ([]Value, error) {
	d := &decoder{cursor: cursor{Payload: request}}
	d.token(s.Interface)
	return d.recordedValues(s.in)
}

// Results decodes a reply. If it holds an exception, the error is a
// [*libbinder.Exception].
func (s *Signature) Results(reply Payload) ([]Value, error) {
	d := &decoder{cursor: cursor{Payload: reply}}
	d.status()
	return d.recordedValues(s.out)
}

func (d *decoder) recordedValues(t reflect.Type) (values []Value, _ error) {
	add := func(name string, t reflect.Type) {
		if value := d.recordedValue(t); d.err == nil {
			values = append(values, Value{name, value})
		}
	}
	if t.Kind() != reflect.Struct {
		add("return", t)
		return values, d.err
	}
	for field := range t.Fields() {
		add(field.Tag.Get("json"), field.Type)
	}
	return values, d.err
}

func (d *decoder) recordedValue(t reflect.Type) any {
	switch t {
	case binderType:
		ref, _ := d.binder()
		return ref
	case handleType:
		return d.handle(nil)
	}
	v := reflect.New(t).Elem()
	d.value(v)
	return v.Interface()
}
