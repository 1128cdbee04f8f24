package mock

import (
	"cmp"
	"encoding/json"
	"errors"
	"io"
	"math"
	"math/big"
	"regexp"
	"strconv"
	"strings"
	"unicode"

	"go.yaml.in/yaml/v3"

	"github.com/binderfuse/binderfuse/internal/aidl/dynamic"
	"github.com/binderfuse/binderfuse/internal/textfile"
)

// MaxFileSize bounds a mock file, and apart from that, what its aliases stand for.
const MaxFileSize = 8 << 20

// parseFile reads one YAML or JSON document.
func parseFile(path string) (*node, error) {
	text, err := textfile.Read(path, MaxFileSize)
	if err != nil {
		return nil, err
	}
	var root *node
	// YAML libraries refuse some JSON, such as an emoji escaped as two halves.
	if json.Valid([]byte(text.Content)) {
		root, err = parseJSON(path, text.Content)
	} else {
		root, err = parseYAML(path, text.Content)
	}
	if err == nil && text.Guessed {
		err = requireASCII(root)
	}
	return root, err
}

// requireASCII refuses the values that depend on a guess at the file's encoding.
func requireASCII(n *node) error {
	const cause = "%.60q is not UTF-8, so its characters would be a guess: save the file as UTF-8"
	outside := func(r rune) bool { return r > unicode.MaxASCII }
	if text, _ := n.scalar.(string); strings.ContainsFunc(text, outside) {
		return n.mistakef(cause, text)
	}
	for _, k := range n.keys {
		if strings.ContainsFunc(k.name, outside) {
			return k.mistakef(cause, k.name)
		}
	}
	for _, item := range n.items {
		if err := requireASCII(item); err != nil {
			return err
		}
	}
	return nil
}

// jsonParser reads a text that is known to be valid JSON.
type jsonParser struct {
	decoder *json.Decoder
	text    string
	place   place // of the last token
	counted int64 // the offset up to which lines are counted
}

func parseJSON(source, text string) (*node, error) {
	p := jsonParser{decoder: json.NewDecoder(strings.NewReader(text)), text: text, place: place{source, 1}}
	p.decoder.UseNumber()
	return p.value()
}

func (p *jsonParser) token() json.Token {
	token, _ := p.decoder.Token()
	end := p.decoder.InputOffset()
	p.place.line += strings.Count(p.text[p.counted:end], "\n")
	p.counted = end
	return token
}

func (p *jsonParser) value() (*node, error) {
	token := p.token()
	n := &node{place: p.place}
	switch token {
	case json.Delim('['):
		n.kind = list
	case json.Delim('{'):
		n.kind = mapping
	default:
		n.scalar = token
		return n, nil
	}
	for p.decoder.More() {
		if n.kind == mapping {
			name, _ := p.token().(string)
			n.keys = append(n.keys, key{p.place, name})
		}
		item, err := p.value()
		if err != nil {
			return nil, err
		}
		n.items = append(n.items, item)
	}
	p.token()
	return n, n.checkKeys()
}

func parseYAML(source, text string) (*node, error) {
	decoder := yaml.NewDecoder(strings.NewReader(text))
	var root *yaml.Node
	for {
		var document yaml.Node
		err := decoder.Decode(&document)
		switch {
		case errors.Is(err, io.EOF) && root == nil:
			return nil, place{source, 1}.mistakef("the file is empty; it needs `version: 1` and `services:`")
		case errors.Is(err, io.EOF):
			c := converter{source: source, anchored: map[*yaml.Node]converted{}}
			return c.convert(root)
		case err != nil:
			return nil, syntaxMistake(source, text, err)
		case document.Content[0].ShortTag() == "!!null": // as after a final ---
		case root != nil:
			return nil, place{source, document.Line}.mistakef("a second YAML document starts here; give it a file of its own")
		default:
			root = document.Content[0]
		}
	}
}

var (
	syntaxError   = regexp.MustCompile(`(?s)^(?:yaml: )?(?:line (\d+): )?(.*)$`)
	unknownAnchor = regexp.MustCompile(`^unknown anchor '(.*)' referenced$`)
)

// syntaxMistake places an error of the YAML library, which leaves the line out
// of some.
func syntaxMistake(source, text string, err error) error {
	parts := syntaxError.FindStringSubmatch(err.Error())
	line, _ := strconv.Atoi(parts[1])
	cause, offset := parts[2], 0
	if anchor := unknownAnchor.FindStringSubmatch(cause); anchor != nil {
		offset = strings.Index(text, "*"+anchor[1])
	} else if strings.HasPrefix(cause, "control characters") {
		offset = strings.IndexFunc(text, func(r rune) bool { return unicode.IsControl(r) && !unicode.IsSpace(r) })
	}
	if line == 0 {
		line = 1 + strings.Count(text[:max(offset, 0)], "\n")
	}
	// The library may notice a slip only on a later line.
	number := 0
	for each := range strings.Lines(text) {
		number++
		if number > line {
			break
		}
		for _, slip := range slips {
			if slip.pattern.MatchString(each) {
				return place{source, line}.mistakef("not valid YAML: %.200s; line %d %s", cause, number, slip.hint)
			}
		}
	}
	return place{source, line}.mistakef("not valid YAML: %.200s", cause)
}

// slips are common in pasted text, and the library's errors do not name them.
var slips = []struct {
	pattern *regexp.Regexp
	hint    string
}{
	{regexp.MustCompile("^```"), "is a Markdown fence"},
	{regexp.MustCompile(`^\s*/[/*]`), "has a comment that does not start with #"},
	{regexp.MustCompile(`^ *\t\s*[\w-]`), "is indented with a tab, where it needs spaces"},
	{regexp.MustCompile(`(^[ -]*|:)\x{a0}`), "has a no-break space, where it needs a plain one"},
}

// converter turns the YAML library's nodes into ours.
type converter struct {
	source   string
	anchored map[*yaml.Node]converted
	// size is roughly the length of the text so far with its aliases written
	// out, and aliased is their share of that.
	size, aliased int
}

type converted struct {
	node *node
	size int
}

func (c *converter) convert(y *yaml.Node) (n *node, err error) {
	at, before := place{c.source, y.Line}, c.size
	switch y.Kind {
	case yaml.AliasNode:
		return c.alias(y, at)
	case yaml.MappingNode:
		n, err = c.mapping(y, at)
	case yaml.SequenceNode:
		n, err = c.list(y, at)
	default:
		n = &node{place: at}
		n.scalar, err = scalarValue(y, at)
	}
	c.size += len(y.Value) + len(", ")
	if y.Anchor != "" {
		c.anchored[y] = converted{n, c.size - before}
	}
	return n, err
}

func (c *converter) alias(y *yaml.Node, at place) (*node, error) {
	target, complete := c.anchored[y.Alias]
	if !complete {
		return nil, at.mistakef("the alias *%.60s is inside what it refers to", y.Value)
	}
	c.size += target.size
	c.aliased += target.size
	if c.aliased > MaxFileSize {
		return nil, at.mistakef("the aliases up to here stand for more than %d MiB", MaxFileSize>>20)
	}
	return target.node, nil
}

func (c *converter) list(y *yaml.Node, at place) (*node, error) {
	n := &node{place: at, kind: list}
	for _, element := range y.Content {
		item, err := c.convert(element)
		if err != nil {
			return nil, err
		}
		n.items = append(n.items, item)
	}
	return n, nil
}

func (c *converter) mapping(y *yaml.Node, at place) (*node, error) {
	n := &node{place: at, kind: mapping}
	var merged []*node
	for i := 0; i < len(y.Content); i += 2 {
		name := y.Content[i]
		k := key{place{c.source, name.Line}, name.Value}
		if name.Kind != yaml.ScalarNode {
			return nil, k.mistakef("a key must be plain text")
		}
		c.size += len(k.name)
		value, err := c.convert(y.Content[i+1])
		switch {
		case err != nil:
			return nil, err
		case name.ShortTag() != "!!merge":
			n.add(k, value)
		case value.kind == list:
			merged = append(merged, value.items...)
		default:
			merged = append(merged, value)
		}
	}
	if err := n.checkKeys(); err != nil {
		return nil, err
	}
	return n, merge(n, merged)
}

// merge does what YAML's << key asks: it adds the members that n lacks.
func merge(n *node, sources []*node) error {
	if len(sources) == 0 {
		return nil
	}
	has := map[string]bool{}
	for _, k := range n.keys {
		has[k.name] = true
	}
	for _, source := range sources {
		if source.kind != mapping {
			return n.mistakef("<< takes a mapping, or a list of them")
		}
		for i, k := range source.keys {
			if !has[k.name] {
				has[k.name] = true
				n.add(k, source.items[i])
			}
		}
	}
	return nil
}

func scalarValue(y *yaml.Node, at place) (dynamic.Value, error) {
	switch y.ShortTag() {
	case "!!null":
		return nil, nil
	case "!!bool":
		return strings.EqualFold(y.Value, "true"), nil
	case "!!int", "!!float":
		return numberValue(y), nil
	case "!!str", "!!timestamp", "!!merge":
		return y.Value, nil
	}
	return nil, at.mistakef("the tag %.60q has no meaning here", y.Tag)
}

var (
	decimal  = regexp.MustCompile(`^([-+]?)(0|[1-9]\d*)?(\.\d*)?([eE][-+]?\d+)?$`)
	prefixed = regexp.MustCompile(`^[-+]?0[xo]`)
)

// numberValue returns what YAML takes for a number in JSON's form. Digits with
// a leading 0 stay text, since YAML's versions disagree on their value, and
// since bytes in hexadecimal often look like that.
func numberValue(y *yaml.Node) dynamic.Value {
	if parts := decimal.FindStringSubmatch(y.Value); parts != nil {
		sign, whole, fraction, exponent := strings.Trim(parts[1], "+"), parts[2], parts[3], parts[4]
		return json.Number(sign + cmp.Or(whole, "0") + strings.TrimSuffix(fraction, ".") + exponent)
	}
	if prefixed.MatchString(y.Value) {
		if n, ok := new(big.Int).SetString(y.Value, 0); ok {
			return json.Number(n.String())
		}
	}
	var f float64
	if y.Decode(&f) == nil && (math.IsInf(f, 0) || math.IsNaN(f)) {
		return strconv.FormatFloat(f, 'g', -1, 64)
	}
	return y.Value
}
