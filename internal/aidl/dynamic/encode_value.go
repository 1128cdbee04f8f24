package dynamic

import (
	"encoding/hex"
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/binderfuse/binderfuse/internal/aidl"
	"github.com/binderfuse/binderfuse/libbinder"
)

type encoder struct {
	Encoder
	p       *libbinder.Parcel
	depth   int
	vintf   bool // of the parcelable being written
	intents int  // how many the bundles written so far hold
}

// maxRequest is the most that any process can receive.
const maxRequest = 4 << 20

func (e *encoder) value(t *aidl.Type, args typeArgs, v value) error {
	e.depth++
	if e.depth > maxDepth {
		return fmt.Errorf("values are nested more than %d deep", maxDepth)
	}
	defer func() { e.depth-- }()
	if e.p.Len() > maxRequest {
		return fmt.Errorf("the payload is larger than %d bytes", maxRequest)
	}
	t = args.resolve(t)
	if t.SDK() != aidl.NotSDK {
		return e.sdk(t, v)
	}
	if v == nil || v == (absent{}) && (t.Nullable || t.Kind == aidl.Holder || t.Kind == aidl.Unstructured) {
		return e.null(t)
	}
	switch t.Kind {
	case aidl.Array, aidl.FixedArray, aidl.List:
		return e.array(t, args, v)
	case aidl.Map:
		return e.stringMap(t, args, v)
	case aidl.JavaOnly:
		return e.rawCollection(t, v)
	case aidl.Parcelable, aidl.Union:
		e.p.WriteInt32(1)
		return e.structured(t.Decl, args.inside(t), v)
	case aidl.Holder:
		return e.holder(v)
	case aidl.Binder, aidl.Interface:
		return e.binder(t, v)
	case aidl.FileDescriptor:
		return e.file(v, (*libbinder.Parcel).WriteFileDescriptor)
	case aidl.ParcelFileDescriptor:
		return e.file(v, (*libbinder.Parcel).WriteParcelFileDescriptor)
	}
	return e.scalar(t, v)
}

// null writes null wherever the wire has a form for it. The service decides
// whether it is welcome: one in Java takes it without @nullable.
func (e *encoder) null(t *aidl.Type) error {
	switch t.Kind {
	case aidl.String, aidl.Array, aidl.FixedArray, aidl.List, aidl.Map, aidl.JavaOnly:
		e.p.WriteNull()
	case aidl.Parcelable, aidl.Union, aidl.Unstructured, aidl.ParcelFileDescriptor:
		e.p.WriteInt32(0)
	case aidl.Binder, aidl.Interface:
		e.p.WriteNullableBinder(nil)
	case aidl.Holder:
		e.p.WriteParcelable(&libbinder.ParcelableHolder{VINTF: e.vintf})
	default:
		return mismatch(t.String(), nil)
	}
	return nil
}

// outLength takes N or {"length": N}. The default is an empty array or null.
func (e *encoder) outLength(t *aidl.Type, v value) error {
	if length := Only(v, "length"); length != nil {
		v = length
	}
	switch {
	case v == nil && t.Nullable:
		return e.null(t)
	case v == nil:
		v = absent{}
	}
	n, err := integer(v, 0, maxRequest)
	e.p.WriteInt32(int32(n))
	return err
}

func (e *encoder) array(t *aidl.Type, args typeArgs, v value) error {
	elem := args.resolve(t.Elem)
	if text, ok := v.(string); ok && elem.Kind == aidl.Byte {
		data, err := hexBytes(text)
		if err != nil {
			return err
		}
		e.p.WriteBytes(data)
		return checkLength(t, len(data))
	}
	elems, ok := v.([]value)
	switch {
	case v == (absent{}):
		elems = slices.Repeat([]value{v}, t.Len)
	case !ok && elem.Kind == aidl.Byte:
		return mismatch("an array, or hexadecimal digits in quotes", v)
	case !ok:
		return mismatch("an array", v)
	}
	e.p.WriteInt32(int32(len(elems)))
	var packedBytes []byte
	for i, v := range elems {
		var err error
		if packed(elem) {
			var n int64
			n, err = number(elem, v)
			packedBytes = append(packedBytes, byte(n))
		} else {
			err = e.value(elem, args, v)
		}
		if err != nil {
			return at(fmt.Sprintf("[%d]", i), err)
		}
	}
	e.p.WriteRaw(packedBytes)
	return checkLength(t, len(elems))
}

func hexBytes(v value) ([]byte, error) {
	text, isText := v.(string)
	data, err := hex.DecodeString(text)
	if !isText || err != nil {
		return nil, mismatch("bytes in hexadecimal", v)
	}
	return data, nil
}

func checkLength(t *aidl.Type, n int) error {
	if t.Kind == aidl.FixedArray && n != t.Len {
		return fmt.Errorf("want %d elements, not %d", t.Len, n)
	}
	return nil
}

func (e *encoder) stringMap(t *aidl.Type, args typeArgs, v value) error {
	entries, ok := v.(map[string]value)
	if !ok && v != (absent{}) {
		return mismatch("an object", v)
	}
	e.p.WriteInt32(int32(len(entries)))
	for _, key := range slices.Sorted(maps.Keys(entries)) {
		e.p.WriteString(key)
		if err := e.value(t.Elem, args, entries[key]); err != nil {
			return at(fmt.Sprintf("[%q]", key), err)
		}
	}
	return nil
}

// rawCollection writes a List or a Map that has no type arguments. Only the
// format of an empty one is known.
func (e *encoder) rawCollection(t *aidl.Type, v value) error {
	elems, isArray := v.([]value)
	entries, isObject := v.(map[string]value)
	if len(elems)+len(entries) > 0 || !isArray && !isObject && v != (absent{}) {
		return fmt.Errorf("AIDL does not give the format of %s, so it can only be empty or null", t)
	}
	e.p.WriteInt32(0)
	return nil
}

// structured writes a parcelable or a union, without its presence word.
func (e *encoder) structured(d *aidl.Decl, args typeArgs, v value) (err error) {
	names := make([]string, len(d.Fields))
	for i, f := range d.Fields {
		names[i] = f.Name
	}
	var given map[string]value
	if v != (absent{}) {
		given, err = members(v, names)
		if err != nil {
			return err
		}
	}
	if d.Kind == aidl.Union {
		if len(given) != 1 && given != nil || len(names) == 0 {
			return mismatch("an object with one field of union "+d.Name, v)
		}
		tag := max(0, slices.IndexFunc(names, func(name string) bool { _, ok := given[name]; return ok }))
		e.p.WriteInt32(int32(tag))
		return e.field(d.Fields[tag], args, given)
	}
	defer e.p.EndSized(e.p.BeginSized())
	for _, f := range d.Fields {
		e.vintf = d.VINTF()
		if err := e.field(f, args, given); err != nil {
			return err
		}
	}
	return nil
}

func (e *encoder) field(f *aidl.Field, args typeArgs, given map[string]value) error {
	v, ok := given[f.Name]
	if !ok {
		v = absent{}
		if f.Default != nil {
			v = asJSON(*f.Default)
		}
	}
	return at("."+f.Name, e.value(f.Type, args, v))
}

func (e *encoder) holder(v value) error {
	given, err := members(v, []string{"type", "value", "bytes"})
	if err != nil {
		return err
	}
	name, _ := given["type"].(string)
	content := lookup(e.Set, name)
	raw, isRaw := given["bytes"]
	if _, hasValue := given["value"]; isRaw && hasValue {
		return errors.New(`want "value" or "bytes", not both`)
	}
	if name == "" || content == nil && !isRaw {
		return at(".type", mismatch("the full name of a parcelable", given["type"]))
	}
	e.p.WriteInt32(1)
	e.p.WriteBool(e.vintf)
	start := e.p.BeginSized()
	defer func() { e.p.OverwriteInt32(start, int32(e.p.Len()-start-4)) }() // this size does not count itself
	e.p.WriteString(name)
	if isRaw {
		data, err := hexBytes(raw)
		e.p.WriteRaw(data)
		return at(".bytes", err)
	}
	return at(".value", e.structured(content.Decl, nil, given["value"]))
}
