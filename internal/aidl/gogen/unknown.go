package gogen

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"

	"github.com/binderfuse/binderfuse/internal/aidl"
)

// unknown reports whether nothing says how t is sent.
func (g *generator) unknown(t *aidl.Type) bool {
	opaque := t.Kind == aidl.Unstructured || t.Kind == aidl.JavaOnly || t.Kind == aidl.Missing
	return opaque && !g.mapped(t) && t.SDK() == aidl.NotSDK
}

// unknownIn returns those of types, or of their elements, that are unknown.
func (g *generator) unknownIn(types ...*aidl.Type) (unknown []*aidl.Type) {
	for _, t := range types {
		for t.Elem != nil {
			t = t.Elem
		}
		if g.unknown(t) {
			unknown = append(unknown, t)
		}
	}
	return unknown
}

func methodTypes(m *aidl.Method) []*aidl.Type {
	types := []*aidl.Type{m.Result}
	for _, arg := range m.Args {
		types = append(types, arg.Type)
	}
	return types
}

func unknownName(t *aidl.Type) string {
	if t.Decl != nil {
		return t.Decl.FullName()
	}
	return t.String()
}

func whyUnknown(t *aidl.Type) string {
	switch name := unknownName(t); {
	case t.Kind == aidl.Missing:
		return fmt.Sprintf("cannot find the file of %s: name its directory with -I", name)
	case t.Kind == aidl.Unstructured:
		return fmt.Sprintf("%s has no body: name its Go type with --type %[1]s=IMPORT/PATH.TYPE", name)
	case name == "?":
		return "the type arguments are left out"
	default:
		return name + " has a format that only Java knows: use List<T> or Map<String, V>"
	}
}

// unknownCoder serves a field. Only a parcelable is sure to have a word that
// says whether it is null, and then the rest of its format does not matter.
func (p *printer) unknownCoder(verb string, t *aidl.Type) coder {
	name := "FailUnknown"
	switch {
	case t.Kind == aidl.Unstructured && verb == "Read":
		name = "ReadUnknown"
	case t.Kind == aidl.Unstructured && t.Nullable:
		name = "WriteNullableUnknown"
	case verb == "Write":
		name = "WriteUnknown"
	}
	return coder{function: p.rt(name), extra: strconv.Quote(unknownName(t))}
}

func (p *printer) unknownError(d *aidl.Decl, m method) string {
	return fmt.Sprintf("%s(%q, %q)", p.rt("UnknownMethodFormat"), d.Name+"."+m.Name, m.unknown)
}

func (p *printer) failingMethod(receiver string, d *aidl.Decl, m method) {
	p.line("func (%s) %s {\nreturn %s\n}", receiver, p.signature(m, true), m.returning(p.unknownError(d, m)))
}

// Gaps counts what the generated code cannot send, for want of a type's format.
type Gaps struct {
	methods, allMethods, fields int
	// These count the uses of each type, by its name.
	unknown, missing map[string]int
}

func (g *generator) gaps() Gaps {
	gaps := Gaps{unknown: map[string]int{}, missing: map[string]int{}}
	count := func(total *int, types ...*aidl.Type) {
		unknown := g.unknownIn(types...)
		*total += min(1, len(unknown))
		for _, t := range unknown {
			if t.Kind == aidl.Missing {
				gaps.missing[unknownName(t)]++
			} else {
				gaps.unknown[unknownName(t)]++
			}
		}
	}
	for _, d := range g.set.Decls() {
		gaps.allMethods += len(d.Methods)
		for _, m := range d.Methods {
			count(&gaps.methods, methodTypes(m)...)
		}
		for _, f := range d.Fields {
			count(&gaps.fields, f.Type)
		}
	}
	return gaps
}

// String returns a summary of a few lines, or "" if there are no gaps.
func (g Gaps) String() string {
	var affected []string
	if g.methods > 0 {
		affected = append(affected, fmt.Sprintf("%d of %s", g.methods, counted(g.allMethods, "method")))
	}
	if g.fields > 0 {
		affected = append(affected, counted(g.fields, "field"))
	}
	if affected == nil {
		return ""
	}
	text := "warning: " + strings.Join(affected, " and ") + " will fail when used; --strict lists each place\n"
	if len(g.unknown) > 0 {
		text += "  format unknown (--type gives a parcelable its Go type): " + mostUsed(g.unknown) + "\n"
	}
	if len(g.missing) > 0 {
		text += "  file not found (-I names a directory): " + mostUsed(g.missing) + "\n"
	}
	return text
}

func counted(n int, noun string) string {
	if n != 1 {
		noun += "s"
	}
	return fmt.Sprint(n, " ", noun)
}

func mostUsed(uses map[string]int) string {
	const shown = 5
	names := slices.SortedFunc(maps.Keys(uses), func(a, b string) int { return cmp.Or(uses[b]-uses[a], cmp.Compare(a, b)) })
	if len(names) <= shown {
		return strings.Join(names, ", ")
	}
	return fmt.Sprintf("%s and %d more", strings.Join(names[:shown], ", "), len(names)-shown)
}
