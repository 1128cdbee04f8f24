// Package gotest holds generated code for what AIDL offers beyond C++, and a
// parcelable that is written by hand.
package gotest

import "github.com/binderfuse/binderfuse/libbinder"

// Span is the Go type of the unstructured parcelable gotest.Span.
type Span struct{ From, To uint16 }

// WriteToParcel implements [libbinder.Parcelable].
func (s *Span) WriteToParcel(p *libbinder.Parcel) { p.WriteUint32(uint32(s.From)<<16 | uint32(s.To)) }

// ReadFromParcel implements [libbinder.Parcelable].
func (s *Span) ReadFromParcel(p *libbinder.Parcel) {
	word := p.ReadUint32()
	s.From, s.To = uint16(word>>16), uint16(word)
}
