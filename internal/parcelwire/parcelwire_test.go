package parcelwire_test

import (
	"errors"
	"strings"
	"testing"

	"github.com/binderfuse/binderfuse/internal/parcelwire"
	"github.com/binderfuse/binderfuse/libbinder"
)

func TestStringsKeepUnpairedSurrogates(t *testing.T) {
	for _, want := range []string{"", "é😀", "a\xed\xa0\x80b", "\xed\xb0\x80\xed\xa0\x80"} {
		var p libbinder.Parcel
		p.WriteString(want)
		p.WriteString8(want)
		r := parcelwire.NewReader(p.Bytes())
		wide, _ := r.String16()
		narrow, _ := r.String8()
		if wide != want || narrow != want || !r.Done() {
			t.Errorf("got %q and %q, %v; want %q", wide, narrow, r.Err(), want)
		}
	}
}

func TestEveryPrefixFailsCleanly(t *testing.T) {
	const text = "a longer string"
	var p libbinder.Parcel
	start := p.BeginSized()
	p.WriteString(text)
	p.EndSized(start)
	data := p.Bytes()
	for n := range len(data) {
		var got string
		partial, short := parcelwire.NewPartialReader(data[:n], len(data)), parcelwire.NewReader(data[:n])
		partial.Sized(func() { got, _ = partial.String16() })
		if !errors.Is(partial.Err(), parcelwire.ErrPartial) || got != text[:max(0, n-8)/2] {
			t.Errorf("%d bytes recorded: got %q, %v", n, got, partial.Err())
		}
		short.Sized(func() { t.Errorf("a block was entered with %d bytes", n) })
		if short.Err() == nil || errors.Is(short.Err(), parcelwire.ErrPartial) {
			t.Errorf("%d bytes in all: got %v", n, short.Err())
		}
	}
}

func TestTokenOfEveryDialect(t *testing.T) {
	descriptor := "a." + strings.Repeat("I", 300)
	for api, words := range map[libbinder.API]int{libbinder.API27: 1, libbinder.API29: 2, libbinder.API30: 3, libbinder.DefaultAPI: 3} {
		p := libbinder.NewParcel(libbinder.Dialect{API: api, Header: libbinder.HeaderVendor})
		p.WriteInterfaceToken(descriptor)
		data := p.Bytes()
		want := parcelwire.Token{Descriptor: descriptor, Size: len(data), Words: words, Classic: api < libbinder.API30}
		if !want.Classic {
			want.Header = uint32(libbinder.HeaderVendor)
		}
		if got, matches := parcelwire.MatchToken(data, descriptor); got != want || !matches {
			t.Errorf("API %v: matched %+v", api, got)
		}
		if _, matches := parcelwire.MatchToken(data, "b"+descriptor[1:]); matches {
			t.Errorf("API %v: another descriptor matches", api)
		}
		if got := parcelwire.ReadToken(data); got != want {
			t.Errorf("API %v: got %+v", api, got)
		}
		for n := range len(data) {
			if got := parcelwire.ReadToken(data[:n]); got != (parcelwire.Token{}) {
				t.Errorf("API %v, %d bytes: got %+v", api, n, got)
			}
		}
	}
}
