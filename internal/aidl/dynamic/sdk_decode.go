package dynamic

import (
	"errors"
	"slices"

	"github.com/binderfuse/binderfuse/internal/aidl"
	"github.com/binderfuse/binderfuse/internal/bundlewire"
	"github.com/binderfuse/binderfuse/libbinder"
	"github.com/binderfuse/binderfuse/libbinder/sdk"
)

// In JSON a Bundle is an object. A null, a boolean, an int, a String or a List
// in it stands for itself, and any other value is an object whose one member
// names its type, such as {"long": 1}.

func isBare(tag bundlewire.Tag) bool {
	return slices.Contains([]bundlewire.Tag{bundlewire.Null, bundlewire.Boolean, bundlewire.Int, bundlewire.String, bundlewire.List}, tag)
}

// aidlTypes holds the values that are encoded as a type of AIDL is.
var aidlTypes = map[bundlewire.Tag]*aidl.Type{
	bundlewire.Boolean: {Kind: aidl.Bool}, bundlewire.Byte: {Kind: aidl.Byte}, bundlewire.Char: {Kind: aidl.Char},
	bundlewire.Short: {Kind: aidl.Int}, bundlewire.Int: {Kind: aidl.Int}, bundlewire.Long: {Kind: aidl.Long},
	bundlewire.Float: {Kind: aidl.Float}, bundlewire.Double: {Kind: aidl.Double}, bundlewire.String: {Kind: aidl.String},
	bundlewire.BooleanArray: arrayOf(aidl.Bool), bundlewire.ByteArray: arrayOf(aidl.Byte), bundlewire.CharArray: arrayOf(aidl.Char),
	bundlewire.ShortArray: arrayOf(aidl.Int), bundlewire.IntArray: arrayOf(aidl.Int), bundlewire.LongArray: arrayOf(aidl.Long),
	bundlewire.FloatArray: arrayOf(aidl.Float), bundlewire.DoubleArray: arrayOf(aidl.Double), bundlewire.StringArray: arrayOf(aidl.String),
	bundlewire.Binder: {Kind: aidl.Binder},
}

func arrayOf(kind aidl.Kind) *aidl.Type {
	return &aidl.Type{Kind: aidl.Array, Elem: &aidl.Type{Kind: kind}}
}

// decode runs read on a payload. Nothing in one says which release its bundles
// are from, so if they do not fit the expected one, it tries the others.
func (d Decoder) decode(call Call, payload Payload, read func(*decoder)) *decoder {
	try := func(api libbinder.API) *decoder {
		dec := d.start(call, payload)
		dec.form = bundlewire.FormOf(api)
		read(dec)
		return dec
	}
	if call.Classic {
		return try(libbinder.API29)
	}
	expected := libbinder.NewParcel(libbinder.Dialect{API: d.API}).Dialect().API
	best := try(max(expected, libbinder.API30))
	for _, api := range []libbinder.API{libbinder.API36, libbinder.API33, libbinder.API30} {
		if !best.metBundle || best.fit() == fitsWhole {
			break
		}
		if other := try(api); other.fit() > best.fit() {
			best = other
		}
	}
	return best
}

// fit says how well bytes have agreed with a release, as far as they were read.
type fit int

const (
	fitsNot     fit = iota
	fitsSkipped     // any bytes would have done for some of them
	fitsWhole
)

func (d *decoder) fit() fit {
	switch {
	case d.excess || d.Err() != nil && !errors.Is(d.Err(), ErrLimit) && !errors.Is(d.Err(), ErrPartial):
		return fitsNot
	case d.skipped:
		return fitsSkipped
	}
	return fitsWhole
}

// sdk decodes one of the SDK's types.
func (d *decoder) sdk(t aidl.SDKType) {
	switch {
	case d.Int32() == 0:
		d.null()
	case t == aidl.ComponentName:
		pkg, _ := d.String16()
		class, _ := d.String16()
		d.text(sdk.ComponentName{Package: pkg, Class: class}.String())
	case t != aidl.CharSequence:
		d.bundle()
	case !d.charSequence():
		d.Failf("%w of a CharSequence with styles", ErrUnknownFormat)
	}
}

func (d *decoder) charSequence() (plain bool) {
	kind := d.Int32()
	if d.form.UTF8Text {
		d.nullableText(d.String8())
	} else {
		d.nullableText(d.String16())
	}
	return kind == bundlewire.PlainText || d.Int32() == 0
}

func (d *decoder) bundle() {
	size, present := d.Count()
	if !present {
		d.null()
		return
	}
	d.object(func() {
		if size == 0 {
			return
		}
		d.metBundle = true
		if magic := d.Int32(); !bundlewire.IsMagic(magic) {
			d.Failf("a Bundle has the magic word %#x", magic)
		}
		d.exactly(size, d.entries)
		// What follows an older release's bundle often cannot be the flag.
		if next := d.Peek(4); d.form.IntentFlag && len(next) == 4 && next[0] <= 1 && string(next[1:]) == "\x00\x00\x00" {
			d.Int32()
		}
	})
}

// exactly runs read on the next size bytes, which it must use up.
func (d *decoder) exactly(size int, read func()) {
	d.Within(size, func() {
		read()
		if d.Remaining() > 0 {
			d.Failf("%d bytes are left over in a Bundle", d.Remaining())
		}
	})
}

func (d *decoder) entries() {
	n, _ := d.Count()
	for bounded := true; n > 0 && bounded && d.Err() == nil; n-- {
		key, present := d.String16()
		if !present {
			d.Failf("a Bundle has a null key")
		}
		d.member(key, func() { bounded = d.bundleValue() })
	}
}

// bundleValue decodes a tag and its value. If nothing says where that ends, it
// marks and skips all that is left, and reports false.
func (d *decoder) bundleValue() (bounded bool) {
	tag := bundlewire.Tag(d.Int32())
	if tag.Sized() && d.form.Sizes {
		d.exactly(int(d.Int32()), func() { d.sizedValue(tag) })
		return true
	}
	if tag == bundlewire.List {
		return d.list()
	}
	start, size, known := len(d.out), d.Remaining(), false
	d.tagged(tag, func() { known = d.plainValue(tag) })
	if !known && d.Err() == nil {
		d.out, d.skipped = d.out[:start], true
		d.skipRest(tag, size)
	}
	return known
}

func (d *decoder) tagged(tag bundlewire.Tag, value func()) {
	if isBare(tag) {
		value()
		return
	}
	d.object(func() { d.member(tag.String(), value) })
}

func (d *decoder) skipRest(tag bundlewire.Tag, size int) {
	d.object(func() { d.mark(Mark{Type: tag.String(), Bytes: size}) })
	d.Within(d.Remaining(), func() {})
}

func (d *decoder) plainValue(tag bundlewire.Tag) (known bool) {
	switch t := aidlTypes[tag]; {
	case t != nil:
		d.value(t, nil)
	case tag == bundlewire.Null:
		d.null()
	case tag == bundlewire.Bundle || tag == bundlewire.PersistableBundle:
		d.bundle()
	default:
		return tag == bundlewire.CharSequence && d.charSequence()
	}
	return true
}

func (d *decoder) list() (bounded bool) {
	n, _ := d.Count()
	bounded = true
	d.array(func() {
		for i := 0; i < n && bounded && d.next(); i++ {
			d.marking(func() string { return "" }, func() { bounded = d.bundleValue() })
		}
	})
	return bounded
}

// sizedValue shows the bytes of a value whose format is unknown, unless they
// hold objects, which bytes cannot stand for.
func (d *decoder) sizedValue(tag bundlewire.Tag) {
	next, _ := slices.BinarySearch(d.objects, uint64(d.Offset()))
	switch {
	case tag == bundlewire.List:
		d.list()
	case next < len(d.objects) && d.objects[next] < uint64(d.Offset()+d.Remaining()):
		d.skipRest(tag, d.Remaining())
	default:
		d.tagged(tag, func() { d.object(func() { d.classAndBytes(tag) }) })
	}
}

func (d *decoder) classAndBytes(tag bundlewire.Tag) {
	if tag.HasClass() {
		d.member("class", func() { d.nullableText(d.String16()) })
	}
	d.member("bytes", func() { d.hex(d.Remaining()) })
}
