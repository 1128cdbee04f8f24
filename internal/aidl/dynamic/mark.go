package dynamic

import (
	"bytes"
	"encoding/json"
	"errors"
	"strconv"
	"strings"
)

// MarkKey names the member that shows decoded JSON to be incomplete. Its value
// is a [Mark]. An object with only that member stands in place of a value, or
// ends an array that has more elements; a longer object that ends with it has
// more members. No name in AIDL can be the same.
const MarkKey = "$mark"

// Mark stands for bytes that were not decoded.
type Mark struct {
	// Cut says that nothing is wrong with the bytes, but that they are too many
	// to show, or were not recorded.
	Cut bool `json:"cut,omitempty"`
	// Type is that of the value, if the mark stands in place of one.
	Type string `json:"type,omitempty"`
	// Bytes counts from here to the end of the parcelable or payload.
	Bytes int `json:"bytes,omitempty"`
	// Start is the start of a string, or of bytes in hexadecimal.
	Start string `json:"start,omitempty"`
}

// String returns text such as <Intent, 28 bytes>, which is safe for a terminal.
func (m Mark) String() string {
	var parts []string
	if m.Type != "" {
		parts = append(parts, strings.Trim(strconv.Quote(m.Type), `"`))
	}
	if m.Bytes > 0 {
		parts = append(parts, strconv.Itoa(m.Bytes)+" bytes")
	}
	switch {
	case m.Cut:
		parts = append(parts, "cut")
	case m.Bytes == 0:
		parts = append(parts, "missing")
	}
	text := "<" + strings.Join(parts, ", ") + ">"
	if m.Start == "" {
		return text
	}
	return string(appendText(nil, m.Start)) + text
}

// markMember begins a mark. Within a JSON string its last quote would be escaped.
const markMember = `"` + MarkKey + `":`

// nextMark finds the first mark in compact JSON, and returns where its member
// begins and ends.
func nextMark(text []byte) (m Mark, begin, end int, found bool) {
	for {
		i := bytes.Index(text[end:], []byte(markMember))
		if i < 0 {
			return Mark{}, 0, 0, false
		}
		begin = end + i
		end = begin + len(markMember)
		if begin == 0 || text[begin-1] == '\\' {
			continue // the end of a longer key
		}
		parser := json.NewDecoder(bytes.NewReader(text[end:]))
		parser.DisallowUnknownFields()
		var mark *Mark
		if parser.Decode(&mark) == nil && mark != nil {
			return *mark, begin, end + int(parser.InputOffset()), true
		}
	}
}

// HasMark reports whether compact JSON from a [Decoder] is incomplete.
func HasMark(text []byte) bool {
	_, _, _, found := nextMark(text)
	return found
}

// ShowMarks returns compact JSON from a [Decoder] for people to read, with each
// mark as [Mark.String] gives it.
func ShowMarks(text []byte) string {
	var shown strings.Builder
	for {
		m, begin, end, found := nextMark(text)
		if !found {
			return shown.String() + string(text)
		}
		if text[begin-1] == '{' && bytes.HasPrefix(text[end:], []byte("}")) {
			begin, end = begin-1, end+1
		}
		shown.Write(text[:begin])
		shown.WriteString(m.String())
		text = text[end:]
	}
}

// marking runs decode, which writes one value. If that fails and has not marked
// where, a mark replaces whatever it wrote, since the zeros of a failed read are
// not data.
func (d *decoder) marking(typeName func() string, decode func()) {
	start, size := len(d.out), d.Remaining()
	decode()
	if d.needsMark() {
		d.out = append(d.out[:start], '{')
		d.markFailure(Mark{Type: typeName(), Bytes: size})
		d.out = append(d.out, '}')
	}
}

func (d *decoder) needsMark() bool { return d.Err() != nil && !d.marked }

// markFailure writes the member that marks where decoding stopped.
func (d *decoder) markFailure(m Mark) {
	m.Cut = errors.Is(d.Err(), ErrLimit) || errors.Is(d.Err(), ErrPartial)
	m.Start, d.marked = d.cutText, true
	d.mark(m)
}

// markExcess marks the bytes that a newer peer has added to an object, if any.
func (d *decoder) markExcess() {
	if d.Remaining() > 0 && d.Err() == nil {
		d.mark(Mark{Bytes: d.Remaining()})
		d.excess = true
	}
}

func (d *decoder) mark(m Mark) {
	d.separate()
	d.out = append(d.out, markMember+"{"...)
	key := func(name string) {
		d.separate()
		d.out = append(appendText(d.out, name), ':')
	}
	if m.Cut {
		key("cut")
		d.out = append(d.out, "true"...)
	}
	if m.Type != "" {
		key("type")
		d.out = appendText(d.out, m.Type)
	}
	if m.Bytes > 0 {
		key("bytes")
		d.integer(int64(m.Bytes))
	}
	if m.Start != "" {
		key("start")
		d.out = appendText(d.out, m.Start)
	}
	d.out = append(d.out, '}')
}
