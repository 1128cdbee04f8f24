package dynamic

import (
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
	"unicode/utf16"
)

// reader reads a payload. It keeps its first error, and reads zeros after it.
type reader struct {
	Payload
	offset int
	end    int // of the payload, or of the parcelable being read
	err    error
}

var errShort = errors.New("the data ends too early")

func (r *reader) fail(err error) {
	if r.err == nil {
		r.err = fmt.Errorf("at byte %d: %w", r.offset, err)
	}
}

func (r *reader) failf(format string, args ...any) { r.fail(fmt.Errorf(format, args...)) }

func (r *reader) remaining() int { return r.end - r.offset }

// bytes returns the next n bytes and skips their padding, or returns nil.
func (r *reader) bytes(n int) []byte {
	padded := (n + 3) &^ 3
	if n < 0 || padded > r.remaining() {
		r.fail(errShort)
	}
	if r.err != nil {
		return nil
	}
	data := r.Data[r.offset:][:n]
	r.offset += padded
	return data
}

func (r *reader) int32() int32 {
	if data := r.bytes(4); data != nil {
		return int32(binary.LittleEndian.Uint32(data))
	}
	return 0
}

func (r *reader) int64() int64 {
	if data := r.bytes(8); data != nil {
		return int64(binary.LittleEndian.Uint64(data))
	}
	return 0
}

// count reads the length of a string or an array, and reports false for null.
func (r *reader) count() (int, bool) {
	n := int(r.int32())
	if n < -1 || n > r.remaining() {
		r.failf("length %d is impossible with %d bytes left", n, r.remaining())
	}
	return n, n >= 0 && r.err == nil
}

// string reports false for null.
func (r *reader) string() (string, bool) {
	n, present := r.count()
	if !present {
		return "", false
	}
	data := r.bytes(2*n + 2)
	units := make([]uint16, len(data)/2)
	for i := range units {
		units[i] = binary.LittleEndian.Uint16(data[2*i:])
	}
	if r.err != nil || units[n] != 0 {
		r.failf("a string has no terminator")
		return "", false
	}
	return string(utf16.Decode(units[:n])), true
}

// within runs read on the next size bytes, and then goes to their end.
func (r *reader) within(size int, read func()) {
	if size < 0 || size > r.remaining() {
		r.failf("size %d is impossible with %d bytes left", size, r.remaining())
		size = 0
	}
	outer := r.end
	r.end = r.offset + size
	read()
	r.offset, r.end = r.end, outer
}

// sized is like within, for a size word that counts itself.
func (r *reader) sized(read func()) { r.within(int(r.int32())-4, read) }

// atObject reports whether the driver knows of an object here.
func (r *reader) atObject() bool {
	_, listed := slices.BinarySearch(r.Objects, uint64(r.offset))
	return listed
}
