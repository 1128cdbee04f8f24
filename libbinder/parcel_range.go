package libbinder

import (
	"errors"
	"runtime"

	"github.com/binderfuse/binderfuse/internal/parcelwire"
)

// reader returns a reader of the plain data at the read position.
func (p *Parcel) reader() parcelwire.Reader { return parcelwire.NewReaderAt(p.data, p.pos) }

// advance consumes what r has read, or takes over its failure.
func (p *Parcel) advance(r *parcelwire.Reader) {
	runtime.KeepAlive(p)
	p.take(r.Offset() - p.pos) // which refuses bytes that are an object's
	switch err := r.Err(); {
	case err == nil:
	case errors.Is(err, parcelwire.ErrShort):
		p.failf(ErrNotEnoughData, "%v", err)
	default:
		p.failf(ErrBadValue, "%v", err)
	}
}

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
