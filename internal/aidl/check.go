package aidl

import (
	"slices"
)

// checker resolves and checks declarations, and loads the files that they need.
type checker struct {
	*Set
	options  Options
	roots    []string         // where imports are looked for
	loaded   map[string]*File // by real path; nil if unreadable
	searched map[string]bool  // names of types whose file has been looked for
	repeated map[string]bool  // names that are declared more than once
	listed   listing          // the types of preprocessed files
	errors   Errors

	evalDepth   int
	stringBytes int
	sizes       map[*Decl]int
	usesParams  map[*Decl]bool
}

func (c *checker) errorf(pos Pos, format string, args ...any) { c.errors.Addf(pos, format, args...) }

// check checks every file, including those that it comes to load on the way.
func (c *checker) check() {
	for i := 0; i < len(c.Files); i++ {
		file := c.Files[i]
		c.checkImports(file)
		for _, d := range file.Decls {
			d.Walk(c.checkDecl)
		}
	}
	for _, file := range c.Files { // so that it does not matter which came first
		file.Decls = slices.DeleteFunc(file.Decls, func(d *Decl) bool { return !d.HasBody() && c.repeated[d.FullName()] })
	}
	// What follows looks through types into declarations, so all must be resolved.
	decls := c.Decls()
	for _, d := range decls {
		c.usesParams[d] = hasParamField(d)
	}
	for _, d := range decls {
		c.checkTypeArgs(d)
		c.checkFixedSize(d)
		c.declSize(d, d.Pos, 0)
		for _, t := range d.Types() {
			t.Walk(c.checkArraySize)
		}
	}
}

// names finds names that are declared twice in one scope.
type names map[string]Pos

func (c *checker) declare(scope names, name string, pos Pos) {
	if first, taken := scope[name]; taken {
		c.errorf(pos, "%s is already declared at line %d", name, first.Line)
		return
	}
	scope[name] = pos
}

func (c *checker) checkDecl(d *Decl) {
	c.checkAnnotations(d.Annotations, d.Kind)
	types, consts := names{}, names{}
	for _, param := range d.TypeParams {
		c.declare(types, param, d.Pos)
	}
	for _, nested := range d.Nested {
		c.declare(types, nested.Name, nested.Pos)
	}
	for _, constant := range d.Consts {
		if d.Parent == nil || d.Parent.Tag != d {
			c.declare(consts, constant.Name, constant.Pos)
		}
		c.evalConst(constant)
	}
	switch d.Kind {
	case Enum:
		c.backing(d)
	case Parcelable, Union:
		c.checkFields(d)
	case Interface:
		c.checkInterface(d)
	}
}

func (c *checker) checkFields(d *Decl) {
	if d.Kind == Union && len(d.Fields) == 0 && !d.File.broken {
		c.errorf(d.Pos, "union %s needs a field", d.Name)
	}
	scope := names{}
	for _, f := range d.Fields {
		c.declare(scope, f.Name, f.Pos)
		c.checkType(d, f.Type)
		if d.Annotation("FixedSize") == nil {
			c.implyNullable(f.Type)
		}
		switch {
		case f.Type.Kind == Void:
			c.errorf(f.Type.Pos, "a field cannot be void")
		case f.Type.Kind == Holder && d.Kind == Union:
			c.errorf(f.Type.Pos, "a union cannot hold a ParcelableHolder")
		case f.expr != nil && f.Type.innermost().Kind != Missing:
			if value := c.convert(f.expr.pos, c.eval(d, f.expr), f.Type); value.Kind != Invalid {
				f.Default = &value
			}
		}
	}
}

func (c *checker) checkInterface(d *Decl) {
	d.Descriptor = d.FullName()
	if a := d.Annotation("Descriptor"); a != nil {
		d.Descriptor, _ = c.stringParam(d, a, "value")
	}
	if !d.File.broken && c.interfaces[d.Descriptor] == nil {
		c.interfaces[d.Descriptor] = d
	}
	scope := names{}
	for _, m := range d.Methods {
		c.declare(scope, m.Name, m.Pos)
		c.checkMethod(d, m)
	}
	c.assignCodes(d)
}

func (c *checker) assignCodes(d *Decl) {
	explicit := slices.ContainsFunc(d.Methods, func(m *Method) bool { return m.id != nil })
	owners := map[int64]*Method{}
	for i, m := range d.Methods {
		if !explicit {
			m.Code = uint32(i + 1)
			continue
		}
		if m.id == nil {
			c.errorf(m.Pos, "%s needs an id, since other methods have one", m.Name)
			continue
		}
		switch id := c.convert(m.id.pos, c.eval(d, m.id), &Type{Kind: Long}); {
		case id.Kind == Invalid:
		case id.Int < 0 || id.Int > maxMethodID:
			c.errorf(m.id.pos, "id %d is not between 0 and %d", id.Int, maxMethodID)
		case owners[id.Int] != nil:
			c.errorf(m.id.pos, "id %d already belongs to %s", id.Int, owners[id.Int].Name)
		default:
			m.Code, owners[id.Int] = uint32(id.Int+1), m
		}
	}
}

func (c *checker) checkMethod(d *Decl, m *Method) {
	c.checkType(d, m.Result)
	c.implyNullable(m.Result)
	switch {
	case len(m.Args) == 0 && slices.ContainsFunc(metaMethods, func(meta *Method) bool { return meta.Name == m.Name }):
		c.errorf(m.Pos, "%s is reserved for versioned interfaces", m.Name)
	case m.Oneway && m.Result.Kind != Void:
		c.errorf(m.Result.Pos, "oneway method %s cannot return a value", m.Name)
	case m.Result.Kind == Holder:
		c.errorf(m.Result.Pos, "a ParcelableHolder can only be a field")
	}
	scope := names{}
	for _, arg := range m.Args {
		c.declare(scope, arg.Name, arg.Pos)
		c.checkType(d, arg.Type)
		if arg.Direction == In {
			c.implyNullable(arg.Type)
		}
		c.checkArg(m, arg)
	}
}

func (c *checker) checkArg(m *Method, arg *Arg) {
	t := arg.Type
	canBeOut := slices.Contains([]Kind{Array, FixedArray, List, Map, Parcelable, Union, Unstructured}, t.Kind)
	switch {
	case t.Kind == Invalid || t.Kind == JavaOnly || t.Kind == Missing:
	case t.Kind == Void:
		c.errorf(t.Pos, "an argument cannot be void")
	case t.Kind == Holder:
		c.errorf(t.Pos, "a ParcelableHolder can only be a field")
	case canBeOut && !arg.directed:
		c.errorf(t.Pos, "argument %s of type %s needs a direction: in, out or inout", arg.Name, t)
	case arg.Direction == In:
	case m.Oneway:
		c.errorf(t.Pos, "oneway method %s cannot have an %s argument", m.Name, arg.Direction)
	case !canBeOut && (t.Kind != ParcelFileDescriptor || arg.Direction != InOut):
		c.errorf(t.Pos, "argument %s of type %s cannot be %s", arg.Name, t, arg.Direction)
	}
}
