package gogen

import (
	"fmt"
	"strconv"
	"strings"

	"github.com/binderfuse/binderfuse/internal/aidl"
)

var basicTypes = map[aidl.Kind]string{
	aidl.Bool: "bool", aidl.Byte: "int8", aidl.Char: "uint16", aidl.Int: "int32", aidl.Long: "int64",
	aidl.Float: "float32", aidl.Double: "float64", aidl.String: "string",
}

// goType returns the Go type for t.
func (p *printer) goType(t *aidl.Type) string {
	if p.unknown(t) {
		return p.rt("Unknown")
	}
	if p.sdk(t) != aidl.NotSDK {
		return p.sdkType(t)
	}
	pointer := ""
	if t.Nullable {
		pointer = "*"
	}
	switch t.Kind {
	case aidl.Binder:
		return p.lib("Binder")
	case aidl.FileDescriptor, aidl.ParcelFileDescriptor:
		return "*" + p.qualified("os", "File")
	case aidl.Holder:
		return p.lib("ParcelableHolder")
	case aidl.Array, aidl.List:
		return "[]" + p.elemType(t)
	case aidl.FixedArray:
		return fmt.Sprintf("%s[%d]%s", pointer, t.Len, p.elemType(t))
	case aidl.Map:
		return "map[string]" + p.goType(t.Elem)
	case aidl.Param:
		return p.typeParams[t.Index]
	case aidl.Enum, aidl.Interface:
		return p.ref(t.Decl, &t.Decl.Node, itself)
	case aidl.Parcelable, aidl.Union, aidl.Unstructured:
		return pointer + p.ref(t.Decl, &t.Decl.Node, itself) + p.typeArgs(t)
	}
	return pointer + basicTypes[t.Kind]
}

// elemType returns the type of an array's elements. Go expects []byte, although
// AIDL's byte has a sign.
func (p *printer) elemType(array *aidl.Type) string {
	if array.Elem.Kind == aidl.Byte {
		return "byte"
	}
	return p.goType(array.Elem)
}

// valueType returns the Go type for t without the pointer that makes it nullable.
func (p *printer) valueType(t *aidl.Type) string { return strings.TrimPrefix(p.goType(t), "*") }

func (p *printer) typeArgs(t *aidl.Type) string {
	if len(t.Args) == 0 {
		return ""
	}
	args := make([]string, len(t.Args))
	for i, arg := range t.Args {
		args[i] = p.goType(arg)
		if p.sdk(arg) != aidl.NotSDK {
			args[i] = p.valueType(arg) // whose pointer is a Parcelable
		}
	}
	return "[" + strings.Join(args, ", ") + "]"
}

// literal returns the Go expression for a value of type t.
func (p *printer) literal(v aidl.Value, t *aidl.Type) string {
	switch {
	case v.Enumerator != nil && t.Kind == aidl.Enum:
		return p.ref(t.Decl, &v.Enumerator.Node, itself)
	case v.Kind == aidl.Array:
		return p.arrayLiteral(v, t)
	case v.Kind == aidl.String && t.Nullable:
		return "new(" + strconv.Quote(v.Text) + ")"
	case v.Kind == aidl.String:
		return strconv.Quote(v.Text)
	case v.Kind == aidl.Bool:
		return strconv.FormatBool(v.Int != 0)
	case v.Kind == aidl.Char:
		return strconv.QuoteRune(rune(v.Int))
	case v.Kind == aidl.Float:
		return strconv.FormatFloat(v.Float, 'g', -1, 32)
	case v.Kind == aidl.Double:
		return strconv.FormatFloat(v.Float, 'g', -1, 64)
	case v.Hex && v.Int >= 0:
		return fmt.Sprintf("%#x", v.Int)
	}
	return strconv.FormatInt(v.Int, 10)
}

func (p *printer) arrayLiteral(v aidl.Value, t *aidl.Type) string {
	elems := make([]string, len(v.Elems))
	for i, elem := range v.Elems {
		if t.Elem.Kind == aidl.Byte {
			elem.Int &= 0xff
		}
		elems[i] = p.literal(elem, t.Elem)
		if elem.Kind == aidl.Array {
			elems[i] = elems[i][strings.IndexByte(elems[i], '{'):] // the type is implied
		}
	}
	literal := p.valueType(t) + "{" + strings.Join(elems, ", ") + "}"
	if t.Kind == aidl.FixedArray && t.Nullable {
		return "&" + literal
	}
	return literal
}

// defaultOf returns the expression for a new value of t, or "" for Go's zero.
func (p *printer) defaultOf(t *aidl.Type) string {
	switch {
	case !p.typeHasDefaults(t):
		return ""
	case t.Kind == aidl.FixedArray:
		return fmt.Sprintf("func() (v %s) {\n%s\nreturn v\n}()", p.goType(t), p.fillDefaults("v", t))
	}
	return p.ref(t.Decl, &t.Decl.Node, constructor) + p.typeArgs(t) + "()"
}

func (p *printer) fillDefaults(name string, array *aidl.Type) string {
	return fmt.Sprintf("for i := range %s {\n%[1]s[i] = %s\n}", name, p.defaultOf(array.Elem))
}
