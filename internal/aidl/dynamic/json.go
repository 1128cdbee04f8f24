package dynamic

import (
	"fmt"
	"math"
	"strconv"
	"unicode/utf16"
)

// These methods write JSON. After an error nothing new is begun, but what has
// been begun is finished, so the output is always valid.

func (d *decoder) null()           { d.out = append(d.out, "null"...) }
func (d *decoder) integer(n int64) { d.out = strconv.AppendInt(d.out, n, 10) }

func (d *decoder) float(f float64, bits int) {
	if math.IsNaN(f) || math.IsInf(f, 0) {
		d.text(strconv.FormatFloat(f, 'g', -1, bits))
		return
	}
	d.out = strconv.AppendFloat(d.out, f, 'g', -1, bits)
}

// text escapes whatever a terminal or an HTML page could take for a command.
func (d *decoder) text(s string) {
	d.out = append(d.out, '"')
	for _, r := range s {
		if d.full() {
			break
		}
		switch {
		case r == '"' || r == '\\':
			d.out = append(d.out, '\\', byte(r))
		case r == '\n':
			d.out = append(d.out, `\n`...)
		case strconv.IsPrint(r) && r != '<':
			d.out = append(d.out, string(r)...)
		default:
			for _, unit := range utf16.AppendRune(nil, r) {
				d.out = fmt.Appendf(d.out, `\u%04x`, unit)
			}
		}
	}
	d.out = append(d.out, '"')
}

func (d *decoder) full() bool {
	if len(d.out) <= d.limit {
		return false
	}
	d.fail(ErrLimit)
	return true
}

func (d *decoder) object(members func()) { d.nest('{', members, '}') }
func (d *decoder) array(elements func()) { d.nest('[', elements, ']') }

func (d *decoder) nest(opening byte, content func(), closing byte) {
	d.out = append(d.out, opening)
	if d.depth++; d.depth > maxDepth {
		d.failf("values are nested more than %d deep", maxDepth)
	}
	content()
	d.depth--
	d.out = append(d.out, closing)
}

// next begins an element, and reports whether it may.
func (d *decoder) next() bool {
	if d.full() || d.err != nil {
		return false
	}
	if last := d.out[len(d.out)-1]; last != '{' && last != '[' {
		d.out = append(d.out, ',')
	}
	return true
}

func (d *decoder) member(name string, value func()) {
	if d.next() {
		d.text(name)
		d.out = append(d.out, ':')
		value()
	}
}
