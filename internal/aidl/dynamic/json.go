package dynamic

import (
	"fmt"
	"math"
	"strconv"
	"unicode/utf16"

	"github.com/binderfuse/binderfuse/internal/parcelwire"
)

// These methods write JSON. After an error nothing new is begun, but what has
// been begun is marked and finished, so the output is always valid.

func (d *decoder) null()           { d.out = append(d.out, "null"...) }
func (d *decoder) integer(n int64) { d.out = strconv.AppendInt(d.out, n, 10) }

func (d *decoder) float(f float64, bits int) {
	if math.IsNaN(f) || math.IsInf(f, 0) {
		d.text(strconv.FormatFloat(f, 'g', -1, bits))
		return
	}
	d.out = strconv.AppendFloat(d.out, f, 'g', -1, bits)
}

// shortText is how far a string may pass the limit, so that names stay whole.
const shortText = 64

// text writes a string. If that is too long, or is the start of one that could
// not be read, it keeps what fits for the mark instead.
func (d *decoder) text(s string) {
	room, rest := max(d.limit, len(d.out)+shortText), s
	d.out = append(d.out, '"')
	for rest != "" && len(d.out) < room {
		d.out, rest = appendRune(d.out, rest)
	}
	d.out = append(d.out, '"')
	if rest != "" {
		d.Fail(ErrLimit)
	}
	if d.Err() != nil {
		d.cutText = s[:len(s)-len(rest)]
	}
}

func appendText(out []byte, s string) []byte {
	out = append(out, '"')
	for s != "" {
		out, s = appendRune(out, s)
	}
	return append(out, '"')
}

// appendRune moves the first character of s to a JSON string. It escapes
// whatever a terminal or an HTML page could take for a command.
func appendRune(out []byte, s string) (_ []byte, rest string) {
	r, size := parcelwire.NextRune(s)
	switch {
	case r == '"' || r == '\\':
		out = append(out, '\\', byte(r))
	case r == '\n':
		out = append(out, `\n`...)
	case strconv.IsPrint(r) && r != '<':
		out = append(out, string(r)...)
	case r > math.MaxUint16:
		high, low := utf16.EncodeRune(r)
		out = fmt.Appendf(out, `\u%04x\u%04x`, high, low)
	default:
		out = fmt.Appendf(out, `\u%04x`, r)
	}
	return out, s[max(size, 1):]
}

func (d *decoder) object(members func()) { d.nest('{', members, '}') }
func (d *decoder) array(elements func()) { d.nest('[', elements, ']') }

func (d *decoder) nest(opening byte, content func(), closing byte) {
	d.out = append(d.out, opening)
	start := len(d.out)
	d.depth++
	if d.depth > maxDepth {
		d.Failf("values are nested more than %d deep", maxDepth)
	}
	content()
	d.depth--
	// If nothing was written, the value as a whole gets the mark, with its type.
	if d.needsMark() && (len(d.out) > start || d.depth == 0) {
		d.markRest(opening == '[')
	}
	d.out = append(d.out, closing)
}

func (d *decoder) markRest(inArray bool) {
	if inArray {
		d.out = append(d.out, ',', '{')
	}
	d.markFailure(Mark{Bytes: d.Remaining()})
	if inArray {
		d.out = append(d.out, '}')
	}
}

func (d *decoder) separate() {
	if last := d.out[len(d.out)-1]; last != '{' && last != '[' {
		d.out = append(d.out, ',')
	}
}

// next begins an element, and reports whether it may.
func (d *decoder) next() bool {
	if len(d.out) > d.limit {
		d.Fail(ErrLimit)
	}
	if d.Err() != nil {
		return false
	}
	d.separate()
	return true
}

func (d *decoder) member(name string, value func()) {
	start := len(d.out)
	if !d.next() {
		return
	}
	d.text(name)
	if d.Err() != nil {
		d.out = d.out[:start]
		return
	}
	d.out = append(d.out, ':')
	d.marking(func() string { return "" }, value)
}
