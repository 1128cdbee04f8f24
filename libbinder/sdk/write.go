package sdk

import (
	"maps"
	"slices"

	"github.com/binderfuse/binderfuse/internal/bundlewire"
	"github.com/binderfuse/binderfuse/libbinder"
)

type writer struct {
	p       *libbinder.Parcel
	depth   int
	intents int // how many of the values written came from a bundle with an Intent
}

func (w *writer) bundle(b map[string]any, persistable bool) {
	keys, hidden := w.arrange(b)
	bundlewire.Write(w.p, len(keys)+hidden, func() bool {
		before := w.intents
		for _, key := range keys {
			w.p.WriteString(key)
			w.value(key, b[key], persistable)
		}
		return w.intents > before
	})
}

// arrange returns the keys in the order to write them, and how many entries the
// last one hides.
func (w *writer) arrange(b map[string]any) (keys []string, hidden int) {
	var last []string
	for _, key := range bundlewire.SortKeys(slices.Collect(maps.Keys(b))) {
		if o, _ := b[key].(*Opaque); o != nil && o.hidden > 0 {
			last, hidden = append(last, key), o.hidden
		} else {
			keys = append(keys, key)
		}
	}
	if len(last) > 1 {
		fail(w.p, libbinder.ErrBadValue, "the values of %.60q and %.60q each hide the rest of a Bundle", last[0], last[1])
	}
	return append(keys, last...), hidden
}

func (w *writer) value(key string, v any, persistable bool) {
	tag, write := w.encoding(key, v)
	switch {
	case w.p.Err() != nil:
	case write == nil:
		fail(w.p, libbinder.ErrBadType, "a Bundle cannot hold the %T at %.60q", v, key)
	case persistable && !tag.Persistable():
		fail(w.p, libbinder.ErrBadType, "a PersistableBundle cannot hold the %T at %.60q", v, key)
	case w.depth >= bundlewire.MaxDepth:
		fail(w.p, libbinder.ErrBadValue, "a Bundle is nested more than %d deep", bundlewire.MaxDepth)
	default:
		w.depth++
		bundlewire.WriteValue(w.p, tag, write)
		w.depth--
	}
}

// encoding returns the tag of v and a function that writes it, or nil.
func (w *writer) encoding(key string, v any) (bundlewire.Tag, func()) {
	switch v := v.(type) {
	case Bundle:
		return bundlewire.Bundle, func() { w.bundle(v, false) }
	case PersistableBundle:
		return bundlewire.PersistableBundle, func() { w.bundle(v, true) }
	case []any:
		return bundlewire.List, func() { w.list(key, v) }
	case *Opaque:
		if v == nil || v.content == nil {
			return 0, nil
		}
		return v.tag, func() { w.opaque(key, v) }
	case libbinder.Binder:
		return bundlewire.Binder, func() { w.p.WriteNullableBinder(v) }
	}
	if tag, write := arrayEncoding(w.p, v); write != nil {
		return tag, write
	}
	return scalarEncoding(w.p, v)
}

func (w *writer) list(key string, list []any) {
	libbinder.WriteArray(w.p, list, func(_ *libbinder.Parcel, v any) {
		if o, _ := v.(*Opaque); o != nil && o.hidden > 0 {
			fail(w.p, libbinder.ErrBadValue, "a value in the list at %.60q hides the rest of a Bundle", key)
		}
		w.value(key, v, false)
	})
}

func (w *writer) opaque(key string, o *Opaque) {
	if formOf(o.content) != formOf(w.p) {
		fail(w.p, libbinder.ErrBadType, "the %v at %.60q is encoded for API %v, not %v", o.tag, key, o.content.Dialect().API, w.p.Dialect().API)
	}
	if o.hasIntent {
		w.intents++
	}
	w.p.AppendFrom(o.content, 0, o.content.Len())
}

func scalarEncoding(p *libbinder.Parcel, v any) (bundlewire.Tag, func()) {
	switch v := v.(type) {
	case nil:
		return bundlewire.Null, func() {}
	case bool:
		return bundlewire.Boolean, func() { p.WriteBool(v) }
	case int8:
		return bundlewire.Byte, func() { p.WriteInt8(v) }
	case uint16:
		return bundlewire.Char, func() { p.WriteChar(v) }
	case int16:
		return bundlewire.Short, func() { writeShort(p, v) }
	case int32:
		return bundlewire.Int, func() { p.WriteInt32(v) }
	case int:
		return bundlewire.Int, func() { writeInt(p, v) }
	case int64:
		return bundlewire.Long, func() { p.WriteInt64(v) }
	case float32:
		return bundlewire.Float, func() { p.WriteFloat32(v) }
	case float64:
		return bundlewire.Double, func() { p.WriteFloat64(v) }
	case string:
		return bundlewire.String, func() { p.WriteString(v) }
	case CharSequence:
		return bundlewire.CharSequence, func() { bundlewire.WriteText(p, string(v)) }
	}
	return 0, nil
}

func arrayEncoding(p *libbinder.Parcel, v any) (bundlewire.Tag, func()) {
	switch v := v.(type) {
	case []byte:
		return bundlewire.ByteArray, func() { p.WriteBytes(v) }
	case []bool:
		return bundlewire.BooleanArray, func() { libbinder.WriteArray(p, v, (*libbinder.Parcel).WriteBool) }
	case []uint16:
		return bundlewire.CharArray, func() { libbinder.WriteArray(p, v, (*libbinder.Parcel).WriteChar) }
	case []int16:
		return bundlewire.ShortArray, func() { libbinder.WriteArray(p, v, writeShort) }
	case []int32:
		return bundlewire.IntArray, func() { libbinder.WriteArray(p, v, (*libbinder.Parcel).WriteInt32) }
	case []int64:
		return bundlewire.LongArray, func() { libbinder.WriteArray(p, v, (*libbinder.Parcel).WriteInt64) }
	case []float32:
		return bundlewire.FloatArray, func() { libbinder.WriteArray(p, v, (*libbinder.Parcel).WriteFloat32) }
	case []float64:
		return bundlewire.DoubleArray, func() { libbinder.WriteArray(p, v, (*libbinder.Parcel).WriteFloat64) }
	case []string:
		return bundlewire.StringArray, func() { libbinder.WriteArray(p, v, (*libbinder.Parcel).WriteString) }
	case []*string:
		return bundlewire.StringArray, func() { libbinder.WriteArray(p, v, (*libbinder.Parcel).WriteNullableString) }
	}
	return 0, nil
}

func writeShort(p *libbinder.Parcel, v int16) { p.WriteInt32(int32(v)) }

func writeInt(p *libbinder.Parcel, v int) {
	if v != int(int32(v)) {
		fail(p, libbinder.ErrBadValue, "%d does not fit in a Bundle's int: make it an int64", v)
	}
	p.WriteInt32(int32(v))
}
