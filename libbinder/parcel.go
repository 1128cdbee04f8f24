package libbinder

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"math"
	"os"
	"runtime"
	"slices"
	"sync"

	"github.com/binderfuse/binderfuse/internal/parcelwire"
)

var le = binary.LittleEndian

// null is the length of a null string or array.
const null = -1

// Parcel is the payload of a call or a reply. Writes append to it, and reads
// advance a position of their own, which starts at 0.
//
// The first failure sticks: later reads return zero values, later writes do
// nothing, and the parcel cannot be sent. So read or write straight through,
// and check [Parcel.Err] once.
//
// The zero value is an empty parcel in the default dialect. A Parcel must not
// be copied.
type Parcel struct {
	data    []byte
	objects []object // by rising offset
	pos     int
	err     error
	files   []*os.File // given out by reads, for Finish

	storage *[]byte      // the pool's box for data, if it came from there
	mapped  *mappedReply // set while a reply is read in place
	reply   *Parcel      // follows the dialect that a request turns out to have

	dialect   Dialect
	depth     int16 // of parcelables within parcelables
	readOnly  bool  // data lies in the receive buffer
	hasToken  bool  // a token was read, so the caller expects an exception header
	sensitive bool  // wipe data on release
}

// NewParcel returns an empty parcel. To call a method, use [NewRequest].
func NewParcel(d Dialect) *Parcel { return &Parcel{dialect: d.orDefault()} }

// ParcelOf returns a parcel that holds a copy of data and no objects.
func ParcelOf(d Dialect, data []byte) *Parcel {
	p := NewParcel(d)
	copy(p.extend(len(data)), data)
	p.data = p.data[:len(data)]
	return p
}

// Dialect returns the parcel's dialect. Reading a token or a binder corrects
// it to the one that the writer used.
func (p *Parcel) Dialect() Dialect { return p.dialect.orDefault() }

func (p *Parcel) adopt(d Dialect) {
	p.dialect = d
	if p.reply != nil {
		p.reply.dialect = d
	}
}

// Err returns the first failure, or [ErrReleased] after release.
func (p *Parcel) Err() error {
	if p.err == nil && p.mapped != nil && p.mapped.conn.ctx.Err() != nil {
		p.err = ErrClosed // The mapping went with the connection.
	}
	return p.err
}

// Finish is [Parcel.Err] for a reader that drops what it has read if the parcel
// has failed. It then closes the files that the reads returned, however deep in
// a value they lie.
func (p *Parcel) Finish() error {
	err := p.Err()
	if err != nil {
		for _, f := range p.files {
			f.Close()
		}
	}
	p.files = nil
	return err
}

// Fail records err, unless it is nil or the parcel has already failed.
func (p *Parcel) Fail(err error) {
	if p.err == nil {
		p.err = err
	}
}

func (p *Parcel) failf(status Status, format string, args ...any) {
	if p.err == nil {
		p.err = fmt.Errorf("%w: %s", status, fmt.Sprintf(format, args...))
	}
}

// Len returns the size of the data in bytes, which is where the next write goes.
func (p *Parcel) Len() int { return len(p.data) }

// Position returns the offset of the next read.
func (p *Parcel) Position() int { return p.pos }

// Remaining returns how many bytes are left to read.
func (p *Parcel) Remaining() int { return len(p.data) - p.pos }

// SetPosition moves the read position.
func (p *Parcel) SetPosition(offset int) {
	if offset < 0 || offset > len(p.data) {
		p.failf(ErrBadValue, "position %d is outside a parcel of %d bytes", offset, len(p.data))
		return
	}
	p.pos = offset
}

// Bytes returns a copy of the data.
func (p *Parcel) Bytes() []byte {
	defer runtime.KeepAlive(p)
	return bytes.Clone(p.data)
}

// Clone returns an independent copy with the same read position: to send the
// same data twice, or to keep a request beyond its handler.
func (p *Parcel) Clone() *Parcel {
	clone := NewParcel(p.dialect)
	clone.sensitive = p.sensitive
	clone.appendRange(p, 0, len(p.data))
	clone.Fail(p.Err())
	if clone.err == nil {
		clone.data, clone.pos = clone.data[:len(p.data)], p.pos
	}
	return clone
}

// Release frees the parcel's memory, descriptors and references. It does
// nothing to a nil or released parcel.
func (p *Parcel) Release() {
	if p == nil {
		return
	}
	p.dropObjects()
	if p.mapped != nil {
		p.mapped.release()
	}
	if p.storage != nil {
		if p.sensitive {
			clear(p.data)
		}
		if cap(p.data) <= maxPooled {
			*p.storage = p.data[:0]
			storagePool.Put(p.storage)
		}
	}
	*p = Parcel{err: ErrReleased, dialect: p.dialect}
}

// move hands the contents to a new parcel and leaves p released, for a call
// that outlasts its caller.
func (p *Parcel) move() *Parcel {
	if p.readOnly { // Its bytes may lie in a buffer that is about to be freed.
		defer p.Release()
		return p.Clone()
	}
	moved := new(*p)
	*p = Parcel{err: ErrReleased, dialect: p.dialect}
	return moved
}

// reset empties a parcel that is being written, and forgets its failure.
func (p *Parcel) reset() {
	p.dropObjects()
	if p.sensitive {
		clear(p.data)
	}
	p.data, p.pos, p.depth, p.err = p.data[:0], 0, 0, nil
}

// maxPooled bounds the storage kept for reuse: no larger payload can be sent.
const maxPooled = 4 << 20

var storagePool = sync.Pool{New: func() any {
	storage := make([]byte, 0, 256)
	return &storage
}}

// extend appends n bytes for the caller to fill, and zero padding. It returns
// nil once the parcel has failed.
func (p *Parcel) extend(n int) []byte {
	start := len(p.data)
	switch {
	case p.err != nil:
		return nil
	case p.readOnly:
		p.failf(ErrInvalidOperation, "a received parcel cannot be written to")
		return nil
	case n > math.MaxInt32-3-start:
		p.failf(ErrNoMemory, "a parcel cannot exceed 2 GiB")
		return nil
	case p.storage == nil:
		p.storage = storagePool.Get().(*[]byte)
		p.data = *p.storage
	}
	end := start + parcelwire.Padded(n)
	if end > cap(p.data) {
		p.data = slices.Grow(p.data, end-start)
	}
	p.data = p.data[:end]
	for i := start + n; i < end; i++ { // Most writes have no padding, and clear would cost a call even then.
		p.data[i] = 0
	}
	return p.data[start : start+n]
}

// take consumes n bytes of plain data and their padding. It returns nil once
// the parcel has failed. The caller must keep p alive while it uses the result.
func (p *Parcel) take(n int) []byte {
	if p.err != nil {
		return nil
	}
	start := p.pos
	if n < 0 || n > p.Remaining() || parcelwire.Padded(n) > p.Remaining() {
		p.failf(ErrNotEnoughData, "reading %d bytes at offset %d of %d", n, start, len(p.data))
		return nil
	}
	if len(p.objects) > 0 && len(p.objectsIn(start, start+n)) > 0 {
		p.failf(ErrPermissionDenied, "offset %d holds an object, not plain data", start)
		return nil
	}
	p.pos += parcelwire.Padded(n)
	return p.data[start : start+n]
}

// WriteRaw appends b and padding, with no length before it.
func (p *Parcel) WriteRaw(b []byte) { copy(p.extend(len(b)), b) }

// ReadRaw fills b from the parcel and skips the padding after it.
func (p *Parcel) ReadRaw(b []byte) {
	copy(b, p.take(len(b)))
	runtime.KeepAlive(p)
}

// OverwriteInt32 replaces a word written earlier at the given offset.
func (p *Parcel) OverwriteInt32(offset int, v int32) {
	switch {
	case p.err != nil:
	case p.readOnly || offset < 0 || offset > len(p.data)-4 || len(p.objectsIn(offset, offset+4)) > 0:
		p.failf(ErrBadValue, "offset %d holds no word to overwrite", offset)
	default:
		le.PutUint32(p.data[offset:], uint32(v))
	}
}
