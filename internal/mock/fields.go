package mock

import (
	"encoding/hex"
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"time"
)

// fields reads the members of one mapping of a mock file. It keeps its first
// mistake, so a caller can read straight through and check err once.
type fields struct {
	*node
	err error
}

// fieldsOf checks that n is a mapping with none but the known keys. Keys that
// start with x- are the user's own, for notes and anchors.
func fieldsOf(n *node, what string, known ...string) *fields {
	if n.kind != mapping {
		return &fields{
			node: &node{place: n.place, kind: mapping},
			err:  n.mistakef("%s must be a mapping, with keys from [%s], not %s", what, strings.Join(known, " "), n.brief()),
		}
	}
	f := &fields{node: n}
	for _, k := range n.keys {
		if !slices.Contains(known, k.name) && !strings.HasPrefix(k.name, "x-") {
			f.fail(k.mistakef("%s has no key %.60q; its keys are [%s]", what, k.name, strings.Join(known, " ")))
		}
	}
	return f
}

// brief describes a node for a message.
func (n *node) brief() string {
	switch n.kind {
	case list:
		return "a list"
	case mapping:
		return "a mapping"
	}
	if text, isText := n.scalar.(string); isText {
		return fmt.Sprintf("%.60q", text)
	}
	text, _ := json.Marshal(n.scalar)
	return fmt.Sprintf("%.60s", text)
}

func (f *fields) fail(err error) {
	if f.err == nil {
		f.err = err
	}
}

// failf records a mistake at a key, or at the mapping if it lacks the key.
func (f *fields) failf(name, format string, args ...any) {
	at := f.place
	if i := f.index(name); i >= 0 {
		at = f.keys[i].place
	}
	f.fail(at.mistakef(format, args...))
}

func (f *fields) want(name, what string) {
	f.failf(name, "%s: want %s, not %s", name, what, f.get(name).brief())
}

func (f *fields) has(name string) bool { return f.index(name) >= 0 }

func (f *fields) require(names ...string) {
	for _, name := range names {
		if !f.has(name) {
			f.failf(name, "%q is missing", name)
		}
	}
}

// exclude refuses the other keys if the mapping has the first.
func (f *fields) exclude(name string, others ...string) {
	for _, other := range others {
		if f.has(name) && f.has(other) {
			f.failf(other, "%q cannot go with %q", other, name)
		}
	}
}

// The methods below return zero for a key that is not there.

func (f *fields) text(name string) string {
	if !f.has(name) {
		return ""
	}
	text, isText := f.get(name).scalar.(string)
	if !isText {
		f.want(name, "text, in quotes if need be")
	}
	return text
}

func (f *fields) integer(name string, least, most int64) int64 {
	if !f.has(name) {
		return 0
	}
	number, _ := f.get(name).scalar.(json.Number)
	n, err := number.Int64()
	if err != nil || n < least || n > most {
		f.want(name, fmt.Sprintf("an integer from %d to %d", least, most))
	}
	return n
}

func (f *fields) duration(name string) time.Duration {
	if !f.has(name) || f.get(name).scalar == json.Number("0") {
		return 0
	}
	text, _ := f.get(name).scalar.(string)
	d, err := time.ParseDuration(text)
	if err != nil || d < 0 {
		f.want(name, "a time with its unit, such as 200ms or 2s")
	}
	return d
}

// words reads hexadecimal digits, which may have white space among them.
func (f *fields) words(name string) []byte {
	if !f.has(name) {
		return nil
	}
	text, isText := f.get(name).scalar.(string)
	data, err := hex.DecodeString(strings.Join(strings.Fields(text), ""))
	switch {
	case !isText || err != nil:
		f.want(name, "bytes in hexadecimal, in quotes")
	case len(data)%4 != 0:
		f.failf(name, "%s: a parcel is made of 4-byte words, and this has %d bytes", name, len(data))
	}
	return append([]byte{}, data...)
}

// list takes a key with no value for an empty list.
func (f *fields) list(name string) []*node {
	n := f.get(name)
	if n == nil {
		return nil
	}
	if n.kind == mapping || n.scalar != nil {
		f.want(name, "a list")
		return nil
	}
	return n.items
}
