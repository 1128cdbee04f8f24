package libbinder

// maxDepth bounds the nesting of parcelables, so that neither a hostile parcel
// nor a cyclic value can exhaust the stack.
const maxDepth = 1000

// Parcelable is a value that encodes itself: an AIDL parcelable or union.
// Neither method handles the presence word. Both report with [Parcel.Fail].
type Parcelable interface {
	WriteToParcel(p *Parcel)
	ReadFromParcel(p *Parcel)
}

// ParcelablePointer is a pointer to T that is a [Parcelable].
type ParcelablePointer[T any] interface {
	*T
	Parcelable
}

// WriteParcelable writes the presence word and v, which must not be nil.
func (p *Parcel) WriteParcelable(v Parcelable) {
	p.require(v != nil, "parcelable")
	p.WriteInt32(1)
	p.nested(v, Parcelable.WriteToParcel)
}

// ReadParcelable reads the presence word and then v.
func (p *Parcel) ReadParcelable(v Parcelable) {
	p.require(p.readPresence(), "parcelable")
	p.nested(v, Parcelable.ReadFromParcel)
}

// WriteValue is [Parcel.WriteParcelable] in the shape that [WriteArray] takes.
func WriteValue[T any, P ParcelablePointer[T]](p *Parcel, v T) { p.WriteParcelable(P(&v)) }

// ReadValue is [Parcel.ReadParcelable] in the shape that [ReadArray] takes.
func ReadValue[T any, P ParcelablePointer[T]](p *Parcel) (v T) {
	p.ReadParcelable(P(&v))
	return v
}

// WriteNullable writes a parcelable, or null for nil.
func WriteNullable[T any, P ParcelablePointer[T]](p *Parcel, v *T) {
	if v == nil {
		p.WriteInt32(0)
		return
	}
	p.WriteParcelable(P(v))
}

// ReadNullable reads a parcelable, or nil for null.
func ReadNullable[T any, P ParcelablePointer[T]](p *Parcel) *T {
	if !p.readPresence() {
		return nil
	}
	v := new(T)
	p.nested(P(v), Parcelable.ReadFromParcel)
	if p.err != nil {
		return nil
	}
	return v
}

func (p *Parcel) readPresence() bool {
	word := p.ReadInt32()
	if word != 0 && word != 1 {
		p.failf(ErrUnexpectedNull, "presence word %d", word)
	}
	return word == 1
}

func (p *Parcel) nested(v Parcelable, code func(Parcelable, *Parcel)) {
	if p.depth >= maxDepth {
		p.failf(ErrBadValue, "parcelables are nested more than %d deep", maxDepth)
	}
	if p.err != nil {
		return
	}
	p.depth++
	code(v, p)
	p.depth--
}

// BeginSized starts writing a structured parcelable. After the fields, pass
// the result to [Parcel.EndSized].
func (p *Parcel) BeginSized() (start int) {
	start = len(p.data)
	p.WriteInt32(0)
	return start
}

// EndSized fills in the size that [Parcel.BeginSized] left open.
func (p *Parcel) EndSized(start int) { p.OverwriteInt32(start, int32(len(p.data)-start)) }

// EnterSized starts reading a structured parcelable and returns where it ends.
// Ask [Parcel.Before] ahead of each field, since an older peer sends fewer,
// and finish with [Parcel.LeaveSized], since a newer one sends more.
func (p *Parcel) EnterSized() (end int) {
	start := p.pos
	size := int(p.ReadInt32())
	if size < 4 || size > len(p.data)-start {
		p.failf(ErrBadValue, "size %d at offset %d of %d", size, start, len(p.data))
		return p.pos
	}
	return start + size
}

// Before reports whether the parcel is sound and its position is before end.
func (p *Parcel) Before(end int) bool { return p.err == nil && p.pos < end }

// LeaveSized moves to the end that [Parcel.EnterSized] returned. Fields that
// ran past it are [ErrBadValue]: going back would let a hostile parcel have the
// same bytes decoded over and over.
func (p *Parcel) LeaveSized(end int) {
	if p.pos > end {
		p.failf(ErrBadValue, "fields run %d bytes past the end of their parcelable", p.pos-end)
		return
	}
	p.SetPosition(end)
}
