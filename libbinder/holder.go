package libbinder

import "fmt"

// NamedParcelable is a [Parcelable] that a [ParcelableHolder] can hold.
type NamedParcelable interface {
	Parcelable
	// ParcelableName returns the qualified AIDL name, such as "com.example.Rect".
	ParcelableName() string
}

// ParcelableHolder is an AIDL field that holds a parcelable of any type. What
// it receives stays opaque until asked for, and can be sent on, binders and
// descriptors included, by a process that does not know the type.
//
// The zero value is empty. It is a [Parcelable] itself.
type ParcelableHolder struct {
	// VINTF marks a field of a @VintfStability parcelable. Reading fails unless
	// the sender's mark was the same.
	VINTF bool

	value   NamedParcelable // given to Set
	content *Parcel         // received; never changed, so copies may share it
	name    string
}

// Set makes the holder refer to v, or empties it for nil.
func (h *ParcelableHolder) Set(v NamedParcelable) {
	*h = ParcelableHolder{VINTF: h.VINTF, value: v}
	if v != nil {
		h.name = v.ParcelableName()
	}
}

// Name returns the name of the type held, or "" if the holder is empty.
func (h *ParcelableHolder) Name() string { return h.name }

// Get decodes the content into v. It reports false if the holder is empty,
// and [ErrBadValue] if it holds another type.
func (h *ParcelableHolder) Get(v NamedParcelable) (bool, error) {
	if h.value == nil && h.content == nil {
		return false, nil
	}
	if h.name != v.ParcelableName() {
		return false, fmt.Errorf("%w: the holder has a %q, not a %q", ErrBadValue, h.name, v.ParcelableName())
	}
	p := NewParcel(Dialect{})
	defer p.Release()
	if h.content != nil {
		p.dialect = h.content.dialect
	}
	h.writeContent(p)
	p.ReadString()
	p.nested(v, Parcelable.ReadFromParcel)
	err := p.Finish()
	return err == nil, err
}

// WriteToParcel implements [Parcelable].
func (h *ParcelableHolder) WriteToParcel(p *Parcel) {
	p.WriteBool(h.VINTF)
	start := p.BeginSized()
	h.writeContent(p)
	p.OverwriteInt32(start, int32(p.Len()-start-4))
}

func (h *ParcelableHolder) writeContent(p *Parcel) {
	switch {
	case h.value != nil:
		p.WriteString(h.name)
		p.nested(h.value, Parcelable.WriteToParcel)
	case h.content != nil:
		p.appendRange(h.content, 0, h.content.Len())
	}
}

// ReadFromParcel implements [Parcelable].
func (h *ParcelableHolder) ReadFromParcel(p *Parcel) {
	h.Set(nil)
	if vintf := p.ReadBool(); vintf != h.VINTF {
		p.failf(ErrBadValue, "a ParcelableHolder has the wrong stability")
	}
	n, present := p.readCount(1)
	p.require(present, "ParcelableHolder")
	if n == 0 {
		return
	}
	content := NewParcel(p.dialect)
	content.appendRange(p, p.pos, p.pos+n)
	name := content.ReadString()
	p.Fail(content.err)
	p.SetPosition(p.pos + n)
	if p.err != nil {
		content.Release()
		return
	}
	h.content, h.name = content, name
}
