package mock

import (
	"fmt"
	"slices"
	"strconv"

	"github.com/binderfuse/binderfuse/internal/aidl/dynamic"
)

// A place is where a mock was defined: a line of a file, or an argument.
type place struct {
	source string
	line   int // 0 for the source as a whole
}

func (p place) String() string {
	if p.line == 0 {
		return p.source
	}
	return fmt.Sprintf("%s:%d", p.source, p.line)
}

// A mistake is something wrong in a mock file.
type mistake struct {
	place place
	cause string
}

func (m mistake) Error() string { return m.place.String() + ": " + m.cause }

func (p place) mistakef(format string, args ...any) error {
	return mistake{p, fmt.Sprintf(format, args...)}
}

// nodeKind is the shape of a node.
type nodeKind int

const (
	scalar nodeKind = iota
	list
	mapping
)

// A node is a value of a YAML or JSON text that knows its place. An alias is
// the very node that it refers to.
type node struct {
	place
	kind   nodeKind
	scalar dynamic.Value
	items  []*node // a list's elements, or a mapping's values
	keys   []key   // a mapping's, one for each item
}

type key struct {
	place
	name string
}

// index returns the position of the item that has a key or an index, or -1.
func (n *node) index(step string) int {
	if n.kind == mapping {
		return slices.IndexFunc(n.keys, func(k key) bool { return k.name == step })
	}
	if i, err := strconv.Atoi(step); err == nil && i >= 0 && i < len(n.items) {
		return i
	}
	return -1
}

// get returns the item that has a key or an index, or nil.
func (n *node) get(step string) *node {
	if i := n.index(step); i >= 0 {
		return n.items[i]
	}
	return nil
}

// add appends a member to a mapping.
func (n *node) add(k key, value *node) {
	n.keys, n.items = append(n.keys, k), append(n.items, value)
}

// checkKeys refuses a repeated key in a mapping.
func (n *node) checkKeys() error {
	seen := make(map[string]key, len(n.keys))
	for _, k := range n.keys {
		if first, repeated := seen[k.name]; repeated {
			return k.mistakef("the key %.60q is repeated; line %d has it too", k.name, first.line)
		}
		seen[k.name] = k
	}
	return nil
}

// value returns the node as JSON would have been parsed.
func (n *node) value() dynamic.Value {
	switch n.kind {
	case list:
		elements := make([]dynamic.Value, len(n.items))
		for i, item := range n.items {
			elements[i] = item.value()
		}
		return elements
	case mapping:
		members := make(map[string]dynamic.Value, len(n.items))
		for i, item := range n.items {
			members[n.keys[i].name] = item.value()
		}
		return members
	}
	return n.scalar
}

// blame turns an encoder's error about n's value into a mistake at the deepest
// place that the error's path reaches.
func (n *node) blame(err error) error {
	if err == nil {
		return nil
	}
	where := n.place
	for _, step := range dynamic.PathOf(err) {
		i := n.index(step)
		if i < 0 {
			break
		}
		where = n.items[i].place
		if n.kind == mapping {
			where = n.keys[i].place
		}
		n = n.items[i]
	}
	return where.mistakef("%v", err)
}
