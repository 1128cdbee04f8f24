package aidlrt

import (
	"errors"
	"fmt"

	"github.com/binderfuse/binderfuse/libbinder"
)

// ErrUnknownFormat reports a value that cannot be sent or received, because its
// type is written by hand in Java or C++. A caller in another process gets
// [libbinder.ExUnsupportedOperation], which the error matches too.
var ErrUnknownFormat = errors.New("AIDL does not give the format")

type formatError struct{ typeName string }

func (e formatError) Error() string { return ErrUnknownFormat.Error() + " of " + e.typeName }
func (formatError) Unwrap() []error {
	return []error{ErrUnknownFormat, libbinder.ExUnsupportedOperation}
}

// UnknownMethodFormat returns the error of a method that has a type of unknown format.
func UnknownMethodFormat(method, typeName string) error {
	return fmt.Errorf("%s: %w", method, formatError{typeName})
}

// Unknown takes the place of a type whose format is unknown. Its only value
// stands for null.
type Unknown struct{}

// WriteToParcel implements [libbinder.Parcelable] for a type argument, and fails.
func (*Unknown) WriteToParcel(p *libbinder.Parcel) { FailUnknown(p, "a type argument") }

// ReadFromParcel implements [libbinder.Parcelable] for a type argument, and fails.
func (*Unknown) ReadFromParcel(p *libbinder.Parcel) { FailUnknown(p, "a type argument") }

// FailUnknown fails p with [ErrUnknownFormat].
func FailUnknown(p *libbinder.Parcel, typeName string) Unknown {
	p.Fail(formatError{typeName})
	return Unknown{}
}

// WriteUnknown is [FailUnknown] for a value that must not be null.
func WriteUnknown(p *libbinder.Parcel, _ Unknown, typeName string) { FailUnknown(p, typeName) }

// WriteNullableUnknown writes a null parcelable.
func WriteNullableUnknown(p *libbinder.Parcel, _ Unknown, _ string) { p.WriteInt32(0) }

// ReadUnknown reads a null parcelable, and is [FailUnknown] for any other.
func ReadUnknown(p *libbinder.Parcel, typeName string) Unknown {
	if p.ReadBool() {
		FailUnknown(p, typeName)
	}
	return Unknown{}
}
