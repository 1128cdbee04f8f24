// Package bundlewire owns the wire format of Android's Bundle: its frame, the
// tags of its values, and how releases differ. Package sdk and the dynamic
// codec both follow it.
//
// A bundle is a length, a magic word, and that many bytes: a count, and for each
// entry a key, a tag and a value. An empty one is just the length 0.
package bundlewire

import (
	"cmp"
	"fmt"
	"slices"
	"unicode/utf16"

	"github.com/binderfuse/binderfuse/libbinder"
)

// MaxDepth bounds the nesting of bundles and lists.
const MaxDepth = 100

const (
	javaMagic   = 0x4c444e42 // BNDL
	nativeMagic = 0x4c444e44 // from C++, whose keys are in another order
)

// IsMagic reports whether word may follow a bundle's length.
func IsMagic(word int32) bool { return word == javaMagic || word == nativeMagic }

// The word that starts a CharSequence. A styled one has spans after its text,
// and then a 0.
const (
	StyledText = 0
	PlainText  = 1
)

// Form is the format of one range of releases.
type Form struct {
	// UTF8Text says that a CharSequence is a String8.
	UTF8Text bool
	// Sizes says that a value of a type that [Tag.Sized] reports has its size
	// before it, and that char and the arrays of char, short and float have tags.
	Sizes bool
	// IntentFlag says that a boolean follows a bundle that is not empty, and
	// tells whether it holds an Intent.
	IntentFlag bool
}

// FormOf returns the format of a release.
func FormOf(api libbinder.API) Form {
	return Form{UTF8Text: api >= libbinder.API30, Sizes: api >= libbinder.API33, IntentFlag: api >= libbinder.API36}
}

// Write writes a bundle with so many entries. The function writes them, and
// reports whether they hold an Intent.
func Write(p *libbinder.Parcel, count int, entries func() (hasIntent bool)) {
	if count == 0 {
		p.WriteInt32(0)
		return
	}
	start := p.BeginSized()
	p.WriteInt32(javaMagic)
	p.WriteInt32(int32(count))
	hasIntent := entries()
	p.OverwriteInt32(start, int32(p.Len()-start-8))
	if FormOf(p.Dialect().API).IntentFlag {
		p.WriteBool(hasIntent)
	}
}

// WriteValue writes a tag, and around what the function writes, the size that
// the release may ask for.
func WriteValue(p *libbinder.Parcel, tag Tag, value func()) {
	api := p.Dialect().API
	if tag >= Char && !FormOf(api).Sizes {
		p.Fail(fmt.Errorf("%w: at API %v, a Bundle holds %v only in Java's serialized form", libbinder.ErrBadType, api, tag))
	}
	p.WriteInt32(int32(tag))
	if !tag.Sized() || !FormOf(api).Sizes {
		value()
		return
	}
	start := p.BeginSized()
	value()
	p.OverwriteInt32(start, int32(p.Len()-start-4))
}

// WriteText writes a CharSequence without a presence word.
func WriteText(p *libbinder.Parcel, text string) {
	p.WriteInt32(PlainText)
	if FormOf(p.Dialect().API).UTF8Text {
		p.WriteString8(text)
	} else {
		p.WriteString(text)
	}
}

// SortKeys puts keys in the order of their hash codes in Java, which logs a
// warning for each key that it reads out of that order.
func SortKeys(keys []string) []string {
	hashes := make(map[string]int32, len(keys))
	for _, key := range keys {
		var hash int32
		for _, unit := range utf16.Encode([]rune(key)) {
			hash = 31*hash + int32(unit)
		}
		hashes[key] = hash
	}
	slices.SortFunc(keys, func(a, b string) int { return cmp.Or(cmp.Compare(hashes[a], hashes[b]), cmp.Compare(a, b)) })
	return keys
}
