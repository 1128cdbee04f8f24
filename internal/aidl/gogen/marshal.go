package gogen

import (
	"fmt"
	"strings"

	"github.com/binderfuse/binderfuse/internal/aidl"
)

// The functions here return code that moves one value to or from a parcel.
// Their operands are Go expressions, and a value is always addressable.

// parcelMethods holds the types that Parcel has a method for, after its
// Read or Write and Nullable.
var parcelMethods = map[aidl.Kind]string{
	aidl.Bool: "Bool", aidl.Byte: "Int8", aidl.Char: "Char", aidl.Int: "Int32", aidl.Long: "Int64",
	aidl.Float: "Float32", aidl.Double: "Float64", aidl.String: "String", aidl.Binder: "Binder",
	aidl.FileDescriptor: "FileDescriptor", aidl.ParcelFileDescriptor: "ParcelFileDescriptor",
}

// coder is a function or a method of Parcel that reads or writes one type.
type coder struct {
	method   string
	function string
	extra    string // its last argument, if any
}

func (c coder) call(parcel string, value ...string) string {
	if c.method != "" {
		return fmt.Sprintf("%s.%s(%s)", parcel, c.method, strings.Join(value, ""))
	}
	args := append([]string{parcel}, value...)
	if c.extra != "" {
		args = append(args, c.extra)
	}
	return fmt.Sprintf("%s(%s)", c.function, strings.Join(args, ", "))
}

// coderFor returns the coder of t. Verb is Read or Write. For a fixed-size
// array, the coder takes a slice of it.
func (p *printer) coderFor(verb string, t *aidl.Type) coder {
	// Go infers the type of what is written, but not of what is read.
	instance := func(function, typeArg string) coder {
		if verb == "Read" {
			function += "[" + typeArg + "]"
		}
		return coder{function: function}
	}
	if p.unknown(t) {
		return p.unknownCoder(verb, t)
	}
	if p.sdk(t) != aidl.NotSDK {
		return p.sdkCoder(verb, t)
	}
	name := verb
	if t.Kind == aidl.FixedArray && verb == "Read" {
		name, instance = "ReadFixed", func(function, _ string) coder { return coder{function: function} }
	} else if t.Nullable && t.Kind != aidl.FixedArray {
		name += "Nullable"
	}
	switch t.Kind {
	case aidl.Enum:
		return instance(p.rt(name+"Enum"), p.goType(t))
	case aidl.Param:
		return instance(p.rt(name+"Generic"), p.goType(t))
	case aidl.Interface:
		return coder{function: p.rt(name + "Interface")}
	case aidl.Holder:
		return coder{function: p.rt(name + "Holder"), extra: fmt.Sprint(p.vintf)}
	case aidl.Parcelable, aidl.Union, aidl.Unstructured:
		if !t.Nullable {
			name += "Value"
		}
		return instance(p.lib(name), p.valueType(t))
	case aidl.Map:
		return coder{function: p.lib(name + "Map"), extra: p.coderFunc(verb, t.Elem)}
	case aidl.Array, aidl.List, aidl.FixedArray:
		switch {
		case t.Elem.Kind == aidl.Byte:
			return coder{method: name + "Bytes"}
		case t.Packed():
			return instance(p.lib(name+"PackedArray"), p.goType(t.Elem))
		case t.Elem.Kind == aidl.Param:
			return instance(p.rt(name+"GenericArray"), p.goType(t.Elem))
		}
		return coder{function: p.lib(name + "Array"), extra: p.coderFunc(verb, t.Elem)}
	}
	return coder{method: name + parcelMethods[t.Kind]}
}

// coderFunc returns a function value that reads or writes an element of type t.
func (p *printer) coderFunc(verb string, t *aidl.Type) string {
	parcel := "*" + p.lib("Parcel")
	switch {
	case p.isValueParcelable(t) && verb == "Read":
		return fmt.Sprintf("%s[%s]()", p.rt("ValueReader"), p.goType(t))
	case p.isValueParcelable(t):
		return fmt.Sprintf("%s[%s]()", p.rt("ValueWriter"), p.goType(t))
	case t.Kind == aidl.FixedArray && verb == "Read":
		return fmt.Sprintf("func(p %s) (v %s) {\n%s\nreturn v\n}", parcel, p.goType(t), p.readFixed("p", "v", t))
	case verb == "Read" && (t.Kind == aidl.Interface || p.takesExtra(t)):
		return fmt.Sprintf("func(p %s) %s {\nreturn %s\n}", parcel, p.goType(t), p.readExpr("p", t))
	case t.Kind == aidl.FixedArray || p.takesExtra(t):
		return fmt.Sprintf("func(p %s, v %s) {\n%s\n}", parcel, p.goType(t), p.write("p", "v", t))
	}
	c := p.coderFor(verb, t)
	if c.method != "" {
		return "(" + parcel + ")." + c.method
	}
	return c.function
}

// takesExtra reports whether the coder of t needs one more argument, such as
// the coder of its elements.
func (p *printer) takesExtra(t *aidl.Type) bool {
	return p.unknown(t) || t.Kind == aidl.Map || t.Elem != nil && !t.Packed() && t.Elem.Kind != aidl.Param
}

func (p *printer) isValueParcelable(t *aidl.Type) bool {
	if t.Nullable || p.unknown(t) || p.sdk(t) != aidl.NotSDK {
		return false
	}
	return t.Kind == aidl.Parcelable || t.Kind == aidl.Union || t.Kind == aidl.Unstructured
}

func addressOf(value string) string {
	if pointer, ok := strings.CutPrefix(value, "*"); ok {
		return pointer
	}
	return "&" + value
}

// sliceOf slices an array, or a pointer to one.
func sliceOf(array string, t *aidl.Type) string {
	if pointer, ok := strings.CutPrefix(array, "*"); ok && !t.Nullable {
		return pointer + "[:]"
	} else if ok {
		return "(" + array + ")[:]"
	}
	return array + "[:]"
}

// write returns the statement that writes value.
func (p *printer) write(parcel, value string, t *aidl.Type) string {
	switch {
	case p.isValueParcelable(t):
		return fmt.Sprintf("%s.WriteParcelable(%s)", parcel, addressOf(value))
	case t.Kind != aidl.FixedArray:
		return p.coderFor("Write", t).call(parcel, value)
	}
	write := p.coderFor("Write", t).call(parcel, sliceOf(value, t))
	if t.Nullable {
		return fmt.Sprintf("if %s == nil {\n%s.WriteNull()\n} else {\n%s\n}", value, parcel, write)
	}
	return write
}

// readExpr returns the expression that reads any type but a fixed-size array.
func (p *printer) readExpr(parcel string, t *aidl.Type) string {
	if t.Kind == aidl.Interface {
		binder := &aidl.Type{Kind: aidl.Binder, Nullable: t.Nullable}
		return fmt.Sprintf("%s(%s)", p.ref(t.Decl, &t.Decl.Node, cast), p.readExpr(parcel, binder))
	}
	return p.coderFor("Read", t).call(parcel)
}

// readFixed returns the statement that reads a fixed-size array into a target
// which, if it is a pointer, is nil.
func (p *printer) readFixed(parcel, target string, t *aidl.Type) string {
	read := p.coderFor("Read", t).call(parcel, sliceOf(target, t))
	if t.Nullable {
		return fmt.Sprintf("if !%s.SkipNull() {\n%s = new(%s)\n%s\n}", parcel, target, p.valueType(t), read)
	}
	return read
}

// read returns the statements that read into target.
func (p *printer) read(parcel, target string, t *aidl.Type) string {
	switch {
	case p.isValueParcelable(t):
		return fmt.Sprintf("%s.ReadParcelable(%s)", parcel, addressOf(target))
	case t.Kind != aidl.FixedArray:
		return target + " = " + p.readExpr(parcel, t)
	case t.Nullable:
		return target + " = nil\n" + p.readFixed(parcel, target, t)
	}
	return p.readFixed(parcel, target, t)
}

// readNew returns the statements that declare a variable and read into it.
func (p *printer) readNew(parcel, name string, t *aidl.Type) string {
	if t.Kind == aidl.FixedArray {
		return fmt.Sprintf("var %s %s\n%s", name, p.goType(t), p.readFixed(parcel, name, t))
	}
	return name + " := " + p.readExpr(parcel, t)
}
