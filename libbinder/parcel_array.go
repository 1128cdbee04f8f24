package libbinder

import (
	"maps"
	"reflect"
	"runtime"
	"slices"
)

// maxOutArray bounds the bytes that the length of an out array may ask for.
const maxOutArray = 1_000_000

// readCount reads the length of something whose elements take at least width
// bytes each, and checks it against the bytes left.
func (p *Parcel) readCount(width int) (n int, present bool) {
	n = int(p.ReadInt32())
	if p.err != nil || n == null {
		return 0, false
	}
	if n < 0 || n > p.Remaining()/width {
		p.failf(ErrBadValue, "length %d with %d bytes left", n, p.Remaining())
		return 0, false
	}
	return n, true
}

// readFixedCount reads a length that must be want.
func (p *Parcel) readFixedCount(want int) bool {
	n := int(p.ReadInt32())
	p.require(n != null, "array")
	if n != want {
		p.failf(ErrBadValue, "%d elements in an array of %d", n, want)
	}
	return p.err == nil
}

// WriteBytes writes an AIDL byte[]. A nil slice is an empty array.
func (p *Parcel) WriteBytes(b []byte) {
	p.WriteInt32(int32(len(b)))
	p.WriteRaw(b)
}

// WriteBytesInPlace writes a byte[] of n bytes, and returns them for the caller to
// fill before its next use of the parcel. That saves a copy of a large array.
// Fill them all: they may hold what another parcel did. After a failure the
// result is nil.
func (p *Parcel) WriteBytesInPlace(n int) []byte {
	if n < 0 {
		p.failf(ErrBadValue, "an array cannot have %d bytes", n)
	}
	p.WriteInt32(int32(n))
	return slices.Clip(p.extend(n))
}

// WriteNullableBytes writes a byte[], or null for nil.
func (p *Parcel) WriteNullableBytes(b []byte) {
	if b == nil {
		p.WriteInt32(null)
		return
	}
	p.WriteBytes(b)
}

// ReadBytes reads an AIDL byte[] into a new slice.
func (p *Parcel) ReadBytes() []byte {
	b := p.ReadNullableBytes()
	p.require(b != nil, "array")
	return b
}

// ReadBytesInPlace reads a byte[] without copying it, and passes it to use, which
// must neither change nor keep it. After a failure, use is not called.
func (p *Parcel) ReadBytesInPlace(use func([]byte)) {
	defer runtime.KeepAlive(p)
	n, present := p.readCount(1)
	p.require(present, "array")
	if b := p.take(n); p.err == nil {
		use(slices.Clip(b))
	}
}

// ReadNullableBytes reads a byte[]. Only null, or a failure, gives nil.
func (p *Parcel) ReadNullableBytes() []byte {
	n, present := p.readCount(1)
	if !present {
		return nil
	}
	defer runtime.KeepAlive(p)
	return slices.Clone(p.take(n))
}

// ReadFixedBytes reads a byte[] of exactly len(dst) bytes into dst.
func (p *Parcel) ReadFixedBytes(dst []byte) {
	if p.readFixedCount(len(dst)) {
		p.ReadRaw(dst)
	}
}

// Byte is any type that packs one to a byte in an array, such as an AIDL enum
// backed by byte.
type Byte interface{ ~int8 | ~uint8 }

// WritePackedArray is [Parcel.WriteBytes] for any [Byte] type.
func WritePackedArray[T Byte](p *Parcel, s []T) { p.WriteBytes(castBytes[byte](s)) }

// WriteNullablePackedArray is [Parcel.WriteNullableBytes] for any [Byte] type.
func WriteNullablePackedArray[T Byte](p *Parcel, s []T) { p.WriteNullableBytes(castBytes[byte](s)) }

// ReadPackedArray is [Parcel.ReadBytes] for any [Byte] type.
func ReadPackedArray[T Byte](p *Parcel) []T { return castBytes[T](p.ReadBytes()) }

// ReadNullablePackedArray is [Parcel.ReadNullableBytes] for any [Byte] type.
func ReadNullablePackedArray[T Byte](p *Parcel) []T { return castBytes[T](p.ReadNullableBytes()) }

// ReadFixedPackedArray is [Parcel.ReadFixedBytes] for any [Byte] type.
func ReadFixedPackedArray[T Byte](p *Parcel, dst []T) { p.ReadFixedBytes(castBytes[byte](dst)) }

// WriteArray writes an array or list, each element with write, which may be a
// method expression such as (*Parcel).WriteInt32. A nil slice is an empty array.
func WriteArray[T any](p *Parcel, s []T, write func(*Parcel, T)) {
	p.WriteInt32(int32(len(s)))
	for i := 0; i < len(s) && p.err == nil; i++ {
		write(p, s[i])
	}
}

// WriteNullableArray is [WriteArray], but writes null for nil.
func WriteNullableArray[T any](p *Parcel, s []T, write func(*Parcel, T)) {
	if s == nil {
		p.WriteInt32(null)
		return
	}
	WriteArray(p, s, write)
}

// ReadArray reads an array or list, each element with read.
func ReadArray[T any](p *Parcel, read func(*Parcel) T) []T {
	s := ReadNullableArray(p, read)
	p.require(s != nil, "array")
	return s
}

// ReadNullableArray is [ReadArray], but allows null. Only null, or a failure,
// gives nil.
func ReadNullableArray[T any](p *Parcel, read func(*Parcel) T) []T {
	n, present := p.readCount(4)
	if !present {
		return nil
	}
	// The count is only a claim. Nested arrays could each claim all the bytes
	// left, so those grow as their elements really arrive.
	room := 0
	if p.depth == 0 {
		room = p.Remaining() / sizeOf[T]()
	}
	s := make([]T, 0, min(n, room))
	for len(s) < n {
		v := read(p)
		if p.err != nil {
			return nil
		}
		s = append(s, v)
	}
	return s
}

// ReadFixedArray reads an array of exactly len(dst) elements into dst.
// [WriteArray] writes one.
func ReadFixedArray[T any](p *Parcel, dst []T, read func(*Parcel) T) {
	p.readFixedCount(len(dst))
	for i := 0; i < len(dst) && p.err == nil; i++ {
		dst[i] = read(p)
	}
}

// WriteNull writes the null form of a string, an array or a map.
func (p *Parcel) WriteNull() { p.WriteInt32(null) }

// SkipNull consumes a null string, array or map if one is next, and reports
// whether it did. It also reports true once the parcel has failed.
func (p *Parcel) SkipNull() bool {
	start := p.pos
	if p.ReadInt32() == null || p.err != nil {
		return true
	}
	p.pos = start
	return false
}

// ReadOutArray reads the length that a request gives for an out array, and
// returns that many zero values, or nil for null. Like Android, it refuses
// 1,000,000 bytes or more.
func ReadOutArray[T any](p *Parcel) []T {
	n := int(p.ReadInt32())
	switch {
	case p.err != nil || n == null:
	case n < 0:
		p.failf(ErrBadValue, "an out array of %d elements", n)
	case n > (maxOutArray-1)/sizeOf[T]():
		p.failf(ErrNoMemory, "an out array of %d elements", n)
	default:
		return make([]T, n)
	}
	return nil
}

func sizeOf[T any]() int { return max(1, int(reflect.TypeFor[T]().Size())) }

// WriteMap writes a Map<String,V> in order of key. A nil map is an empty one.
func WriteMap[V any](p *Parcel, m map[string]V, write func(*Parcel, V)) {
	WriteArray(p, slices.Sorted(maps.Keys(m)), func(p *Parcel, key string) {
		p.WriteString(key)
		write(p, m[key])
	})
}

// WriteNullableMap is [WriteMap], but writes null for nil.
func WriteNullableMap[V any](p *Parcel, m map[string]V, write func(*Parcel, V)) {
	if m == nil {
		p.WriteInt32(null)
		return
	}
	WriteMap(p, m, write)
}

// ReadMap reads a Map<String,V>.
func ReadMap[V any](p *Parcel, read func(*Parcel) V) map[string]V {
	m := ReadNullableMap(p, read)
	p.require(m != nil, "map")
	return m
}

// ReadNullableMap is [ReadMap], but allows null. Only null, or a failure,
// gives nil.
func ReadNullableMap[V any](p *Parcel, read func(*Parcel) V) map[string]V {
	n, present := p.readCount(8)
	if !present {
		return nil
	}
	m := map[string]V{}
	for range n {
		key := p.ReadString()
		m[key] = read(p)
		if p.err != nil {
			return nil
		}
	}
	return m
}
