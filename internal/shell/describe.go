package shell

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/binderfuse/binderfuse/internal/aidl"
)

// A description is an interface, and the declared types that its methods use.
type description struct {
	Interface string            `json:"interface"`
	Methods   []describedMethod `json:"methods"`
	Types     []describedType   `json:"types"`
}

type describedMethod struct {
	Code    uint32   `json:"code"`
	Name    string   `json:"name"`
	Oneway  bool     `json:"oneway,omitempty"`
	Returns string   `json:"returns"`
	Args    []member `json:"args"`
}

type describedType struct {
	Kind        string            `json:"kind"`
	Name        string            `json:"name"`
	Fields      []member          `json:"fields,omitempty"`
	Enumerators []enumerator      `json:"enumerators,omitempty"`
	Methods     []describedMethod `json:"methods,omitempty"`
}

// A member is an argument or a field.
type member struct {
	Name      string `json:"name"`
	Type      string `json:"type"`
	Direction string `json:"direction,omitempty"`
}

type enumerator struct {
	Name  string `json:"name"`
	Value int64  `json:"value"`
}

// InterfaceOf returns the interface of a running service. mistakes are those of
// the set's files.
func (t Tool) InterfaceOf(ctx context.Context, set *aidl.Set, mistakes error, name string) (*aidl.Decl, error) {
	service, iface, err := t.typedTarget(ctx, set, mistakes, name)
	if err == nil {
		service.Release()
	}
	return iface, err
}

// Describe prints an interface's methods, and then the types that they use.
func Describe(w io.Writer, iface *aidl.Decl, asJSON bool) error {
	d := description{Interface: iface.Descriptor, Methods: describeMethods(iface), Types: []describedType{}}
	for _, used := range usedTypes(iface) {
		d.Types = append(d.Types, describeType(used))
	}
	if asJSON {
		encoder := json.NewEncoder(w)
		encoder.SetIndent("", "  ")
		return encoder.Encode(d)
	}
	blocks := []string{describedType{Kind: "interface", Name: d.Interface, Methods: d.Methods}.String()}
	for _, used := range d.Types {
		blocks = append(blocks, used.String())
	}
	_, err := io.WriteString(w, strings.Join(blocks, "\n"))
	return err
}

// usedTypes returns what an interface's values are made of, in the order of
// first use. Another interface is among them, but not what that uses in turn.
func usedTypes(iface *aidl.Decl) []*aidl.Decl {
	found := []*aidl.Decl{iface}
	for i := 0; i < len(found); i++ {
		if i > 0 && found[i].Kind == aidl.Interface {
			continue
		}
		for _, t := range found[i].Types() {
			t.Walk(func(t *aidl.Type) {
				if t.Decl != nil && kindWords[t.Decl.Kind] != "" && !slices.Contains(found, t.Decl) {
					found = append(found, t.Decl)
				}
			})
		}
	}
	return found[1:]
}

// kindWords has the kinds of declaration that have members to show.
var kindWords = map[aidl.Kind]string{aidl.Interface: "interface", aidl.Parcelable: "parcelable", aidl.Union: "union", aidl.Enum: "enum"}

func describeType(d *aidl.Decl) describedType {
	described := describedType{Kind: kindWords[d.Kind], Name: d.FullName(), Methods: describeMethods(d)}
	for _, f := range d.Fields {
		described.Fields = append(described.Fields, member{Name: f.Name, Type: spell(f.Type)})
	}
	if d.Kind == aidl.Enum {
		for _, c := range d.Consts {
			described.Enumerators = append(described.Enumerators, enumerator{c.Name, c.Value.Int})
		}
	}
	return described
}

func describeMethods(iface *aidl.Decl) []describedMethod {
	methods := []describedMethod{}
	for _, m := range iface.Methods {
		described := describedMethod{Code: m.Code, Name: m.Name, Oneway: m.Oneway, Returns: spell(m.Result), Args: []member{}}
		for _, arg := range m.Args {
			described.Args = append(described.Args, member{arg.Name, spell(arg.Type), arg.Direction.String()})
		}
		methods = append(methods, described)
	}
	slices.SortStableFunc(methods, func(a, b describedMethod) int { return cmp.Compare(a.Code, b.Code) })
	return methods
}

func spell(t *aidl.Type) string {
	if t.Nullable {
		return "@nullable " + t.String()
	}
	return t.String()
}

func (d describedType) String() string {
	var text strings.Builder
	fmt.Fprintln(&text, d.Kind, Escape(d.Name))
	for _, m := range d.Methods {
		fmt.Fprintf(&text, "%4d  %s\n", m.Code, m)
	}
	for _, f := range d.Fields {
		fmt.Fprintf(&text, "      %s\n", f)
	}
	for _, e := range d.Enumerators {
		fmt.Fprintf(&text, "      %s = %d\n", e.Name, e.Value)
	}
	return text.String()
}

func (m describedMethod) String() string {
	args := make([]string, len(m.Args))
	for i, arg := range m.Args {
		args[i] = arg.String()
	}
	signature := fmt.Sprintf("%s %s(%s)", m.Returns, m.Name, strings.Join(args, ", "))
	if m.Oneway {
		return "oneway " + signature
	}
	return signature
}

func (m member) String() string {
	if m.Direction == "" || m.Direction == aidl.In.String() {
		return m.Type + " " + m.Name
	}
	return m.Direction + " " + m.Type + " " + m.Name
}
