package gogen

import (
	"cmp"
	"slices"
	"strings"

	"github.com/binderfuse/binderfuse/internal/aidl"
)

func (p *printer) beginCast(d *aidl.Decl) {
	p.roleComment(d, cast)
	p.line("func %s(b %s) %s {", p.own(d, cast), p.lib("Binder"), p.own(d, itself))
}

func (p *printer) proxy(d *aidl.Decl, methods []method) {
	name := p.own(d, proxy)
	p.beginCast(d)
	p.line("if b == nil {\nreturn nil\n}")
	p.line("if stub, ok := %s(b).(*%s); ok {\nreturn stub\n}", p.rt("Stub"), p.own(d, stub))
	p.line("return %s{b}\n}", name)

	p.line("\ntype %s struct{ binder %s }", name, p.lib("Binder"))
	p.line("\nfunc (p %s) AsBinder() %s { return p.binder }", name, p.lib("Binder"))
	for _, m := range methods {
		if m.unknown != "" {
			p.line("")
			p.failingMethod(name, d, m)
			continue
		}
		p.line("\nfunc (p %s) %s {", name, p.signature(m, true))
		p.line("data := %s(p.binder, %s)", p.lib("NewRequest"), p.own(d, descriptor))
		p.writeRequest(m)
		p.callAndReadReply(d, m)
		p.line("}")
	}
}

func (p *printer) writeRequest(m method) {
	for i, arg := range m.Args {
		switch t, name := arg.Type, m.args[i]; {
		case arg.Direction == aidl.In:
			p.line("%s", p.write("data", name, t))
		case arg.Direction == aidl.InOut:
			p.line("%s", p.write("data", "*"+name, t))
		case t.Kind == aidl.Array && t.Nullable:
			p.line("%s(data, *%s)", p.rt("WriteNullableOutArray"), name)
		case t.Kind == aidl.Array:
			p.line("%s(data, *%s)", p.rt("WriteOutArray"), name)
		}
	}
}

func (p *printer) callAndReadReply(d *aidl.Decl, m method) {
	var flags []string
	if m.Oneway {
		flags = append(flags, p.lib("FlagOneway"))
	}
	if d.Sensitive() {
		flags = append(flags, p.lib("FlagClearBuffer"))
	}
	call := p.lib("Call") + "(ctx, p.binder, " + m.code + ", data, " + cmp.Or(strings.Join(flags, "|"), "0") + ")"
	switch {
	case m.Oneway:
		p.line("_, err := %s\nreturn err", call)
		return
	case m.void() && !slices.ContainsFunc(m.Args, comesBack):
		p.line("reply, err := %s\nreply.Release()\nreturn err", call)
		return
	}
	p.line("reply, err := %s\nif err != nil {\nreturn %s\n}\ndefer reply.Release()", call, m.returning("err"))
	if !m.void() {
		p.line("%s", p.read("reply", "result", m.Result))
	}
	for i, arg := range m.Args {
		if comesBack(arg) {
			p.line("%s", p.read("reply", "*"+m.args[i], arg.Type))
		}
	}
	p.line("return %s", m.returning("reply.Finish()"))
}

func comesBack(arg *aidl.Arg) bool { return arg.Direction&aidl.Out != 0 }
