package aidl

import (
	"cmp"
	"os"
	"path/filepath"
	"slices"
	"strings"
)

// index makes the members of d available by name, and adds those that the
// language implies.
func index(d *Decl) {
	if d.Kind == Union {
		addTag(d)
	}
	d.nested, d.consts = map[string]*Decl{}, map[string]*Const{}
	for _, nested := range slices.Backward(d.Nested) {
		d.nested[nested.Name] = nested
	}
	for _, constant := range slices.Backward(d.Consts) {
		d.consts[constant.Name] = constant
	}
	var base *Const
	var offset int64
	for _, constant := range d.Consts {
		if constant.expr != nil {
			base, offset = constant, 0
		}
		constant.base, constant.offset = base, offset
		offset++
	}
}

// addTag gives a union its enum Tag, which has an enumerator for each field.
func addTag(union *Decl) {
	tag := &Decl{Node: Node{Name: "Tag", Pos: union.Pos}, Kind: Enum, File: union.File, Parent: union, Backing: Int}
	if union.Annotation("FixedSize") != nil {
		tag.Backing = Byte
	}
	for _, f := range union.Fields {
		tag.Consts = append(tag.Consts, &Const{Node: Node{Name: f.Name, Pos: f.Pos}, Owner: tag})
	}
	union.Tag, union.Nested = tag, append([]*Decl{tag}, union.Nested...)
}

// checkImports loads what a file imports. One that cannot be found is a mistake
// only once it is used: it may also name a Java class with types inside it.
func (c *checker) checkImports(file *File) {
	file.imported = map[string]importDecl{}
	for _, imp := range file.imports {
		if builtins[imp.name] != Invalid {
			continue
		}
		c.findQualified(imp.name)
		_, name := splitLast(imp.name)
		switch earlier, taken := file.imported[name]; {
		case !taken:
			file.imported[name] = imp
		case earlier.name != imp.name:
			c.errorf(imp.pos, "%s is already imported as %s", earlier.name, name)
		}
	}
}

// findDecl returns the type that name means in scope. If there is none, it
// sees to it that an error is reported.
func (c *checker) findDecl(scope *Decl, name string, pos Pos) *Decl {
	file := scope.File
	if file.imported == nil {
		c.checkImports(file) // a constant in another file has led here early
	}
	first, _, _ := strings.Cut(name, ".")
	inner := name[len(first):]
	if outer := findEnclosing(scope, first); outer != nil {
		return c.findWithin(outer, inner, name, pos)
	}
	if imp, imported := file.imported[first]; imported {
		if outer := c.findQualified(imp.name); outer != nil && outer.HasBody() {
			return c.findWithin(outer, inner, name, pos)
		}
		return c.findImported(scope, imp.name+inner, imp.pos)
	}
	for _, full := range []string{qualify(file.Package, name), name} {
		if d := c.findQualified(full); d != nil {
			return d
		}
	}
	return c.findUnimported(scope, name, pos)
}

// findWithin returns the type that inner, which is empty or starts with a dot,
// names in outer.
func (c *checker) findWithin(outer *Decl, inner, written string, pos Pos) *Decl {
	if inner == "" {
		return outer
	}
	d := c.findQualified(outer.FullName() + inner)
	if d == nil && !outer.File.broken {
		c.errorf(pos, "unknown type %s", written)
	}
	return d
}

func (c *checker) findImported(scope *Decl, name string, pos Pos) *Decl {
	if d := c.findQualified(name); d != nil {
		return d
	}
	if mayBeMissing(scope, name) {
		return bodiless(name, Missing)
	}
	c.reportMissing(pos, name)
	return nil
}

// mayBeMissing reports whether scope can do without the file of a type. Android's
// own types lie in many repositories, which few people have. But a stable
// interface names all that it depends on, so there an -I has been forgotten.
func mayBeMissing(scope *Decl, name string) bool {
	return !scope.VINTF() && (strings.HasPrefix(name, "android.") || strings.HasPrefix(name, "com.android."))
}

func (c *checker) reportMissing(pos Pos, name string) {
	c.errorf(pos, "cannot find %s: no -I directory has a file %s that declares it", name, sourcePath(name))
}

// findUnimported looks for a type by its name without the package.
func (c *checker) findUnimported(scope *Decl, name string, pos Pos) *Decl {
	candidates := c.listed.fullNames[name]
	if candidates == nil {
		candidates = sdk().fullNames[name]
	}
	switch {
	case len(candidates) == 1:
		return c.findQualified(candidates[0])
	case len(candidates) > 1:
		c.errorf(pos, "%s needs an import: it may be %s", name, strings.Join(candidates, " or "))
	case mayBeMissing(scope, name):
		return bodiless(name, Missing)
	default:
		c.errorf(pos, "unknown type %s", name)
	}
	return nil
}

func findEnclosing(scope *Decl, name string) *Decl {
	for d := scope; d != nil; d = d.Parent {
		if nested := d.nested[name]; nested != nil {
			return nested
		}
		if d.Name == name {
			return d
		}
	}
	return nil
}

// findQualified returns the type with a full name, loading its file if need be.
func (c *checker) findQualified(name string) *Decl {
	// A nested type is in the file of a type around it. A declaration without a
	// body may only announce one that has.
	for outer := name; outer != "" && !c.defined(name) && !c.defined(outer); outer, _ = splitLast(outer) {
		c.loadImport(outer)
	}
	if c.decls[name] == nil {
		if kind := c.listedKind(name); kind != Invalid {
			c.decls[name] = bodiless(name, kind)
		}
	}
	return c.decls[name]
}

func (c *checker) defined(name string) bool {
	d := c.decls[name]
	return d != nil && (d.HasBody() || slices.Contains(c.options.Unstructured, name))
}

// listedKind returns the kind of a type that needs no file, or Invalid.
func (c *checker) listedKind(name string) Kind {
	if slices.Contains(c.options.Unstructured, name) {
		return Unstructured
	}
	return cmp.Or(c.listed.kinds[name], sdk().kinds[name])
}

// bodiless makes up the declaration of a type that has no file.
func bodiless(name string, kind Kind) *Decl {
	d := &Decl{Kind: kind, File: &File{Path: sourcePath(name)}, anyArgs: true}
	d.File.Package, d.Name = splitLast(name)
	return d
}

func (c *checker) loadImport(name string) {
	if c.searched[name] {
		return
	}
	c.searched[name] = true
	for _, root := range c.roots {
		path := filepath.Join(root, sourcePath(name))
		if _, err := os.Stat(path); err == nil {
			c.load(path)
			return
		}
	}
}

func sourcePath(name string) string { return strings.ReplaceAll(name, ".", "/") + ".aidl" }
