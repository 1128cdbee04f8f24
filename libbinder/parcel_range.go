package libbinder

// AppendFrom appends the bytes of src from offset start to end, with the binders
// and descriptors among them. The read position of src stays where it is.
func (p *Parcel) AppendFrom(src *Parcel, start, end int) {
	p.Fail(src.Err())
	if start < 0 || end < start || end > src.Len() {
		p.failf(ErrBadValue, "bytes %d to %d are not within a parcel of %d", start, end, src.Len())
	}
	if p.err == nil {
		p.appendRange(src, start, end)
	}
}
