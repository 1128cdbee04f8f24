package aidl

import (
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

func (c *checker) checkImports(file *File) {
	file.imported = map[string]*Decl{}
	for _, imp := range file.imports {
		if builtins[imp.name] != Invalid {
			continue
		}
		_, name := splitLast(imp.name)
		d := c.findQualified(imp.name)
		switch earlier := file.imported[name]; {
		case d == nil:
			c.errorf(imp.pos, "cannot find %s: no -I directory has a file %s that declares it", imp.name, sourcePath(imp.name))
		case earlier != nil && earlier != d:
			c.errorf(imp.pos, "%s is already imported as %s", earlier.FullName(), name)
			continue
		}
		file.imported[name] = d
	}
}

// findDecl returns the type that name means in scope. If there is none, it
// sees to it that an error is reported.
func (c *checker) findDecl(scope *Decl, name string, pos Pos) *Decl {
	file := scope.File
	if file.imported == nil {
		c.checkImports(file) // a constant in another file has led here early
	}
	first, rest, _ := strings.Cut(name, ".")
	outer := findEnclosing(scope, first)
	if outer == nil {
		var imported bool
		if outer, imported = file.imported[first]; imported && outer == nil {
			return nil
		}
	}
	var d *Decl
	if outer != nil {
		d = c.findWithin(outer, rest)
	} else if d = c.findQualified(qualify(file.Package, name)); d == nil {
		d = c.findQualified(name)
	}
	if d == nil && (outer == nil || !outer.File.broken) {
		c.errorf(pos, "unknown type %s", name)
	}
	return d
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

func (c *checker) findWithin(outer *Decl, path string) *Decl {
	if path == "" {
		return outer
	}
	return c.findQualified(outer.FullName() + "." + path)
}

// findQualified returns the type with a full name, loading its file if need be.
func (c *checker) findQualified(name string) *Decl {
	// A nested type is in the file of a type around it.
	for outer := name; outer != "" && c.decls[name] == nil; outer, _ = splitLast(outer) {
		if c.decls[outer] != nil {
			break
		}
		c.loadImport(outer)
	}
	if c.decls[name] == nil && slices.Contains(c.options.Unstructured, name) {
		file := &File{Path: sourcePath(name)}
		d := &Decl{Kind: Unstructured, File: file}
		file.Package, d.Name = splitLast(name)
		c.decls[name] = d
	}
	return c.decls[name]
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
