package aidl

import (
	"cmp"
	"strings"
)

var declKinds = map[string]Kind{"interface": Interface, "parcelable": Parcelable, "union": Union, "enum": Enum}

func (p *parser) atDecl() bool { return declKinds[p.tok.text] != Invalid }

// parsePreamble parses what may stand before any declaration or member.
func (p *parser) parsePreamble() (node Node, oneway bool) {
	node.Doc = p.tok.doc
	node.Annotations = p.parseAnnotations()
	node.Doc = cmp.Or(node.Doc, p.tok.doc)
	oneway = p.accept("oneway")
	if oneway {
		node.Annotations = append(node.Annotations, p.parseAnnotations()...)
	}
	return node, oneway
}

func (p *parser) parseName(node *Node, what string) {
	p.count()
	node.Pos = p.tok.pos
	node.Name = p.identifier(what)
}

func (p *parser) parseDecl(parent *Decl, node Node, oneway bool) {
	defer p.descend()()
	p.count()
	d := &Decl{Node: node, Kind: declKinds[p.advance().text], File: p.file, Parent: parent, oneway: oneway}
	d.Pos = p.tok.pos
	d.Name = p.dottedName("a name for the " + d.Kind.String())
	if parent == nil {
		p.file.Decls = append(p.file.Decls, d)
	} else {
		parent.Nested = append(parent.Nested, d)
	}
	if oneway && d.Kind != Interface {
		p.report(d.Pos, "only an interface or a method can be oneway")
	}
	if (d.Kind == Parcelable || d.Kind == Union) && p.accept("<") {
		p.list(">", func() {
			p.count()
			d.TypeParams = append(d.TypeParams, p.identifier("a type parameter"))
		})
	}
	if !p.at("{") && p.parseBodiless(d) {
		return
	}
	if strings.Contains(d.Name, ".") && !p.listing {
		p.report(d.Pos, "the name of a type with a body cannot have dots")
	}
	p.expect("{")
	if d.Kind == Enum {
		p.parseEnumerators(d)
		return
	}
	for !p.at("}") && p.tok.kind != tokenEOF {
		p.member(func() { p.parseMember(d) })
	}
	p.expect("}")
}

// parseBodiless finishes the declaration of a type that is defined elsewhere.
func (p *parser) parseBodiless(d *Decl) bool {
	for d.Kind == Parcelable && (p.accept("cpp_header") || p.accept("ndk_header") || p.accept("rust_type")) {
		if p.tok.kind != tokenString {
			p.unexpected("a string")
		}
		p.advance()
	}
	switch {
	case d.Kind == Parcelable && p.accept(";"):
		d.Kind = Unstructured
	case d.Kind == Interface && p.accept(";"):
		d.Kind = Binder
	default:
		return false
	}
	return true
}

func (p *parser) parseEnumerators(d *Decl) {
	for !p.at("}") && p.tok.kind != tokenEOF {
		if try[abandonMember](func() { p.parseEnumerator(d) }) {
			continue
		}
		for !p.accept(",") && !p.at("}") && p.tok.kind != tokenEOF {
			p.advance()
		}
	}
	p.expect("}")
}

func (p *parser) parseEnumerator(d *Decl) {
	c := &Const{Node: Node{Doc: p.tok.doc}, Owner: d}
	p.parseName(&c.Node, "an enumerator")
	if p.accept("=") {
		c.expr = p.parseExpr()
	}
	d.Consts = append(d.Consts, c)
	if !p.at("}") && !p.accept(",") {
		p.unexpected(`"," or "}"`)
	}
	c.Doc = cmp.Or(c.Doc, p.tok.aside)
}

func (p *parser) parseMember(d *Decl) {
	if p.accept(";") {
		return
	}
	start := p.tok.pos
	node, oneway := p.parsePreamble()
	switch {
	case p.atDecl():
		p.parseDecl(d, node, oneway)
		return
	case p.accept("const"):
		p.parseConst(d, node)
	case d.Kind == Interface:
		p.parseMethod(d, node, oneway)
		return
	default:
		p.parseField(d, node)
	}
	if oneway {
		p.report(start, "only an interface or a method can be oneway")
	}
}

// parseTyped parses a type and a name. Annotations before them may be about
// either, so both get them.
func (p *parser) parseTyped(node *Node, what string) *Type {
	t := p.parseType(node.Annotations)
	node.Annotations = t.annotations
	p.parseName(node, what)
	return t
}

func (p *parser) parseConst(d *Decl, node Node) {
	c := &Const{Node: node, Owner: d}
	c.Type = p.parseTyped(&c.Node, "a name for the constant")
	p.expect("=")
	c.expr = p.parseExpr()
	d.Consts = append(d.Consts, c)
	p.endMember(&c.Node)
}

func (p *parser) parseField(d *Decl, node Node) {
	f := &Field{Node: node}
	f.Type = p.parseTyped(&f.Node, "a name for the field")
	if p.accept("=") {
		f.expr = p.parseExpr()
	}
	d.Fields = append(d.Fields, f)
	p.endMember(&f.Node)
}

func (p *parser) parseMethod(d *Decl, node Node, oneway bool) {
	m := &Method{Node: node, Oneway: oneway || d.oneway}
	m.Result = p.parseTyped(&m.Node, "a name for the method")
	p.expect("(")
	p.list(")", func() { m.Args = append(m.Args, p.parseArg()) })
	if p.accept("=") {
		m.id = p.parseExpr()
	}
	d.Methods = append(d.Methods, m)
	p.endMember(&m.Node)
}

func (p *parser) parseArg() *Arg {
	arg := &Arg{Direction: In}
	arg.Annotations = p.parseAnnotations()
	for _, direction := range []Direction{In, Out, InOut} {
		if !arg.directed && p.accept(direction.String()) {
			arg.Direction, arg.directed = direction, true
		}
	}
	arg.Type = p.parseTyped(&arg.Node, "a name for the argument")
	return arg
}

func (p *parser) parseType(annotations []*Annotation) *Type {
	defer p.descend()()
	annotations = append(annotations, p.parseAnnotations()...)
	t := &Type{Pos: p.tok.pos}
	t.name = p.dottedName("a type")
	if p.accept("<") {
		p.list(">", func() { t.Args = append(t.Args, p.parseType(nil)) })
	}
	// The first dimension is the outermost: int[2][3] is two of int[3].
	for slot, depth := &t, p.depth; p.accept("["); depth++ {
		p.limitNesting(depth)
		array := &Type{Kind: Array, Pos: t.Pos, Elem: *slot}
		if !p.at("]") {
			array.Kind, array.length = FixedArray, p.parseExpr()
		}
		p.expect("]")
		*slot, slot = array, &array.Elem
	}
	t.annotations = annotations
	return t
}

func (p *parser) parseAnnotations() []*Annotation {
	var annotations []*Annotation
	for p.tok.kind == tokenAnnotation {
		t := p.advance()
		a := &Annotation{Name: t.text[1:], Pos: t.pos}
		if p.accept("(") {
			p.list(")", func() { a.params = append(a.params, p.parseAnnotationParam()) })
		}
		annotations = append(annotations, a)
	}
	return annotations
}

func (p *parser) parseAnnotationParam() annotationParam {
	e := p.parseExpr()
	if e.op == opName && p.accept("=") {
		return annotationParam{e.name, p.parseExpr()}
	}
	return annotationParam{"value", e}
}
