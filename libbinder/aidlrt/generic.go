package aidlrt

import (
	"fmt"
	"reflect"

	"github.com/binderfuse/binderfuse/libbinder"
)

// The functions here serve fields whose type is a parameter of a generic
// parcelable. T must be a primitive, a string, an enum or a parcelable.

// WriteGeneric writes v in the encoding of its type.
func WriteGeneric[T any](p *libbinder.Parcel, v T) {
	if parcelable, ok := any(&v).(libbinder.Parcelable); ok {
		p.WriteParcelable(parcelable)
		return
	}
	switch value := reflect.ValueOf(&v).Elem(); value.Kind() {
	case reflect.Bool:
		p.WriteBool(value.Bool())
	case reflect.Int8, reflect.Int32:
		p.WriteInt32(int32(value.Int()))
	case reflect.Int64:
		p.WriteInt64(value.Int())
	case reflect.Uint16:
		p.WriteChar(uint16(value.Uint()))
	case reflect.Float32:
		p.WriteFloat32(float32(value.Float()))
	case reflect.Float64:
		p.WriteFloat64(value.Float())
	case reflect.String:
		p.WriteString(value.String())
	default:
		p.Fail(noEncoding[T]())
	}
}

// ReadGeneric reads what [WriteGeneric] writes.
func ReadGeneric[T any](p *libbinder.Parcel) (v T) {
	if parcelable, ok := any(&v).(libbinder.Parcelable); ok {
		p.ReadParcelable(parcelable)
		return v
	}
	switch value := reflect.ValueOf(&v).Elem(); value.Kind() {
	case reflect.Bool:
		value.SetBool(p.ReadBool())
	case reflect.Int8, reflect.Int32:
		value.SetInt(int64(p.ReadInt32()))
	case reflect.Int64:
		value.SetInt(p.ReadInt64())
	case reflect.Uint16:
		value.SetUint(uint64(p.ReadChar()))
	case reflect.Float32:
		value.SetFloat(float64(p.ReadFloat32()))
	case reflect.Float64:
		value.SetFloat(p.ReadFloat64())
	case reflect.String:
		value.SetString(p.ReadString())
	default:
		p.Fail(noEncoding[T]())
	}
	return v
}

func noEncoding[T any]() error {
	return fmt.Errorf("%w: %v is not an AIDL type", libbinder.ErrBadType, reflect.TypeFor[T]())
}

func isPacked[T any]() bool {
	_, parcelable := any((*T)(nil)).(libbinder.Parcelable)
	return !parcelable && reflect.TypeFor[T]().Kind() == reflect.Int8
}

// WriteGenericArray writes an array, packed if T is byte or backed by it.
func WriteGenericArray[T any](p *libbinder.Parcel, s []T) {
	if !isPacked[T]() {
		libbinder.WriteArray(p, s, WriteGeneric)
		return
	}
	packed, elements := make([]byte, len(s)), reflect.ValueOf(s)
	for i := range packed {
		packed[i] = byte(elements.Index(i).Int())
	}
	p.WriteBytes(packed)
}

// WriteNullableGenericArray is [WriteGenericArray], but writes null for nil.
func WriteNullableGenericArray[T any](p *libbinder.Parcel, s []T) {
	if s == nil {
		p.WriteNull()
		return
	}
	WriteGenericArray(p, s)
}

// ReadGenericArray reads what [WriteGenericArray] writes.
func ReadGenericArray[T any](p *libbinder.Parcel) []T {
	return required(p, ReadNullableGenericArray[T](p))
}

// ReadNullableGenericArray is [ReadGenericArray], but gives nil for null.
func ReadNullableGenericArray[T any](p *libbinder.Parcel) []T {
	if !isPacked[T]() {
		return libbinder.ReadNullableArray(p, ReadGeneric[T])
	}
	packed := p.ReadNullableBytes()
	if packed == nil {
		return nil
	}
	s := make([]T, len(packed))
	elements := reflect.ValueOf(s)
	for i, b := range packed {
		elements.Index(i).SetInt(int64(int8(b)))
	}
	return s
}

// ReadFixedGenericArray reads an array of exactly len(dst) elements into dst.
func ReadFixedGenericArray[T any](p *libbinder.Parcel, dst []T) {
	s := ReadGenericArray[T](p)
	if len(s) != len(dst) {
		p.Fail(fmt.Errorf("%w: %d elements in an array of %d", libbinder.ErrBadValue, len(s), len(dst)))
	}
	copy(dst, s)
}
