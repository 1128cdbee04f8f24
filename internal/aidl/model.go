// Package aidl reads Android Interface Definition Language files into a
// checked model: every type resolved, every constant evaluated and every method
// given its transaction code. Package gogen turns the model into Go, and
// package dynamic reads and writes parcels by it.
package aidl

import (
	"crypto/sha256"
	"fmt"
	"slices"
	"strings"
)

// Pos is a place in a source file. Lines and columns count from 1, and
// columns count characters.
type Pos struct {
	File         string
	Line, Column int
}

func (p Pos) String() string {
	if p.Line == 0 {
		return p.File
	}
	return fmt.Sprintf("%s:%d:%d", p.File, p.Line, p.Column)
}

// File is one source file.
type File struct {
	Path    string
	Package string // empty if the file names none
	Decls   []*Decl
	// Version and Hash identify the frozen revision that the file belongs to.
	// Each may be zero.
	Version int32
	Hash    string

	imports  []importDecl
	imported map[string]importDecl // by last name
	broken   bool                  // it has syntax errors, so members may be missing
}

type importDecl struct {
	pos  Pos
	name string
}

// Node is what every declaration and member has.
type Node struct {
	Name        string
	Pos         Pos
	Doc         string // the comment's text, without its markers
	Annotations []*Annotation
}

// Annotation returns the annotation of the given name, or nil.
func (n *Node) Annotation(name string) *Annotation {
	return findAnnotation(n.Annotations, name)
}

// Decl declares a type. Its Kind is Interface, Parcelable, Union, Enum or
// Unstructured, Binder for an interface without a body, or Missing.
type Decl struct {
	Node
	Kind   Kind
	File   *File
	Parent *Decl // the declaration that this one is nested in
	Nested []*Decl
	Consts []*Const // an enum's are its enumerators

	Fields     []*Field // of a parcelable or union
	TypeParams []string
	Tag        *Decl // a union's implicit enum, which is also in Nested

	Backing Kind // of an enum: Byte, Int or Long

	Methods    []*Method // of an interface
	Descriptor string

	oneway  bool
	anyArgs bool              // only its name is known, and not its type parameters
	tokens  [sha256.Size]byte // the hash of an outermost declaration, without comments and spacing
	nested  map[string]*Decl
	consts  map[string]*Const
}

// FullName returns the name with its package and enclosing types.
func (d *Decl) FullName() string {
	if d.Parent != nil {
		return d.Parent.FullName() + "." + d.Name
	}
	return qualify(d.File.Package, d.Name)
}

// HasBody is false for a type that is defined elsewhere than in AIDL.
func (d *Decl) HasBody() bool { return d.Kind != Unstructured && d.Kind != Binder && d.Kind != Missing }

// VINTF reports whether d, or a type around it, has @VintfStability.
func (d *Decl) VINTF() bool {
	return d.Annotation("VintfStability") != nil || d.Parent != nil && d.Parent.VINTF()
}

// Sensitive reports whether the interface has @SensitiveData.
func (d *Decl) Sensitive() bool { return d.Annotation("SensitiveData") != nil }

// MethodByCode returns the method with a transaction code, or nil. Every
// interface is taken to have getInterfaceVersion and getInterfaceHash.
func (d *Decl) MethodByCode(code uint32) *Method {
	return d.findMethod(func(m *Method) bool { return m.Code == code })
}

// MethodByName is like [Decl.MethodByCode], for a name.
func (d *Decl) MethodByName(name string) *Method {
	return d.findMethod(func(m *Method) bool { return m.Name == name })
}

func (d *Decl) findMethod(match func(*Method) bool) *Method {
	for _, methods := range [][]*Method{d.Methods, metaMethods} {
		if i := slices.IndexFunc(methods, match); i >= 0 {
			return methods[i]
		}
	}
	return nil
}

// The methods that a versioned interface has without declaring them.
var (
	GetVersion = &Method{Node: Node{Name: "getInterfaceVersion"}, Code: 0x00ffffff, Result: &Type{Kind: Int}}
	GetHash    = &Method{Node: Node{Name: "getInterfaceHash"}, Code: 0x00fffffe, Result: &Type{Kind: String}}

	metaMethods = []*Method{GetVersion, GetHash}
)

// Walk calls visit for d and then for every declaration nested in it.
func (d *Decl) Walk(visit func(*Decl)) {
	visit(d)
	for _, nested := range d.Nested {
		nested.Walk(visit)
	}
}

// Types returns the types that the fields and methods of d are declared with.
func (d *Decl) Types() []*Type {
	var types []*Type
	for _, field := range d.Fields {
		types = append(types, field.Type)
	}
	for _, method := range d.Methods {
		types = append(types, method.Result)
		for _, arg := range method.Args {
			types = append(types, arg.Type)
		}
	}
	return types
}

// Const is a named constant or an enumerator.
type Const struct {
	Node
	Owner *Decl
	Type  *Type
	Value Value

	expr  *expr
	state progress
	raw   Value // before conversion to Type, which is what references see
	// An enumerator without an expression is offset more than base, the last
	// one that has one.
	base   *Const
	offset int64
}

// Field is a member of a parcelable or union.
type Field struct {
	Node
	Type    *Type
	Default *Value // nil if the source gives none

	expr *expr
}

// Method is a member of an interface.
type Method struct {
	Node
	Code   uint32 // the transaction code
	Oneway bool
	Result *Type
	Args   []*Arg

	id *expr
}

// String returns the method's signature as AIDL spells it.
func (m *Method) String() string {
	args := make([]string, len(m.Args))
	for i, arg := range m.Args {
		args[i] = fmt.Sprint(arg.Type, " ", arg.Name)
		if arg.directed {
			args[i] = fmt.Sprint(arg.Direction, " ", args[i])
		}
	}
	return fmt.Sprintf("%s %s(%s)", m.Result, m.Name, strings.Join(args, ", "))
}

// Arg is an argument of a method.
type Arg struct {
	Node
	Direction Direction
	Type      *Type

	directed bool // the source spells the direction out
}

// Direction says which way an argument travels.
type Direction int

// The directions.
const (
	In Direction = 1 << iota
	Out
	InOut = In | Out
)

func (d Direction) String() string { return [...]string{In: "in", Out: "out", InOut: "inout"}[d] }

// Value is the value of a constant expression.
type Value struct {
	Kind       Kind    // a primitive, String or Array
	Int        int64   // for Bool, Byte, Char, Int and Long
	Float      float64 // for Float and Double
	Hex        bool    // the source thinks of Int as bits
	Text       string
	Elems      []Value
	Enumerator *Const // set if the expression just names one
}

func qualify(prefix, name string) string {
	if prefix == "" {
		return name
	}
	return prefix + "." + name
}

// splitLast splits a dotted name before its last part.
func splitLast(name string) (prefix, last string) {
	i := strings.LastIndexByte(name, '.')
	return name[:max(i, 0)], name[i+1:]
}
