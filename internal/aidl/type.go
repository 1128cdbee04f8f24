package aidl

import (
	"fmt"
	"strings"
)

// Kind classifies types, declarations and values.
type Kind int

// The kinds.
const (
	Invalid Kind = iota // an error has been reported for it
	Void
	Bool
	Byte
	Char
	Int
	Long
	Float
	Double
	String
	Binder
	FileDescriptor
	ParcelFileDescriptor
	Holder
	Array      // T[]
	FixedArray // T[N]
	List
	Map // from String to Elem
	Enum
	Parcelable
	Union
	Interface
	Unstructured // a parcelable declared without a body
	Param        // a type parameter
	JavaOnly     // CharSequence, a List or Map without type arguments, or an argument left out
	Missing      // a type of Android's that is imported, but whose file is not at hand
)

var kindNames = [...]string{
	Invalid: "invalid type", Void: "void", Bool: "boolean", Byte: "byte", Char: "char", Int: "int",
	Long: "long", Float: "float", Double: "double", String: "String", Binder: "IBinder",
	FileDescriptor: "FileDescriptor", ParcelFileDescriptor: "ParcelFileDescriptor", Holder: "ParcelableHolder",
	Array: "array", FixedArray: "fixed-size array", List: "List", Map: "Map", Enum: "enum",
	Parcelable: "parcelable", Union: "union", Interface: "interface", Unstructured: "unstructured parcelable",
	Param: "type parameter", JavaOnly: "Java type", Missing: "missing type",
}

func (k Kind) String() string { return kindNames[k] }

// Primitive reports whether k is boolean, char or a number.
func (k Kind) Primitive() bool { return Bool <= k && k <= Double }

func (k Kind) integral() bool { return k == Bool || k == Byte || k == Int || k == Long }
func (k Kind) floating() bool { return k == Float || k == Double }

// canBeNull reports whether the wire has a null form for the kind.
func (k Kind) canBeNull() bool {
	return !k.Primitive() && k != Void && k != Enum && k != Holder && k != FileDescriptor && k != Param
}

// builtins holds the types that need no import, under each of their names.
var builtins = map[string]Kind{
	"void": Void, "boolean": Bool, "byte": Byte, "char": Char, "int": Int, "long": Long, "float": Float, "double": Double,
	"String": String, "java.lang.String": String,
	"CharSequence": JavaOnly, "java.lang.CharSequence": JavaOnly,
	"List": List, "java.util.List": List,
	"Map": Map, "java.util.Map": Map,
	"IBinder": Binder, "android.os.IBinder": Binder,
	"FileDescriptor": FileDescriptor, "java.io.FileDescriptor": FileDescriptor,
	"ParcelFileDescriptor": ParcelFileDescriptor, "android.os.ParcelFileDescriptor": ParcelFileDescriptor,
	"ParcelableHolder": Holder, "android.os.ParcelableHolder": Holder,
}

// Type is the use of a type.
type Type struct {
	Kind Kind
	Pos  Pos
	// Nullable says that null is a legal value. @nullable on an array, list or
	// map also covers its elements, if they have a null form.
	Nullable bool
	Elem     *Type   // of an Array, FixedArray, List or Map
	Len      int     // of a FixedArray
	Decl     *Decl   // of a declared type
	Args     []*Type // of a generic parcelable or union
	Index    int     // of a Param, in the TypeParams of its declaration

	name        string // as written
	raw         bool   // the source leaves Args out
	length      *expr
	annotations []*Annotation
}

// Packed reports whether t is an array with one byte for each element.
func (t *Type) Packed() bool {
	if t.Kind != Array && t.Kind != FixedArray && t.Kind != List {
		return false
	}
	return t.Elem.Kind == Byte || t.Elem.Kind == Enum && t.Elem.Decl.Backing == Byte
}

// Walk calls visit for t and then for every type that it is made of.
func (t *Type) Walk(visit func(*Type)) {
	visit(t)
	if t.Elem != nil {
		t.Elem.Walk(visit)
	}
	for _, arg := range t.Args {
		arg.Walk(visit)
	}
}

// String returns the type as AIDL spells it, without annotations.
func (t *Type) String() string {
	var dimensions string
	for ; t.Kind == Array || t.Kind == FixedArray; t = t.Elem {
		if t.Kind == Array {
			dimensions += "[]"
		} else {
			dimensions += fmt.Sprintf("[%d]", t.Len)
		}
	}
	switch {
	case t.Kind == List:
		return "List<" + t.Elem.String() + ">" + dimensions
	case t.Kind == Map:
		return "Map<String, " + t.Elem.String() + ">" + dimensions
	case len(t.Args) > 0 && !t.raw:
		var args []string
		for _, arg := range t.Args {
			args = append(args, arg.String())
		}
		return t.name + "<" + strings.Join(args, ", ") + ">" + dimensions
	case t.name == "":
		return t.Kind.String() + dimensions
	}
	return t.name + dimensions
}

// innermost returns the element type at the bottom of an array, or else t.
func (t *Type) innermost() *Type {
	for t.Kind == Array || t.Kind == FixedArray {
		t = t.Elem
	}
	return t
}
