package sdk

import (
	"slices"

	"github.com/binderfuse/binderfuse/internal/bundlewire"
	"github.com/binderfuse/binderfuse/libbinder"
)

type reader struct {
	p     *libbinder.Parcel
	depth int
}

// bundle reads one that must end by the offset limit. It returns nil for null,
// and after a failure.
func (r *reader) bundle(limit int) Bundle {
	p := r.p
	if p.SkipNull() {
		return nil
	}
	size := int(p.ReadInt32())
	if size == 0 {
		return Bundle{}
	}
	if magic := p.ReadInt32(); !bundlewire.IsMagic(magic) {
		fail(p, libbinder.ErrBadValue, "a Bundle has the magic word %#x", magic)
	}
	end := r.endOf(size, limit)
	b := r.entries(end)
	r.expect(end)
	if formOf(p).IntentFlag && r.intentFlag(limit) {
		for _, v := range b {
			markIntent(v)
		}
	}
	if p.Err() != nil {
		return nil
	}
	return b
}

// endOf returns where the next size bytes end.
func (r *reader) endOf(size, limit int) int {
	if size < 0 || size%4 != 0 || size > limit-r.p.Position() {
		r.malformed()
		return r.p.Position()
	}
	return r.p.Position() + size
}

func (r *reader) expect(end int) {
	if r.p.Position() != end {
		r.malformed()
	}
}

func (r *reader) malformed() {
	fail(r.p, libbinder.ErrBadValue, "at offset %d, a Bundle does not have the format of API %v", r.p.Position(), r.p.Dialect().API)
}

// intentFlag reads the flag, unless what follows cannot be one. That makes the
// most common calls of an older peer work without naming its release.
func (r *reader) intentFlag(limit int) bool {
	start := r.p.Position()
	if start >= limit {
		return false
	}
	word := r.p.ReadInt32()
	if word != 0 && word != 1 {
		r.p.SetPosition(start)
	}
	return word == 1
}

func markIntent(v any) {
	switch v := v.(type) {
	case *Opaque:
		v.hasIntent = true
	case []any:
		for _, elem := range v {
			markIntent(elem)
		}
	}
}

func (r *reader) entries(end int) Bundle {
	p, b := r.p, Bundle{}
	for left := int(p.ReadInt32()) - 1; left >= 0 && p.Err() == nil; left-- {
		key := p.ReadString()
		if _, repeated := b[key]; repeated {
			fail(p, libbinder.ErrBadValue, "a Bundle repeats the key %.60q", key)
		}
		tag := bundlewire.Tag(p.ReadInt32())
		start := p.Position()
		v, bounded := r.value(tag, end)
		if !bounded {
			rest := r.opaque(tag, start, end)
			rest.hidden, b[key] = left, rest
			break
		}
		b[key] = v
	}
	return b
}

// value reads what follows a tag. It reports false if it cannot tell where that ends.
func (r *reader) value(tag bundlewire.Tag, limit int) (v any, bounded bool) {
	r.depth++
	defer func() { r.depth-- }()
	switch {
	case r.depth > bundlewire.MaxDepth:
		fail(r.p, libbinder.ErrBadValue, "a Bundle is nested more than %d deep", bundlewire.MaxDepth)
		return nil, true
	case r.p.Position() > limit:
		r.malformed()
		return nil, true
	case !tag.Sized() || !formOf(r.p).Sizes:
		return r.plain(tag, limit)
	}
	end := r.endOf(int(r.p.ReadInt32()), limit)
	start := r.p.Position()
	v, known := r.plain(tag, end)
	if !known {
		v = r.opaque(tag, start, end)
	}
	r.expect(end)
	return v, true
}

func (r *reader) opaque(tag bundlewire.Tag, start, end int) *Opaque {
	o := &Opaque{tag: tag, content: libbinder.NewParcel(r.p.Dialect())}
	o.content.AppendFrom(r.p, start, end)
	r.p.Fail(o.content.Err())
	r.p.SetPosition(end)
	return o
}

// plain reads a value, if it has a Go type.
func (r *reader) plain(tag bundlewire.Tag, limit int) (v any, known bool) {
	switch tag {
	case bundlewire.Bundle:
		return r.bundle(limit), true
	case bundlewire.PersistableBundle:
		return PersistableBundle(r.bundle(limit)), true
	case bundlewire.List:
		return r.list(limit)
	case bundlewire.CharSequence:
		text, plain := readText(r.p)
		if text == nil {
			return nil, plain
		}
		return CharSequence(*text), plain
	}
	read, known := readers[tag]
	if !known {
		return nil, false
	}
	return read(r.p), true
}

func (r *reader) list(limit int) (list []any, known bool) {
	list = []any{}
	for left := r.p.ReadInt32(); left > 0 && r.p.Err() == nil; left-- {
		v, bounded := r.value(bundlewire.Tag(r.p.ReadInt32()), limit)
		if !bounded {
			return nil, false
		}
		list = append(list, v)
	}
	return list, true
}

var readers = map[bundlewire.Tag]func(*libbinder.Parcel) any{
	bundlewire.Null:         func(*libbinder.Parcel) any { return nil },
	bundlewire.Boolean:      one((*libbinder.Parcel).ReadBool),
	bundlewire.Byte:         one((*libbinder.Parcel).ReadInt8),
	bundlewire.Char:         one((*libbinder.Parcel).ReadChar),
	bundlewire.Short:        one(readShort),
	bundlewire.Int:          one((*libbinder.Parcel).ReadInt32),
	bundlewire.Long:         one((*libbinder.Parcel).ReadInt64),
	bundlewire.Float:        one((*libbinder.Parcel).ReadFloat32),
	bundlewire.Double:       one((*libbinder.Parcel).ReadFloat64),
	bundlewire.String:       one((*libbinder.Parcel).ReadString),
	bundlewire.Binder:       one((*libbinder.Parcel).ReadNullableBinder),
	bundlewire.ByteArray:    one((*libbinder.Parcel).ReadNullableBytes),
	bundlewire.BooleanArray: many((*libbinder.Parcel).ReadBool),
	bundlewire.CharArray:    many((*libbinder.Parcel).ReadChar),
	bundlewire.ShortArray:   many(readShort),
	bundlewire.IntArray:     many((*libbinder.Parcel).ReadInt32),
	bundlewire.LongArray:    many((*libbinder.Parcel).ReadInt64),
	bundlewire.FloatArray:   many((*libbinder.Parcel).ReadFloat32),
	bundlewire.DoubleArray:  many((*libbinder.Parcel).ReadFloat64),
	bundlewire.StringArray:  readStrings,
}

func one[T any](read func(*libbinder.Parcel) T) func(*libbinder.Parcel) any {
	return func(p *libbinder.Parcel) any { return read(p) }
}

func many[T any](read func(*libbinder.Parcel) T) func(*libbinder.Parcel) any {
	return func(p *libbinder.Parcel) any { return libbinder.ReadNullableArray(p, read) }
}

func readShort(p *libbinder.Parcel) int16 { return int16(p.ReadInt32()) }

func readStrings(p *libbinder.Parcel) any {
	pointers := libbinder.ReadNullableArray(p, (*libbinder.Parcel).ReadNullableString)
	if slices.Contains(pointers, nil) {
		return pointers
	}
	texts := make([]string, len(pointers))
	for i, text := range pointers {
		texts[i] = *text
	}
	return texts
}
