package sdk

import (
	"fmt"

	"github.com/binderfuse/binderfuse/internal/bundlewire"
	"github.com/binderfuse/binderfuse/libbinder"
)

// Bundle is android.os.Bundle. Its values have these types:
//
//	Java                        Go
//	null                        nil
//	boolean, byte, char, short  bool, int8, uint16, int16
//	int, long, float, double    int32, int64, float32, float64
//	String, CharSequence        string, CharSequence
//	byte[]                      []byte
//	an array of the others      a slice, such as []int32; []*string if a String is null
//	ArrayList                   []any, of these types
//	Bundle, PersistableBundle   Bundle, PersistableBundle
//	IBinder                     libbinder.Binder
//	anything else               *Opaque
//
// A Go int is sent as an int, if it fits. Before Android 13, a char and an array
// of char, short or float are anything else.
type Bundle map[string]any

// PersistableBundle is android.os.PersistableBundle. It is like a [Bundle], but
// holds only nil, bool, int32, int64, float64, string, slices of those, and
// others of its kind.
type PersistableBundle map[string]any

// CharSequence is plain text that a [Bundle] holds as a CharSequence that is
// not a String.
type CharSequence string

// WriteToParcel implements [libbinder.Parcelable].
func (b *Bundle) WriteToParcel(p *libbinder.Parcel) { (&writer{p: p}).bundle(*b, false) }

// ReadFromParcel implements [libbinder.Parcelable].
func (b *Bundle) ReadFromParcel(p *libbinder.Parcel) { *b = (&reader{p: p}).bundle(p.Len()) }

// WriteToParcel implements [libbinder.Parcelable].
func (b *PersistableBundle) WriteToParcel(p *libbinder.Parcel) { (&writer{p: p}).bundle(*b, true) }

// ReadFromParcel implements [libbinder.Parcelable].
func (b *PersistableBundle) ReadFromParcel(p *libbinder.Parcel) { (*Bundle)(b).ReadFromParcel(p) }

// WriteBundle writes b as AIDL does, or null for nil.
func WriteBundle(p *libbinder.Parcel, b Bundle) {
	p.WriteBool(b != nil)
	if b != nil {
		b.WriteToParcel(p)
	}
}

// ReadBundle reads what [WriteBundle] writes.
func ReadBundle(p *libbinder.Parcel) (b Bundle) {
	if p.ReadBool() {
		b.ReadFromParcel(p)
	}
	return b
}

// WritePersistableBundle writes b as AIDL does. A nil one is empty.
func WritePersistableBundle(p *libbinder.Parcel, b PersistableBundle) { p.WriteParcelable(&b) }

// WriteNullablePersistableBundle is [WritePersistableBundle], but writes null for nil.
func WriteNullablePersistableBundle(p *libbinder.Parcel, b PersistableBundle) {
	if b == nil {
		p.WriteInt32(0)
		return
	}
	WritePersistableBundle(p, b)
}

// ReadPersistableBundle reads a PersistableBundle, or nil for null.
func ReadPersistableBundle(p *libbinder.Parcel) PersistableBundle {
	return PersistableBundle(ReadBundle(p))
}

// Opaque is a value of a [Bundle] that has no Go type, such as a Parcelable. It
// keeps its bytes, binders and descriptors, and can be sent on to a peer of the
// same release. It never changes, and the garbage collector frees it.
//
// If nothing says where the value ends, as is usual before Android 13, it also
// keeps the entries after it, which the map then lacks. A bundle can be sent
// with only one value that does so.
type Opaque struct {
	tag       bundlewire.Tag
	content   *libbinder.Parcel
	hidden    int
	hasIntent bool // its bundle said so
}

// Type returns the name of the value's type in Java, such as "Parcelable".
func (o *Opaque) Type() string { return o.tag.String() }

// Hidden returns how many more entries of its bundle the value keeps.
func (o *Opaque) Hidden() int { return o.hidden }

// Parcel returns a copy of the bytes, for a caller who knows their format, and
// who releases it. A Parcelable starts with the name of its class, as a String.
func (o *Opaque) Parcel() *libbinder.Parcel { return o.content.Clone() }

// String returns text such as <Parcelable, 28 bytes>.
func (o *Opaque) String() string { return fmt.Sprintf("<%v, %d bytes>", o.tag, o.content.Len()) }
