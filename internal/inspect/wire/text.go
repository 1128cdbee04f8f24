package wire

import (
	"cmp"
	"fmt"
	"strconv"
	"strings"
	"unicode/utf16"
	"unicode/utf8"

	"github.com/binderfuse/binderfuse/internal/parcelwire"
)

// AppendJSON appends a JSON string in which nothing can act on a terminal.
// An unpaired surrogate of a parcel's string is kept, as an escape.
func AppendJSON(b []byte, text string) []byte {
	b = append(b, '"')
	for text != "" {
		r, size := parcelwire.NextRune(text)
		text = text[max(size, 1):]
		switch {
		case r == '"' || r == '\\':
			b = append(b, '\\', byte(r))
		case r >= ' ' && r <= '~':
			b = append(b, byte(r))
		case strconv.IsPrint(r):
			b = utf8.AppendRune(b, r)
		default:
			b = appendEscape(b, r)
		}
	}
	return append(b, '"')
}

// PrintableJSON returns valid JSON on one line, with the same meaning, in which
// nothing can act on a terminal.
func PrintableJSON(valid []byte) (out []byte) {
	for _, r := range string(valid) {
		switch {
		case strconv.IsPrint(r):
			out = utf8.AppendRune(out, r)
		case r >= ' ': // Lower ones can only be spacing.
			out = appendEscape(out, r)
		}
	}
	return out
}

func appendEscape(b []byte, r rune) []byte {
	if utf16.IsSurrogate(r) {
		return fmt.Appendf(b, `\u%04x`, r)
	}
	for _, unit := range utf16.AppendRune(nil, r) {
		b = fmt.Appendf(b, `\u%04x`, unit)
	}
	return b
}

// Printable escapes whatever a terminal could take for a command or a line break.
func Printable(text string) string {
	var b strings.Builder
	b.Grow(len(text))
	for _, r := range text {
		if strconv.IsPrint(r) {
			b.WriteRune(r)
		} else {
			b.WriteString(strings.Trim(strconv.QuoteRune(r), "'"))
		}
	}
	return b.String()
}

// Label names a call as well as what is known allows, such as audio.setVolume
// or IListener.#1. It is safe for a terminal.
func Label(service, descriptor, method string, node, code uint32) string {
	object := cmp.Or(service, descriptor[strings.LastIndexAny(descriptor, ".:")+1:])
	if object == "" {
		object = "node" + strconv.FormatUint(uint64(node), 10)
	}
	if method == "" {
		method = "#" + strconv.FormatUint(uint64(code), 10)
	}
	return Printable(object + "." + method)
}
