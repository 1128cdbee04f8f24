package dynamic

import (
	"encoding/hex"
	"math"
	"slices"
	"strconv"
	"unicode/utf16"

	"github.com/binderfuse/binderfuse/internal/aidl"
	"github.com/binderfuse/binderfuse/internal/bundlewire"
	"github.com/binderfuse/binderfuse/internal/parcelwire"
	"github.com/binderfuse/binderfuse/kernelmodel/uapi"
)

// maxDepth bounds the nesting of values, which a recursive type leaves open.
const maxDepth = 1000

type decoder struct {
	parcelwire.Reader
	objects []uint64
	set     *aidl.Set
	classic bool
	out     []byte
	limit   int
	depth   int
	marked  bool   // the output shows where decoding stopped
	cutText string // the start of the string at which it did

	form      bundlewire.Form
	metBundle bool // so form has mattered
	skipped   bool // the end of a value in a bundle could not be told
	excess    bool // some bytes belong to no field
}

// typeArgs gives the type parameters in scope their meaning.
type typeArgs []*aidl.Type

func (args typeArgs) resolve(t *aidl.Type) *aidl.Type {
	if t.Kind == aidl.Param && t.Index < len(args) {
		return args[t.Index]
	}
	return t
}

// inside returns the arguments that are in scope in the declaration of t.
func (args typeArgs) inside(t *aidl.Type) typeArgs {
	var inner typeArgs
	for _, arg := range t.Args {
		inner = append(inner, args.resolve(arg))
	}
	return inner
}

// packed reports whether an array of elem has one byte for each element.
func packed(elem *aidl.Type) bool { return (&aidl.Type{Kind: aidl.Array, Elem: elem}).Packed() }

// value decodes one value. It takes null wherever the wire has a form for it,
// since Java sends null without regard to @nullable.
func (d *decoder) value(t *aidl.Type, args typeArgs) {
	t = args.resolve(t)
	d.marking(t.String, func() { d.resolved(t, args) })
}

func (d *decoder) resolved(t *aidl.Type, args typeArgs) {
	if t.SDK() != aidl.NotSDK {
		d.sdk(t.SDK())
		return
	}
	switch t.Kind {
	case aidl.Array, aidl.FixedArray, aidl.List, aidl.Map:
		d.collection(t, args)
	case aidl.Parcelable, aidl.Union, aidl.Unstructured, aidl.Holder, aidl.ParcelFileDescriptor:
		if d.Int32() == 0 {
			d.null()
		} else {
			d.present(t, args.inside(t))
		}
	default:
		d.scalar(t)
	}
}

func (d *decoder) scalar(t *aidl.Type) {
	switch t.Kind {
	case aidl.Bool:
		d.out = strconv.AppendBool(d.out, d.Int32() != 0)
	case aidl.Byte, aidl.Int, aidl.Long:
		d.integer(d.number(t.Kind))
	case aidl.Enum:
		d.enum(t.Decl, d.number(t.Decl.Backing))
	case aidl.Char:
		if unit := rune(uint16(d.Int32())); utf16.IsSurrogate(unit) {
			d.integer(int64(unit))
		} else {
			d.text(string(unit))
		}
	case aidl.Float:
		d.float(float64(math.Float32frombits(uint32(d.Int32()))), 32)
	case aidl.Double:
		d.float(math.Float64frombits(uint64(d.Int64())), 64)
	case aidl.String:
		d.nullableText(d.String16())
	case aidl.Binder, aidl.Interface:
		d.flatObject()
		if !d.classic {
			d.Int32()
		}
	case aidl.FileDescriptor:
		d.flatObject()
	default:
		d.unknown(t)
	}
}

func (d *decoder) unknown(t *aidl.Type) { d.Failf("%w of %s", ErrUnknownFormat, t) }

func (d *decoder) nullableText(s string, present bool) {
	if present || s != "" {
		d.text(s)
	} else {
		d.null()
	}
}

func (d *decoder) number(kind aidl.Kind) int64 {
	switch kind {
	case aidl.Byte:
		return int64(int8(d.Int32()))
	case aidl.Long:
		return d.Int64()
	}
	return int64(d.Int32())
}

func (d *decoder) enum(enum *aidl.Decl, n int64) {
	for _, c := range enum.Consts {
		if c.Value.Int == n && c.Value.Kind != aidl.Invalid {
			d.text(c.Name)
			return
		}
	}
	d.integer(n)
}

func (d *decoder) collection(t *aidl.Type, args typeArgs) {
	n, present := d.Count()
	if present && t.Kind == aidl.FixedArray && n != t.Len {
		d.Failf("%s has %d elements", t, n)
	}
	switch elem := args.resolve(t.Elem); {
	case !present || d.Err() != nil:
		d.null()
	case t.Kind == aidl.Map:
		d.object(func() {
			for i := 0; i < n && d.Err() == nil; i++ {
				key, _ := d.String16()
				d.member(key, func() { d.value(elem, args) })
			}
		})
	case elem.Kind == aidl.Byte:
		d.hex(n)
	case packed(elem):
		d.packedEnums(elem.Decl, d.Bytes(n))
	default:
		d.array(func() {
			for i := 0; i < n && d.next(); i++ {
				d.value(elem, args)
			}
		})
	}
}

// hex shows the next n bytes.
func (d *decoder) hex(n int) {
	data := d.Peek(n)
	d.Bytes(n)
	d.text(hex.EncodeToString(data[:min(len(data), d.limit+shortText)]))
}

func (d *decoder) packedEnums(enum *aidl.Decl, data []byte) {
	d.array(func() {
		for i := 0; i < len(data) && d.next(); i++ {
			d.enum(enum, int64(int8(data[i])))
		}
	})
}

// present decodes what follows a presence word.
func (d *decoder) present(t *aidl.Type, args typeArgs) {
	switch t.Kind {
	case aidl.Parcelable:
		d.object(func() { d.Sized(func() { d.fields(t.Decl, args) }) })
	case aidl.Union:
		d.object(func() { d.union(t.Decl, args) })
	case aidl.Holder:
		d.holder()
	case aidl.ParcelFileDescriptor:
		hasComm := d.Int32() != 0
		d.flatObject()
		if hasComm {
			d.Bytes(flatObjectSize)
		}
	default:
		d.unknown(t)
	}
}

// fields leaves out those that an older sender does not have.
func (d *decoder) fields(parcelable *aidl.Decl, args typeArgs) {
	for _, f := range parcelable.Fields {
		if d.Remaining() > 0 {
			d.member(f.Name, func() { d.value(f.Type, args) })
		}
	}
	d.markExcess()
}

func (d *decoder) union(union *aidl.Decl, args typeArgs) {
	tag := int(d.Int32())
	if tag < 0 || tag >= len(union.Fields) {
		d.Failf("union %s has no field %d", union.Name, tag)
		return
	}
	d.member(union.Fields[tag].Name, func() { d.value(union.Fields[tag].Type, args) })
}

func (d *decoder) holder() {
	d.Int32() // stability
	size := int(d.Int32())
	if size == 0 {
		d.null()
		return
	}
	d.object(func() {
		d.Within(size, func() {
			name, _ := d.String16()
			d.member("type", func() { d.text(name) })
			if content := lookup(d.set, name); content != nil {
				d.member("value", func() { d.present(content, nil) })
			} else {
				d.member("bytes", func() { d.hex(d.Remaining()) })
			}
		})
	})
}

// lookup returns the type of a holder's content, or nil.
func lookup(set *aidl.Set, name string) *aidl.Type {
	if set == nil {
		return nil
	}
	if d := set.Lookup(name); d != nil && (d.Kind == aidl.Parcelable || d.Kind == aidl.Union) {
		return &aidl.Type{Kind: d.Kind, Decl: d}
	}
	return nil
}

const flatObjectSize = 24

// flatObject decodes a binder or a descriptor, as the payload's owner sees it.
func (d *decoder) flatObject() {
	_, listed := slices.BinarySearch(d.objects, uint64(d.Offset()))
	kind, _, value, _ := uapi.ObjectType(d.Int32()), d.Int32(), d.Int64(), d.Int64()
	name, show := "", func() { d.integer(int64(uint32(value))) }
	switch {
	case !listed && value != 0:
		d.Failf("an object is missing from the transaction's list")
	case kind == uapi.TypeBinder && value == 0:
	case kind == uapi.TypeBinder:
		name, show = "local", func() { d.text("0x" + strconv.FormatUint(uint64(value), 16)) }
	case kind == uapi.TypeHandle:
		name = "handle"
	case kind == uapi.TypeFD:
		name = "fd"
	default:
		d.Failf("object type %#x is no binder or descriptor", uint32(kind))
	}
	if name == "" || d.Err() != nil {
		d.null()
		return
	}
	d.object(func() { d.member(name, show) })
}
