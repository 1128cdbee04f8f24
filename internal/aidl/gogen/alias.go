package gogen

import "github.com/binderfuse/binderfuse/internal/aidl"

// aliases offers d from a package whose definitions are in a shared home, under
// the very names that it would have had without one.
func (p *printer) aliases(d *aidl.Decl) {
	params, args := p.generic()
	original := func(node *aidl.Node, r role) string {
		return p.qualified(p.pkg.home.importPath, p.pkg.home.nameOf(node, r))
	}
	if d.Kind == aidl.Interface {
		p.interfaceComment(d)
	} else {
		p.typeComment(d)
	}
	p.line("type %s%s = %s%s", p.own(d, itself), params, original(&d.Node, itself), args)
	p.consts(d, func(c *aidl.Const) string { return "= " + original(&c.Node, itself) })
	if p.needsConstructor(d) {
		p.constructorComment(d)
		p.line("func %s%s() %s%s {", p.own(d, constructor), params, p.own(d, itself), args)
		p.line("return %s%s()\n}", original(&d.Node, constructor), args)
	}
	switch d.Kind {
	case aidl.Union:
		for _, f := range d.Fields {
			p.beginVariant(d, f)
			p.line("return %s%s(v)\n}", original(&f.Node, constructor), args)
		}
	case aidl.Interface:
		for _, r := range []role{server, stub, unimplemented} {
			p.roleComment(d, r)
			p.line("type %s = %s", p.own(d, r), original(&d.Node, r))
		}
		p.identity(d, func(r role) string { return original(&d.Node, r) })
		p.beginCast(d)
		p.line("return %s(b)\n}", original(&d.Node, cast))
		p.beginNewStub(d)
		p.line("return %s(server, options...)\n}", original(&d.Node, newStub))
	}
}
