package mock

import (
	"bytes"
	"encoding/json"
	"fmt"
	"regexp"
	"slices"

	"go.yaml.in/yaml/v3"
)

// This file writes the stand-ins of a replay as YAML.

func (r *replay) format() ([]byte, error) {
	services, objects := &yaml.Node{Kind: yaml.SequenceNode}, &yaml.Node{Kind: yaml.SequenceNode}
	for _, s := range r.standIns {
		rules := &yaml.Node{Kind: yaml.SequenceNode}
		for _, rule := range s.rules() {
			rules.Content = append(rules.Content, rule.yaml())
		}
		entry := block(textNode("name").yaml(), textNode(s.name).yaml(),
			textNode("interface").yaml(), textNode(s.descriptor).yaml(), textNode("rules").yaml(), rules)
		if s.isService {
			services.Content = append(services.Content, entry)
		} else {
			objects.Content = append(objects.Content, entry)
		}
	}
	file := block(textNode("version").yaml(), numberNode(formatVersion).yaml(), textNode("services").yaml(), services)
	if len(objects.Content) > 0 {
		file.Content = append(file.Content, textNode("objects").yaml(), objects)
	}
	var text bytes.Buffer
	encoder := yaml.NewEncoder(&text)
	encoder.SetIndent(2)
	if err := encoder.Encode(file); err != nil {
		return nil, err
	}
	err := encoder.Close()
	return text.Bytes(), err
}

// A series is the same answer, given some times in a row to calls of one code.
type series struct {
	*answer
	times int
}

// rules returns a rule for each series. The last for some arguments has no
// limit, unless it could then take the calls of a later one.
func (s *standIn) rules() (rules []*node) {
	var all []*series
	latest, shapes := map[uint32]*series{}, map[uint32]map[string]bool{}
	last := map[string]*series{}
	for _, a := range s.answers {
		code := a.call.Code
		if before := latest[code]; before != nil && before.rule(0).text() == a.rule(0).text() {
			before.times++
			continue
		}
		next := &series{a, 1}
		all, latest[code], last[a.match()] = append(all, next), next, next
		if shapes[code] == nil {
			shapes[code] = map[string]bool{}
		}
		shapes[code][a.shape()] = true
	}
	for _, each := range all {
		if code := each.call.Code; latest[code] == each || last[each.match()] == each && len(shapes[code]) == 1 {
			each.times = 0
		}
		rules = append(rules, each.rule(each.times))
	}
	return rules
}

// match is the same for answers that match the same calls.
func (a *answer) match() string { return fmt.Sprint(a.call.Code, " ", a.pattern.text()) }

// shape is the same for answers whose patterns name the same arguments.
func (a *answer) shape() string {
	if a.pattern == nil {
		return ""
	}
	shape := "pattern"
	for _, k := range a.pattern.keys {
		shape += " " + k.name
	}
	return shape
}

// rule takes 0 for no limit.
func (a *answer) rule(times int) *node {
	rule, patternKey := mappingOf("code", numberNode(int(a.call.Code))), "request"
	if a.method != nil {
		rule, patternKey = mappingOf("method", textNode(a.method.Name)), "args"
	}
	if a.pattern != nil {
		rule.set(patternKey, a.pattern)
	}
	if times > 0 {
		rule.set("times", numberNode(times))
	}
	if len(a.calls) > 0 {
		rule.set("call", &node{kind: list, items: a.calls})
	}
	rule.keys, rule.items = append(rule.keys, a.outcome.keys...), append(rule.items, a.outcome.items...)
	return rule
}

func textNode(text string) *node { return &node{scalar: text} }
func numberNode(n int) *node     { return &node{scalar: json.Number(fmt.Sprint(n))} }

func mappingOf(name string, value *node) *node {
	n := &node{kind: mapping}
	n.set(name, value)
	return n
}

func (n *node) set(name string, value *node) { n.add(key{name: name}, value) }

func (n *node) remove(name string) {
	if i := n.index(name); i >= 0 {
		n.keys, n.items = slices.Delete(n.keys, i, i+1), slices.Delete(n.items, i, i+1)
	}
}

// text returns JSON to compare nodes by. The node may be nil.
func (n *node) text() string {
	if n == nil {
		return ""
	}
	text, _ := json.Marshal(n.value()) // It holds nothing but JSON's values.
	return string(text)
}

func block(keysAndValues ...*yaml.Node) *yaml.Node {
	return &yaml.Node{Kind: yaml.MappingNode, Content: keysAndValues}
}

// yaml returns the node in the style that keeps it on one line.
func (n *node) yaml() *yaml.Node {
	if n.kind == scalar {
		text, isText := n.scalar.(string)
		if !isText {
			return &yaml.Node{Kind: yaml.ScalarNode, Value: n.text()}
		}
		y := &yaml.Node{Kind: yaml.ScalarNode, Tag: "!!str", Value: text}
		if !plainWord.MatchString(text) {
			y.Style = yaml.DoubleQuotedStyle
		}
		return y
	}
	y := &yaml.Node{Kind: yaml.SequenceNode, Style: yaml.FlowStyle}
	if n.kind == mapping {
		y.Kind = yaml.MappingNode
	}
	for i, item := range n.items {
		if n.kind == mapping {
			y.Content = append(y.Content, textNode(n.keys[i].name).yaml())
		}
		y.Content = append(y.Content, item.yaml())
	}
	return y
}

// plainWord is text that needs no quotes, unless the library knows better.
var plainWord = regexp.MustCompile(`^[A-Za-z_][\w./-]*$`)
