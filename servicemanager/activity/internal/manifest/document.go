package manifest

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/pelletier/go-toml/v2"
	"github.com/pelletier/go-toml/v2/unstable"

	"github.com/binderfuse/binderfuse/internal/textfile"
)

const (
	// maxReported bounds the mistakes reported for one file.
	maxReported = 20
	// maxIndexed bounds the length of a place whose position is recorded. Those
	// that the format has are far shorter.
	maxIndexed = 200
)

// document is TOML that remembers where its keys stand, and collects mistakes.
// It is decoded into maps, as the decoder would match a struct's fields in any
// case of letters, and could not place a mistake in what a value means.
type document struct {
	name     string
	text     textfile.Text
	offsets  map[place]int
	mistakes []mistake
}

// place is the path to a key or an element.
type place string

func (p place) key(name string) place { return p + "." + place(strconv.Quote(name)) }
func (p place) element(i int) place   { return p + "." + place(strconv.Itoa(i)) }

type mistake struct {
	offset int
	cause  string
}

func parseDocument(name string, text textfile.Text) (*document, table, error) {
	d := &document{name: name, text: text, offsets: map[place]int{}}
	root := table{doc: d}
	if err := toml.Unmarshal([]byte(text.Content), &root.values); err != nil {
		return nil, root, d.syntaxError(err)
	}
	d.index()
	return d, root, nil
}

func (d *document) syntaxError(err error) error {
	line, column := 1, 1
	if syntax, ok := errors.AsType[*toml.DecodeError](err); ok {
		line, column = syntax.Position()
	}
	quoted := strconv.QuoteToGraphic(strings.TrimPrefix(err.Error(), "toml: "))
	cause := strings.ReplaceAll(quoted[1:len(quoted)-1], `\"`, `"`)
	// The parser would name only the first byte of a pasted space or quotation mark.
	if lines := strings.Split(d.text.Content, "\n"); line <= len(lines) && column <= len(lines[line-1]) {
		if r, size := utf8.DecodeRuneInString(lines[line-1][column-1:]); size > 1 {
			cause = fmt.Sprintf("unexpected %#U: outside strings, use plain spaces and straight quotes", r)
		}
	}
	return fmt.Errorf("%s:%d: not valid TOML: %.200s", d.name, line, cause)
}

func (d *document) index() {
	var parser unstable.Parser
	parser.Reset([]byte(d.text.Content))
	var current place
	elements := map[place]int{}
	for parser.NextExpression() {
		switch node := parser.Expression(); node.Kind {
		case unstable.KeyValue:
			d.indexValue(d.indexKey(current, node), node.Value())
		case unstable.Table:
			current = d.indexKey("", node)
		case unstable.ArrayTable:
			array := d.indexKey("", node)
			current = array.element(elements[array])
			d.offsets[current] = int(node.Child().Raw.Offset)
			elements[array]++
		}
	}
}

func (d *document) indexKey(at place, node *unstable.Node) place {
	for parts := node.Key(); parts.Next() && len(at) < maxIndexed; {
		name := parts.Node().Data
		at = at.key(string(name[:min(len(name), maxIndexed)]))
		if _, seen := d.offsets[at]; !seen {
			d.offsets[at] = int(parts.Node().Raw.Offset)
		}
	}
	return at
}

func (d *document) indexValue(at place, value *unstable.Node) {
	for i, children := 0, value.Children(); children.Next() && len(at) < maxIndexed; i++ {
		switch child := children.Node(); child.Kind {
		case unstable.KeyValue:
			d.indexValue(d.indexKey(at, child), child.Value())
		case unstable.InlineTable:
			d.offsets[at.element(i)] = int(child.Raw.Offset)
			d.indexValue(at.element(i), child)
		}
	}
}

func (d *document) line(offset int) int { return 1 + strings.Count(d.text.Content[:offset], "\n") }

// err returns the mistakes in the order of the file.
func (d *document) err() error {
	slices.SortStableFunc(d.mistakes, func(a, b mistake) int { return a.offset - b.offset })
	var all []error
	for _, m := range d.mistakes[:min(len(d.mistakes), maxReported)] {
		all = append(all, fmt.Errorf("%s:%d: %s", d.name, d.line(m.offset), m.cause))
	}
	return errors.Join(all...)
}

// table reads the values of one TOML table. A value of the wrong kind is
// recorded as a mistake, and reads as absent.
type table struct {
	doc    *document
	place  place
	values map[string]any
}

func (t table) has(key string) bool { return t.values[key] != nil }

// failf records a mistake at a key, or at the table if it lacks the key.
func (t table) failf(key, format string, args ...any) {
	offset := cmp.Or(t.doc.offsets[t.place.key(key)], t.doc.offsets[t.place])
	t.doc.mistakes = append(t.doc.mistakes, mistake{offset, fmt.Sprintf(format, args...)})
}

func (t table) allowOnly(keys ...string) {
	for _, key := range slices.Sorted(maps.Keys(t.values)) {
		if !slices.Contains(keys, key) {
			t.failf(key, "unknown key %.40q: here there are %s", key, strings.Join(keys, ", "))
		}
	}
}

// get returns the value of a key, which must be as described.
func get[T any](t table, key, description string) (T, bool) {
	value, ok := t.values[key].(T)
	if !ok && t.has(key) {
		t.failf(key, "%s must be %s", key, description)
	}
	return value, ok
}

func getList[T any](t table, key, description string) (list []T) {
	items, _ := get[[]any](t, key, description)
	for _, item := range items {
		value, ok := item.(T)
		if !ok {
			t.failf(key, "%s must be %s", key, description)
			return nil
		}
		list = append(list, value)
	}
	return list
}

func (t table) strings(key, example string) []string {
	list := getList[string](t, key, "a list of strings, such as "+example)
	for _, s := range list {
		switch {
		case strings.ContainsRune(s, 0):
			t.failf(key, "%s holds a NUL character", key)
		case t.doc.text.Guessed && utf8.RuneCountInString(s) != len(s):
			t.failf(key, "%.40q may be misread, since the file is not UTF-8: save it as UTF-8", s)
		}
	}
	return list
}

func (t table) duration(key string, into *time.Duration) {
	const description = `a duration above zero, such as "500ms" or "20s"`
	text, ok := get[string](t, key, description)
	if !ok {
		return
	}
	*into, _ = time.ParseDuration(text)
	if *into <= 0 {
		t.failf(key, "%s must be %s", key, description)
	}
}

func (t table) table(key string) table {
	values, _ := get[map[string]any](t, key, "a table, headed ["+key+"]")
	return table{t.doc, t.place.key(key), values}
}

func (t table) tables(key string) (tables []table) {
	for i, values := range getList[map[string]any](t, key, "a list of tables, each headed [["+key+"]]") {
		tables = append(tables, table{t.doc, t.place.key(key).element(i), values})
	}
	return tables
}
