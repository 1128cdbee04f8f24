package dynamic

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"

	"github.com/binderfuse/binderfuse/internal/aidl"
	"github.com/binderfuse/binderfuse/libbinder"
)

// Encoder writes requests from JSON, in the form that a [Decoder] gives.
type Encoder struct {
	Set *aidl.Set
	// Service finds the binder for {"service": NAME}. The encoder releases it.
	Service func(name string) (libbinder.Binder, error)
}

// value is parsed JSON: nil, a bool, a [json.Number], a string, a slice or a
// map of values, or else absent.
type value = any

// absent stands for a field that the JSON leaves out and the AIDL gives no
// default. It is written as the zero of its type.
type absent struct{}

// Arguments writes the arguments of m to p. The JSON is an object that names
// them, or an array that has those that are sent in order. Empty text stands
// for no arguments. A parcelable's fields may be left to their defaults.
func (e Encoder) Arguments(p *libbinder.Parcel, m *aidl.Method, text []byte) error {
	sent := slices.DeleteFunc(slices.Clone(m.Args), func(arg *aidl.Arg) bool {
		return arg.Direction == aidl.Out && arg.Type.Kind != aidl.Array
	})
	names := make([]string, len(sent))
	for i, arg := range sent {
		names[i] = arg.Name
	}
	given, err := parseArguments(text, names)
	if err != nil {
		return err
	}
	enc := &encoder{Encoder: e, p: p}
	for _, arg := range sent {
		v, ok := given[arg.Name]
		switch {
		case arg.Direction == aidl.Out:
			err = enc.outLength(arg.Type, v)
		case !ok:
			err = fmt.Errorf("missing; its type is %s", arg.Type)
		default:
			err = enc.value(arg.Type, nil, v)
		}
		if err != nil {
			return at(arg.Name, err)
		}
	}
	return p.Err()
}

func parseArguments(text []byte, names []string) (map[string]value, error) {
	parser := json.NewDecoder(bytes.NewReader(text))
	parser.UseNumber()
	var parsed value
	if err := parser.Decode(&parsed); errors.Is(err, io.EOF) {
		return nil, nil
	} else if err != nil {
		return nil, fmt.Errorf("the arguments are not JSON: %w", err)
	}
	if _, err := parser.Token(); !errors.Is(err, io.EOF) {
		return nil, errors.New("text follows the arguments: put them all in one JSON object or array")
	}
	list, positional := parsed.([]value)
	if !positional {
		return members(parsed, names)
	}
	if len(list) > len(names) {
		return nil, fmt.Errorf("%d arguments for a method that takes %d", len(list), len(names))
	}
	given := map[string]value{}
	for i, v := range list {
		given[names[i]] = v
	}
	return given, nil
}

// members returns v as an object that has no members but those named.
func members(v value, names []string) (map[string]value, error) {
	object, ok := v.(map[string]value)
	if !ok {
		return nil, mismatch("an object", v)
	}
	for _, name := range slices.Sorted(maps.Keys(object)) {
		if !slices.Contains(names, name) {
			return nil, fmt.Errorf("%q is not one of [%s]", name, strings.Join(names, " "))
		}
	}
	return object, nil
}

func mismatch(want string, got value) error {
	if got == (absent{}) {
		return fmt.Errorf("missing; want %s", want)
	}
	text, _ := json.Marshal(got)
	return fmt.Errorf("want %s, not %.60s", want, text)
}

// pathError says where in the JSON an error is.
type pathError struct {
	path string
	err  error
}

func (e pathError) Error() string { return e.path + ": " + e.err.Error() }
func (e pathError) Unwrap() error { return e.err }

// at puts one more step before the path of err, which may be nil.
func at(step string, err error) error {
	if inner, ok := errors.AsType[pathError](err); ok {
		return pathError{step + inner.path, inner.err}
	}
	if err == nil {
		return nil
	}
	return pathError{step, err}
}

// asJSON returns a constant as if it had been parsed from JSON.
func asJSON(v aidl.Value) value {
	switch v.Kind {
	case aidl.Bool:
		return v.Int != 0
	case aidl.String:
		return v.Text
	case aidl.Float, aidl.Double:
		return json.Number(fmt.Sprint(v.Float))
	case aidl.Array:
		elems := make([]value, len(v.Elems))
		for i, elem := range v.Elems {
			elems[i] = asJSON(elem)
		}
		return elems
	}
	return json.Number(fmt.Sprint(v.Int))
}
