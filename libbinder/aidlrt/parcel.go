package aidlrt

import (
	"fmt"
	"reflect"

	"github.com/binderfuse/binderfuse/libbinder"
)

func binderOf(v Interface) libbinder.Binder {
	if v == nil {
		return nil
	}
	return v.AsBinder()
}

// WriteInterface writes the binder of v, which must not be nil.
func WriteInterface[I Interface](p *libbinder.Parcel, v I) { p.WriteBinder(binderOf(v)) }

// WriteNullableInterface writes the binder of v, or null for nil.
func WriteNullableInterface[I Interface](p *libbinder.Parcel, v I) {
	p.WriteNullableBinder(binderOf(v))
}

// Enum is the Go type of any AIDL enum.
type Enum interface{ ~int8 | ~int32 | ~int64 }

func isLong[E Enum]() bool { return reflect.TypeFor[E]().Kind() == reflect.Int64 }

// WriteEnum writes v as its backing type.
func WriteEnum[E Enum](p *libbinder.Parcel, v E) {
	if isLong[E]() {
		p.WriteInt64(int64(v))
	} else {
		p.WriteInt32(int32(v))
	}
}

// ReadEnum reads an enum. A value without a name is no error, since a newer
// peer may know more of them.
func ReadEnum[E Enum](p *libbinder.Parcel) E {
	if isLong[E]() {
		return E(p.ReadInt64())
	}
	return E(p.ReadInt32())
}

// ReadTag reads the tag of a union that has so many fields.
func ReadTag[E Enum](p *libbinder.Parcel, fields int32) E {
	tag := p.ReadInt32()
	if tag < 0 || tag >= fields {
		p.Fail(fmt.Errorf("%w: tag %d in a union of %d fields", libbinder.ErrBadValue, tag, fields))
		return 0
	}
	return E(tag)
}

// FormatUnion prints the one of a union's fields that tag selects.
func FormatUnion[E Enum](tag E, fields ...any) string {
	field := fields[tag]
	if v := reflect.ValueOf(field); v.Kind() == reflect.Pointer && v.Elem().Kind() == reflect.String {
		field = v.Elem()
	}
	return fmt.Sprintf("{%v: %v}", tag, field)
}

// WriteHolder writes a field of a parcelable, which is @VintfStability or not.
func WriteHolder(p *libbinder.Parcel, h libbinder.ParcelableHolder, vintf bool) {
	h.VINTF = vintf
	p.WriteParcelable(&h)
}

// ReadHolder reads what [WriteHolder] writes.
func ReadHolder(p *libbinder.Parcel, vintf bool) libbinder.ParcelableHolder {
	h := libbinder.ParcelableHolder{VINTF: vintf}
	p.ReadParcelable(&h)
	return h
}

// WriteOutArray writes the length of s, which is all that a request says of an
// out array.
func WriteOutArray[T any](p *libbinder.Parcel, s []T) { p.WriteInt32(int32(len(s))) }

// WriteNullableOutArray is [WriteOutArray], but writes null for nil.
func WriteNullableOutArray[T any](p *libbinder.Parcel, s []T) {
	if s == nil {
		p.WriteNull()
		return
	}
	WriteOutArray(p, s)
}

// ReadOutArray is [libbinder.ReadOutArray] for an array that must not be null.
func ReadOutArray[T any](p *libbinder.Parcel) []T {
	return required(p, libbinder.ReadOutArray[T](p))
}

func required[T any](p *libbinder.Parcel, s []T) []T {
	if s == nil {
		p.Fail(fmt.Errorf("%w: the array is null", libbinder.ErrUnexpectedNull))
	}
	return s
}

// ValueWriter returns [libbinder.WriteValue] for the elements of one array or
// map. They share one place on the heap, where that would allocate for each.
func ValueWriter[T any, P libbinder.ParcelablePointer[T]]() func(*libbinder.Parcel, T) {
	var shared P
	return func(p *libbinder.Parcel, v T) {
		if shared == nil {
			shared = new(T)
		}
		*shared = v
		p.WriteParcelable(shared)
	}
}

// ValueReader is like [ValueWriter], for [libbinder.ReadValue].
func ValueReader[T any, P libbinder.ParcelablePointer[T]]() func(*libbinder.Parcel) T {
	var shared P
	return func(p *libbinder.Parcel) T {
		if shared == nil {
			shared = new(T)
		}
		*shared = *new(T)
		p.ReadParcelable(shared)
		return *shared
	}
}
