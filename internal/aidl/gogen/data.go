package gogen

import (
	"fmt"
	"slices"
	"strings"

	"github.com/binderfuse/binderfuse/internal/aidl"
)

// consts writes the constants of d. value returns what follows a name.
func (p *printer) consts(d *aidl.Decl, value func(*aidl.Const) string) {
	if len(d.Consts) == 0 {
		return
	}
	noun := "constants"
	if d.Kind == aidl.Enum {
		noun = "values"
	}
	p.line("\n// The %s of [%s].\nconst (", noun, p.own(d, itself))
	for i, c := range d.Consts {
		p.memberComment(i, c.Doc)
		p.line("%s %s", p.pkg.nameOf(&c.Node, itself), value(c))
	}
	p.line(")")
}

func (p *printer) constValue(c *aidl.Const) string {
	return p.goType(c.Type) + " = " + p.literal(c.Value, c.Type)
}

func (p *printer) enum(d *aidl.Decl) {
	name := p.own(d, itself)
	p.typeComment(d)
	p.line("type %s %s", name, basicTypes[d.Backing])
	p.consts(d, p.constValue)

	p.line("\n// String returns the name that v has in AIDL.")
	p.line("func (v %s) String() string {\nswitch v {", name)
	named := map[int64]bool{}
	for _, c := range d.Consts {
		if !named[c.Value.Int] {
			p.line("case %s:\nreturn %q", p.pkg.nameOf(&c.Node, itself), c.Name)
		}
		named[c.Value.Int] = true
	}
	p.line("}\nreturn %s(%q, v)\n}", p.qualified("fmt", "Sprintf"), name+"(%d)")
}

var parcelableMethods = []string{"WriteToParcel", "ReadFromParcel", "ParcelableName"}

func fieldNames(d *aidl.Decl, reserved ...string) []string {
	members := newScope(slices.Concat(parcelableMethods, reserved)...)
	names := make([]string, len(d.Fields))
	for i, f := range d.Fields {
		names[i] = members.claim(memberName(f.Name))
	}
	return names
}

func (p *printer) parcelable(d *aidl.Decl) {
	params, args := p.generic()
	self, fields := p.own(d, itself)+args, fieldNames(d)
	p.typeComment(d)
	p.line("type %s%s struct%s", p.own(d, itself), params, opening(len(fields)))
	for i, f := range d.Fields {
		p.memberComment(i, f.Doc)
		p.line("%s %s", fields[i], p.goType(f.Type))
	}
	p.closing(len(fields))
	p.consts(d, p.constValue)
	initial := p.constructor(d, fields)

	p.beginWrite(d, "v", self)
	p.line("start := p.BeginSized()")
	for i, f := range d.Fields {
		p.line("%s", p.write("p", "v."+fields[i], f.Type))
	}
	p.line("p.EndSized(start)\n}")

	p.beginRead("v", self)
	p.line("*v = %s\nend := p.EnterSized()", initial)
	for i, f := range d.Fields {
		p.line("if p.Before(end) {\n%s\n}", p.read("p", "v."+fields[i], f.Type))
	}
	p.line("p.LeaveSized(end)\n}")
}

// opening and closing put an empty body on one line.
func opening(members int) string {
	if members == 0 {
		return "{}"
	}
	return " {"
}

func (p *printer) closing(members int) {
	if members > 0 {
		p.line("}")
	}
}

// constructor writes one if d needs it, and returns the expression for a new d.
func (p *printer) constructor(d *aidl.Decl, fields []string) string {
	params, args := p.generic()
	self := p.own(d, itself) + args
	if !p.needsConstructor(d) {
		return self + "{}"
	}
	p.constructorComment(d)
	p.line("func %s%s() %s {\nreturn %[3]s{", p.own(d, constructor), params, self)
	for i, f := range liveFields(d) {
		if f.Default != nil {
			p.line("%s: %s,", fields[i], p.literal(*f.Default, f.Type))
		} else if value := p.defaultOf(f.Type); value != "" {
			p.line("%s: %s,", fields[i], value)
		}
	}
	p.line("}\n}")
	return p.own(d, constructor) + args + "()"
}

func (p *printer) constructorComment(d *aidl.Decl) {
	p.line("\n// %s returns a value with the defaults that the AIDL gives.", p.own(d, constructor))
}

func (p *printer) beginWrite(d *aidl.Decl, receiver, self string) {
	p.line("\n// ParcelableName implements [%s].", p.lib("NamedParcelable"))
	p.line("func (*%s) ParcelableName() string { return %q }", self, d.FullName())
	p.line("\n// WriteToParcel implements [%s].", p.lib("Parcelable"))
	p.line("func (%s *%s) WriteToParcel(p *%s) {", receiver, self, p.lib("Parcel"))
}

func (p *printer) beginRead(receiver, self string) {
	p.line("\n// ReadFromParcel implements [%s].", p.lib("Parcelable"))
	p.line("func (%s *%s) ReadFromParcel(p *%s) {", receiver, self, p.lib("Parcel"))
}

// union writes a struct with unexported fields, so that the tag cannot
// disagree with the field that is set.
func (p *printer) union(d *aidl.Decl) {
	params, args := p.generic()
	self, tagType := p.own(d, itself)+args, p.own(d.Tag, itself)
	getters := fieldNames(d, append([]string{"Tag", "String", "Equal"}, vetMethods...)...)
	fields, tags, private := make([]string, len(getters)), make([]string, len(getters)), newScope("tag")
	p.typeComment(d, "It holds one of its fields. The zero value holds the first.")
	p.line("type %s%s struct {\ntag %s\n", p.own(d, itself), params, tagType)
	for i, f := range d.Fields {
		fields[i], tags[i] = private.claim(unexported(getters[i])), p.pkg.nameOf(&d.Tag.Consts[i].Node, itself)
		p.line("%s %s", fields[i], p.goType(f.Type))
	}
	p.line("}")
	p.consts(d, p.constValue)
	p.constructor(d, fields)
	for i, f := range d.Fields {
		p.beginVariant(d, f)
		p.line("return %s{tag: %s, %s: v}\n}", self, tags[i], fields[i])
	}

	p.line("\n// Tag says which field u holds.\nfunc (u %s) Tag() %s { return u.tag }", self, tagType)
	for i, f := range d.Fields {
		p.line("")
		p.comment(fmt.Sprintf("%s returns the field %s, and whether u holds it.", getters[i], f.Name), f.Doc)
		p.line("func (u %s) %s() (%s, bool) {\nreturn u.%s, u.tag == %s\n}", self, getters[i], p.goType(f.Type), fields[i], tags[i])
	}
	p.line("\n// Equal reports whether u and other are deeply equal.")
	p.line("func (u %s) Equal(other %[1]s) bool { return %s(u, other) }", self, p.qualified("reflect", "DeepEqual"))
	p.line("\n// String prints the field that u holds.")
	p.line("func (u %s) String() string {\nreturn %s(u.tag, u.%s)\n}", self, p.rt("FormatUnion"), strings.Join(fields, ", u."))

	p.beginWrite(d, "u", self)
	p.line("p.WriteInt32(int32(u.tag))\nswitch u.tag {")
	for i, f := range d.Fields {
		p.line("case %s:\n%s", tags[i], p.write("p", "u."+fields[i], f.Type))
	}
	p.line("}\n}")

	p.beginRead("u", self)
	p.line("*u = %s{tag: %s[%s](p, %d)}\nswitch u.tag {", self, p.rt("ReadTag"), tagType, len(fields))
	for i, f := range d.Fields {
		p.line("case %s:\n%s", tags[i], p.read("p", "u."+fields[i], f.Type))
	}
	p.line("}\n}")
}

// beginVariant opens the function that makes a union hold f.
func (p *printer) beginVariant(d *aidl.Decl, f *aidl.Field) {
	params, args := p.generic()
	name := p.pkg.nameOf(&f.Node, constructor)
	p.line("\n// %s returns a union that holds the field %s.", name, f.Name)
	p.line("func %s%s(v %s) %s%s {", name, params, p.goType(f.Type), p.own(d, itself), args)
}
