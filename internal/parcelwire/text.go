package parcelwire

import (
	"strings"
	"unicode/utf16"
	"unicode/utf8"
)

// DecodeUTF16 decodes little-endian UTF-16. An unpaired surrogate becomes its
// three bytes of WTF-8, so that any string can be sent on unchanged.
func DecodeUTF16(b []byte) string {
	var s strings.Builder
	s.Grow(len(b) / 2)
	for ; len(b) >= 2; b = b[2:] {
		r := rune(le.Uint16(b))
		if utf16.IsSurrogate(r) && len(b) >= 4 {
			if pair := utf16.DecodeRune(r, rune(le.Uint16(b[2:]))); pair != utf8.RuneError {
				r, b = pair, b[2:]
			}
		}
		if utf16.IsSurrogate(r) {
			s.Write([]byte{0xed, 0x80 | byte(r>>6)&0x3f, 0x80 | byte(r)&0x3f})
		} else {
			s.WriteRune(r)
		}
	}
	return s.String()
}

// AppendUTF16 is the reverse of [DecodeUTF16], for an s that [CountUTF16] accepts.
func AppendUTF16(b []byte, s string) []byte {
	for s != "" {
		r, size := NextRune(s)
		s = s[size:]
		if r > 0xffff {
			var first rune
			first, r = utf16.EncodeRune(r)
			b = le.AppendUint16(b, uint16(first))
		}
		b = le.AppendUint16(b, uint16(r))
	}
	return b
}

// CountUTF16 returns the length of s in UTF-16, and whether s is WTF-8.
func CountUTF16(s string) (units int, valid bool) {
	for s != "" {
		r, size := NextRune(s)
		if size == 0 {
			return 0, false
		}
		units++
		if r > 0xffff {
			units++
		}
		s = s[size:]
	}
	return units, true
}

// NextRune decodes the start of s, which must not be empty, as WTF-8. The size
// is 0 if that is invalid.
func NextRune(s string) (r rune, size int) {
	if s[0] < utf8.RuneSelf {
		return rune(s[0]), 1
	}
	r, size = utf8.DecodeRuneInString(s)
	if size > 1 {
		return r, size
	}
	if len(s) >= 3 && s[0] == 0xed && s[1]&0xe0 == 0xa0 && s[2]&0xc0 == 0x80 {
		return 0xd000 | rune(s[1]&0x3f)<<6 | rune(s[2]&0x3f), 3
	}
	return utf8.RuneError, 0
}
