package gogen

import (
	"slices"
	"strings"

	"github.com/binderfuse/binderfuse/internal/aidl"
)

func (p *printer) beginNewStub(d *aidl.Decl) {
	p.roleComment(d, newStub)
	p.line("func %s(server %s, options ...%s) *%s {", p.own(d, newStub), p.own(d, server), p.lib("ObjectOption"), p.own(d, stub))
}

func (p *printer) stub(d *aidl.Decl, own, meta []method) {
	name := p.own(d, stub)
	p.roleComment(d, stub)
	p.line("type %s struct {\n%s\nobject *%s\n}", name, p.own(d, server), p.lib("Object"))

	p.beginNewStub(d)
	if d.VINTF() {
		p.line("options = append([]%s{%s(%s)}, options...)", p.lib("ObjectOption"), p.lib("WithStability"), p.lib("StabilityVINTF"))
	}
	p.line("s := &%s{%s: server}", name, p.own(d, server))
	p.line("s.object = %s(%s, s, server, s.onTransact, options...)\nreturn s\n}", p.rt("NewObject"), p.own(d, descriptor))
	p.line("\n// AsBinder returns the object to register, or to pass to another process.")
	p.line("func (s *%s) AsBinder() %s { return s.object }", name, p.lib("Binder"))
	for _, m := range meta {
		p.line("\n// %s returns [%s].\nfunc (*%s) %s {\nreturn %[2]s, nil\n}", m.name, m.constant, name, p.signature(m, false))
	}

	for _, m := range own {
		if m.unknown != "" {
			p.line("\n// %s always fails: the format of %s is unknown.", m.name, m.unknown)
			p.failingMethod("*"+name, d, m)
		}
	}
	p.dispatch(d, slices.Concat(own, meta))
}

// dispatch writes the stub's side of each transaction.
func (p *printer) dispatch(d *aidl.Decl, methods []method) {
	name := p.own(d, stub)
	context, parcel := p.qualified("context", "Context"), p.lib("Parcel")
	p.line("\nfunc (s *%s) onTransact(ctx %s, code %s, data, reply *%s) error {", name, context, p.lib("Code"), parcel)
	if len(methods) > 0 {
		p.line("switch code {")
		for _, m := range methods {
			p.line("case %s:\nreturn s.serve%s(ctx, data, reply)", m.code, m.name)
		}
		p.line("}")
	}
	p.line("return %s\n}", p.lib("ErrUnknownTransaction"))
	for _, m := range methods {
		p.line("\nfunc (s *%s) serve%s(ctx %s, data, reply *%s) error {", name, m.name, context, parcel)
		p.line("data.EnforceInterface(%s)", p.own(d, descriptor))
		if m.unknown == "" {
			p.readRequest(m)
			p.callAndWriteReply(m)
		} else {
			p.line("if err := data.Err(); err != nil {\nreturn err\n}\nreturn %s", p.unknownError(d, m))
		}
		p.line("}")
	}
}

func (p *printer) readRequest(m method) {
	for i, arg := range m.Args {
		switch t, name := arg.Type, m.args[i]; {
		case arg.Direction&aidl.In != 0:
			p.line("%s", p.readNew("data", name, t))
		case t.Kind == aidl.Array:
			p.readOutArray(name, t)
		case t.Kind == aidl.Map && !t.Nullable, p.sdk(t) == aidl.Bundle, p.sdk(t) == aidl.PersistableBundle:
			p.line("%s := %s{}", name, p.goType(t))
		case p.typeHasDefaults(t):
			p.line("%s := %s", name, p.defaultOf(t))
		default:
			p.line("var %s %s", name, p.goType(t))
		}
	}
	if len(m.Args) > 0 { // as on Android, a method without arguments ignores extra bytes
		p.line("data.EnforceNoDataAvail()")
	}
	p.line("if err := data.Finish(); err != nil {\nreturn err\n}")
}

func (p *printer) readOutArray(name string, t *aidl.Type) {
	read := p.rt
	if t.Nullable {
		read = p.lib
	}
	p.line("%s := %s[%s](data)", name, read("ReadOutArray"), p.elemType(t))
	if p.typeHasDefaults(t.Elem) {
		p.line("%s", p.fillDefaults(name, t))
	}
}

func (p *printer) callAndWriteReply(m method) {
	args := []string{"ctx"}
	for i, arg := range m.Args {
		if comesBack(arg) {
			args = append(args, "&"+m.args[i])
		} else {
			args = append(args, m.args[i])
		}
	}
	call := "s." + m.name + "(" + strings.Join(args, ", ") + ")"
	switch {
	case m.Oneway:
		p.line("return %s", call)
		return
	case m.void():
		p.line("if err := %s; err != nil {\nreturn err\n}\nreply.WriteNoException()", call)
	default:
		p.line("result, err := %s\nif err != nil {\nreturn err\n}\nreply.WriteNoException()", call)
		p.line("%s", p.write("reply", "result", m.Result))
	}
	for i, arg := range m.Args {
		if comesBack(arg) {
			p.line("%s", p.write("reply", m.args[i], arg.Type))
		}
	}
	p.line("return reply.Err()")
}
