package dynamic

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"maps"
	"os"
	"slices"

	"github.com/binderfuse/binderfuse/internal/aidl"
	"github.com/binderfuse/binderfuse/libbinder"
)

// Encoder writes requests and replies from JSON, in the form that a [Decoder] gives.
type Encoder struct {
	Set *aidl.Set
	// Service finds the binder for {"service": NAME}. The encoder releases it.
	Service func(name string) (libbinder.Binder, error)
	// Binder, if set, makes a binder of type t that is given in any other way.
	// v is nil for one that is left out but cannot be null. The encoder
	// releases the result.
	Binder func(t *aidl.Type, v Value) (libbinder.Binder, error)
	// File, if set, opens every descriptor, and gets v as Binder does. The
	// encoder closes the result.
	File func(v Value) (*os.File, error)
}

// Value is parsed JSON: nil, a bool, a [json.Number], a string, or a slice or a
// map of values.
type Value = any

// value is a [Value], or else absent.
type value = Value

// absent stands for a field that the JSON leaves out and the AIDL gives no
// default. It is written as the zero of its type.
type absent struct{}

// Arguments is [Encoder.Request] for JSON text, in which no object may repeat a
// key. Empty text stands for no arguments.
func (e Encoder) Arguments(p *libbinder.Parcel, m *aidl.Method, text []byte) error {
	if len(bytes.TrimSpace(text)) == 0 {
		return e.Request(p, m, []Value{})
	}
	arguments, err := parseArguments(text)
	if err != nil {
		return err
	}
	return e.Request(p, m, arguments)
}

// Request writes the arguments of m to p. They are an object that names them,
// or an array that has those that are sent in order. A parcelable's fields may
// be left to their defaults.
func (e Encoder) Request(p *libbinder.Parcel, m *aidl.Method, arguments Value) error {
	given, err := NameArguments(m, arguments)
	if err != nil {
		return err
	}
	enc := &encoder{Encoder: e, p: p}
	for _, arg := range sentArgs(m) {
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

// sentArgs returns the arguments that a request has something of.
func sentArgs(m *aidl.Method) []*aidl.Arg {
	return slices.DeleteFunc(slices.Clone(m.Args), func(arg *aidl.Arg) bool {
		return arg.Direction == aidl.Out && arg.Type.Kind != aidl.Array
	})
}

// NameArguments returns some or all of the arguments of m as an object, whether
// they are given as one or as an array.
func NameArguments(m *aidl.Method, arguments Value) (map[string]Value, error) {
	var names []string
	for _, arg := range sentArgs(m) {
		names = append(names, arg.Name)
	}
	list, positional := arguments.([]value)
	if !positional {
		return members(arguments, names)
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

func newParser(text []byte) *json.Decoder {
	parser := json.NewDecoder(bytes.NewReader(text))
	parser.UseNumber()
	return parser
}

func parseArguments(text []byte) (parsed value, err error) {
	parser := newParser(text)
	if err := parser.Decode(&parsed); err != nil {
		return nil, fmt.Errorf("the arguments are not JSON: %w", err)
	}
	if _, err := parser.Token(); !errors.Is(err, io.EOF) {
		return nil, errors.New("text follows the arguments: put them all in one JSON object or array")
	}
	return parsed, checkKeys(newParser(text))
}

// checkKeys reads one value, which is known to be valid. It refuses a repeated
// key, of which encoding/json would silently keep the last.
func checkKeys(parser *json.Decoder) error {
	opening, _ := parser.Token()
	if opening != json.Delim('{') && opening != json.Delim('[') {
		return nil
	}
	seen := map[json.Token]bool{}
	for parser.More() {
		if opening == json.Delim('{') {
			key, _ := parser.Token()
			if seen[key] {
				return fmt.Errorf("the key %.60q is repeated", key)
			}
			seen[key] = true
		}
		if err := checkKeys(parser); err != nil {
			return err
		}
	}
	_, err := parser.Token()
	return err
}

// members returns v as an object that has no members but those named.
func members(v value, names []string) (map[string]value, error) {
	object, ok := v.(map[string]value)
	if !ok {
		return nil, mismatch("an object", v)
	}
	for _, name := range slices.Sorted(maps.Keys(object)) {
		if !slices.Contains(names, name) {
			return nil, unknownMember{name, names}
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
