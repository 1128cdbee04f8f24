package trace

import (
	"bytes"
	"encoding/json"
	"slices"

	"github.com/binderfuse/binderfuse/internal/inspect/wire"
)

// The members of a JSON object have no order, and tools such as jq -S sort
// them. Arguments do have one, so an event lists their names in an array.

// A Member is one name and value of a JSON object.
type Member struct {
	Name  string
	Value json.RawMessage
}

// Members lists a JSON object's members as they are written. Any other JSON has none.
func Members(object []byte) (members []Member) {
	decoder := json.NewDecoder(bytes.NewReader(object))
	if opening, _ := decoder.Token(); opening != json.Delim('{') {
		return nil
	}
	for decoder.More() {
		var member Member
		name, err := decoder.Token()
		if err != nil || decoder.Decode(&member.Value) != nil {
			break
		}
		member.Name, _ = name.(string)
		members = append(members, member)
	}
	return members
}

// orderOf returns the names of an object's members, if it has more than one.
func orderOf(object []byte) (names []string) {
	if !bytes.ContainsRune(object, ',') {
		return nil
	}
	for _, member := range Members(object) {
		names = append(names, member.Name)
	}
	if len(names) < 2 {
		return nil
	}
	return names
}

// values returns the place of a call's arguments, or else of a reply's results.
func (e *Event) values() *json.RawMessage {
	if e.Type == Call {
		return &e.Args
	}
	return &e.Result
}

// restoreOrder puts the values of an event that was read from line back in
// their order. Early releases did not write Order. Their lines are trusted
// while the other members stand as they were written, and else marked Unordered.
func (e *Event) restoreOrder(line []byte) {
	values := e.values()
	switch found := orderOf(*values); {
	case found == nil || slices.Equal(found, e.Order):
	case len(e.Order) > 0:
		*values = sortedBy(e.Order, *values)
	case !e.Unordered:
		e.Unordered = !sameOrder(orderOf(line), orderOf(e.AppendJSON(nil)))
	}
}

// sortedBy rewrites an object. Members that the order lacks come last.
func sortedBy(order []string, object []byte) []byte {
	ranks := map[string]int{}
	for i, name := range order {
		ranks[name] = i - len(order)
	}
	members := Members(object)
	slices.SortStableFunc(members, func(a, b Member) int { return ranks[a.Name] - ranks[b.Name] })
	sorted, separator := []byte(nil), byte('{')
	for _, member := range members {
		sorted = append(wire.AppendJSON(append(sorted, separator), member.Name), ':')
		sorted, separator = append(sorted, member.Value...), ','
	}
	return append(sorted, '}')
}

// sameOrder reports whether the names that two lists share stand in one order.
func sameOrder(a, b []string) bool {
	only := func(names, others []string) []string {
		return slices.DeleteFunc(slices.Clone(names), func(name string) bool { return !slices.Contains(others, name) })
	}
	return slices.Equal(only(a, b), only(b, a))
}
