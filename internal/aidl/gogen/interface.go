package gogen

import (
	"fmt"
	"go/token"
	"slices"
	"strings"

	"github.com/binderfuse/binderfuse/internal/aidl"
)

// method is an AIDL method with its Go names.
type method struct {
	*aidl.Method
	name, code string
	args       []string
	constant   string // what a version or hash method returns
	unknown    string // a type of its whose format is unknown, so that it can only fail
}

func (m method) void() bool { return m.Result.Kind == aidl.Void }

// methods returns those of d, and those that versioning adds.
func (p *printer) methods(d *aidl.Decl) (own, meta []method) {
	members := newScope(slices.Concat(vetMethods, []string{"AsBinder", "GetInterfaceVersion", "GetInterfaceHash", p.own(d, server)})...)
	for _, m := range d.Methods {
		named := method{Method: m, name: members.claim(memberName(m.Name)), code: p.pkg.nameOf(&m.Node, code), args: p.argNames(m)}
		if unknown := p.unknownIn(methodTypes(m)...); len(unknown) > 0 {
			named.unknown = unknownName(unknown[0])
		}
		own = append(own, named)
	}
	if constant := p.own(d, version); constant != "" {
		meta = append(meta, method{Method: aidl.GetVersion, name: "GetInterfaceVersion", code: p.lib("CodeInterfaceVersion"), constant: constant})
	}
	if constant := p.own(d, hash); constant != "" {
		meta = append(meta, method{Method: aidl.GetHash, name: "GetInterfaceHash", code: p.lib("CodeInterfaceHash"), constant: constant})
	}
	return own, meta
}

func (p *printer) argNames(m *aidl.Method) []string {
	taken := newScope("ctx", "data", "reply", "result", "err", "p", "s", "i")
	names := make([]string, len(m.Args))
	for i, arg := range m.Args {
		names[i] = taken.claimWith(unexported(memberName(arg.Name)), "Arg", func(name string) bool {
			return token.IsKeyword(name) || p.pkg.scope.has(name) || p.fileScope.has(name) && !slices.Contains(locals, name)
		})
	}
	return names
}

// signature returns the parameters and results of m. An argument that comes
// back is a pointer.
func (p *printer) signature(m method, namedResults bool) string {
	params := []string{"ctx " + p.qualified("context", "Context")}
	for i, arg := range m.Args {
		pointer := ""
		if arg.Direction&aidl.Out != 0 {
			pointer = "*"
		}
		params = append(params, m.args[i]+" "+pointer+p.goType(arg.Type))
	}
	results := "error"
	switch {
	case m.void():
	case namedResults:
		results = "(result " + p.goType(m.Result) + ", err error)"
	default:
		results = "(" + p.goType(m.Result) + ", error)"
	}
	return fmt.Sprintf("%s(%s) %s", m.name, strings.Join(params, ", "), results)
}

func (p *printer) iface(d *aidl.Decl) {
	own, meta := p.methods(d)
	p.interfaceComment(d)
	p.line("type %s interface {\n%s\n%s", p.own(d, itself), p.rt("Interface"), p.own(d, server))
	for _, m := range meta {
		p.line("\n// %s asks which [%s] the object was built with.\n%s", m.name, m.constant, p.signature(m, false))
	}
	var served []method
	for _, m := range own {
		if m.unknown == "" {
			served = append(served, m)
			continue
		}
		p.memberComment(1, m.Doc, m.name+" always fails: the format of "+m.unknown+" is unknown.")
		p.line("%s", p.signature(m, false))
	}
	p.line("}")

	p.roleComment(d, server)
	p.line("type %s interface%s", p.own(d, server), opening(len(served)))
	for i, m := range served {
		p.memberComment(i, m.Doc, onewayNote(m), permissionNote(&m.Node))
		p.line("%s", p.signature(m, false))
	}
	p.closing(len(served))

	p.identity(d, func(r role) string {
		return map[role]string{
			descriptor: fmt.Sprintf("%q", d.Descriptor), version: fmt.Sprint(d.File.Version), hash: fmt.Sprintf("%q", d.File.Hash),
		}[r]
	})
	p.consts(d, p.constValue)
	if len(own) > 0 {
		p.line("\nconst (")
		for _, m := range own {
			p.line("%s %s = %d", m.code, p.lib("Code"), m.Code)
		}
		p.line(")")
	}
	p.proxy(d, slices.Concat(own, meta))
	p.stub(d, own, meta)
	p.unimplemented(d, served)
}

func (p *printer) interfaceComment(d *aidl.Decl) {
	usage := fmt.Sprintf("Get one from a binder with [%s], or make one with [%s].", p.own(d, cast), p.own(d, newStub))
	p.typeComment(d, usage, permissionNote(&d.Node))
}

func onewayNote(m method) string {
	if !m.Oneway {
		return ""
	}
	return m.name + " is oneway: a caller in another process does not wait for it."
}

func permissionNote(node *aidl.Node) string {
	a := node.Annotation("EnforcePermission")
	if a == nil {
		return ""
	}
	return "The server must check the caller itself: generated code does not enforce " + strings.Join(a.Strings(), ", ") + "."
}

// roleComments take the symbol's name, and then that of the interface.
var roleComments = map[role]string{
	server:        "%s holds the methods of [%s], which a service implements.\nThey may be called from several goroutines at once.",
	descriptor:    "%s is the name of [%s] on the wire.",
	version:       "%s is the revision of [%s] that this code was generated from.",
	hash:          "%s identifies the source of [%s] that this code was generated from.",
	cast:          "%s returns the [%s] that b stands for, or nil for nil. That is the\nstub itself if it lives in this process, and otherwise a proxy.",
	stub:          "%s is an [%s] that lives in this process. Calling its methods\ncalls the server directly.",
	newStub:       "%s returns an [%s] that server implements. Each call makes a\nnew binder.",
	unimplemented: "%s answers every method of [%s] as a server that\nlacks it does. Embed it to implement only some.",
}

func (p *printer) roleComment(d *aidl.Decl, r role) {
	p.line("")
	p.comment(fmt.Sprintf(roleComments[r], p.own(d, r), p.own(d, itself)))
}

// identity writes the constants that say which interface d is.
func (p *printer) identity(d *aidl.Decl, value func(role) string) {
	for _, r := range []role{descriptor, version, hash} {
		if name := p.own(d, r); name != "" {
			p.roleComment(d, r)
			p.line("const %s = %s", name, value(r))
		}
	}
}

func (p *printer) unimplemented(d *aidl.Decl, methods []method) {
	name := p.own(d, unimplemented)
	p.roleComment(d, unimplemented)
	p.line("type %s struct{}", name)
	for _, m := range methods {
		p.line("\nfunc (%s) %s {\nreturn %s\n}", name, p.signature(m, true), m.returning(p.lib("ErrUnknownTransaction")))
	}
}

// returning returns the operands of a return statement.
func (m method) returning(err string) string {
	if m.void() {
		return err
	}
	return "result, " + err
}
