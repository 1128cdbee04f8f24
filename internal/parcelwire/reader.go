// Package parcelwire owns how the plain data of a parcel is read from bytes
// that nobody vouches for: words, strings, sized blocks, the interface token and
// the exception header. It knows nothing of devices, so it serves libbinder and
// recorded payloads alike.
package parcelwire

import (
	"encoding/binary"
	"errors"
	"fmt"
)

var le = binary.LittleEndian

// ErrPartial reports a read beyond the part of a payload that the reader has.
var ErrPartial = errors.New("the rest was not recorded")

// ErrShort reports a read beyond the end of a payload or block.
var ErrShort = errors.New("the data ends too early")

// Reader reads a payload. It keeps its first error, and reads zeros after it.
type Reader struct {
	data   []byte
	offset int
	end    int // of the payload, or of the block being read
	err    error
}

// NewReader returns a reader of a whole payload.
func NewReader(data []byte) Reader { return NewPartialReader(data, len(data)) }

// NewReaderAt is [NewReader] for a payload that has been read up to an offset.
func NewReaderAt(data []byte, offset int) Reader {
	return Reader{data: data, offset: offset, end: len(data)}
}

// NewPartialReader returns a reader of a payload that has size bytes, of which
// data may be only the start.
func NewPartialReader(data []byte, size int) Reader {
	return Reader{data: data, end: max(size, len(data))}
}

// Padded returns n rounded up to the four bytes that everything is aligned to.
func Padded(n int) int { return (n + 3) &^ 3 }

// Err returns the first error, which names its offset.
func (r *Reader) Err() error { return r.err }

// Fail records err, unless the reader has failed already.
func (r *Reader) Fail(err error) {
	if r.err == nil {
		r.err = fmt.Errorf("at byte %d: %w", r.offset, err)
	}
}

// Failf is [Reader.Fail] with a format.
func (r *Reader) Failf(format string, args ...any) {
	if r.err == nil {
		r.Fail(fmt.Errorf(format, args...))
	}
}

// Offset returns where the next read begins.
func (r *Reader) Offset() int { return r.offset }

// Remaining returns how many bytes are left in the payload, or in the block
// that [Reader.Within] is reading.
func (r *Reader) Remaining() int { return r.end - r.offset }

// Done reports whether everything has been read, and without an error.
func (r *Reader) Done() bool { return r.err == nil && r.Remaining() == 0 }

// Peek returns as many of the next n bytes as there are, and does not advance.
func (r *Reader) Peek(n int) []byte {
	rest := r.data[min(r.offset, len(r.data)):]
	return rest[:max(0, min(n, r.Remaining(), len(rest)))]
}

// Bytes returns the next n bytes, which it does not copy, and skips their
// padding. It returns nil after an error.
func (r *Reader) Bytes(n int) []byte {
	switch {
	case n < 0 || Padded(n) > r.Remaining():
		r.Fail(ErrShort)
	case r.offset+n > len(r.data):
		r.Fail(ErrPartial)
	}
	if r.err != nil {
		return nil
	}
	data := r.data[r.offset:][:n]
	r.offset += Padded(n)
	return data
}

// Int32 reads a word.
func (r *Reader) Int32() int32 {
	if data := r.Bytes(4); data != nil {
		return int32(le.Uint32(data))
	}
	return 0
}

// Int64 reads two words.
func (r *Reader) Int64() int64 {
	if data := r.Bytes(8); data != nil {
		return int64(le.Uint64(data))
	}
	return 0
}

// Count reads the length of a string or an array, and reports false for null.
func (r *Reader) Count() (n int, present bool) { return r.CountOf(1) }

// CountOf is [Reader.Count] for elements that take at least width bytes each.
func (r *Reader) CountOf(width int) (n int, present bool) {
	n = int(r.Int32())
	if n < -1 || n*width > r.Remaining() {
		r.Failf("length %d is impossible with %d bytes left", n, r.Remaining())
	}
	return n, n >= 0 && r.err == nil
}

// String16 reads a string as [DecodeUTF16] gives it, and reports false for
// null or an error. With [ErrPartial] it returns the start of the string.
func (r *Reader) String16() (text string, present bool) {
	units, present := r.Text(2)
	return DecodeUTF16(units), present
}

// String8 is like [Reader.String16], for a string of bytes as Android 11 and
// later write it.
func (r *Reader) String8() (text string, present bool) {
	units, present := r.Text(1)
	return string(units), present
}

// Text reads a length, that many units of a width, and their terminator. It
// returns the units, which it does not copy.
func (r *Reader) Text(width int) (units []byte, present bool) {
	n, present := r.CountOf(width)
	if !present {
		return nil, false
	}
	units = r.Peek(n * width)
	data := r.Bytes((n + 1) * width)
	if errors.Is(r.err, ErrPartial) {
		return units, false
	}
	if r.err != nil || data[n*width] != 0 || data[len(data)-1] != 0 {
		r.Failf("a string has no terminator")
		return nil, false
	}
	return units, true
}

// Within runs read on the next size bytes, and then goes to their end.
func (r *Reader) Within(size int, read func()) {
	if size < 0 || size > r.Remaining() {
		r.Failf("size %d is impossible with %d bytes left", size, r.Remaining())
	}
	if r.err != nil {
		return
	}
	outer := r.end
	r.end = r.offset + size
	read()
	r.offset, r.end = r.end, outer
}

// Sized is like [Reader.Within], for a size word that counts itself.
func (r *Reader) Sized(read func()) { r.Within(int(r.Int32())-4, read) }
