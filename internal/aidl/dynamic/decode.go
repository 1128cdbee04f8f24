package dynamic

import (
	"encoding/hex"
	"math"
	"strconv"
	"unicode/utf16"

	"github.com/binderfuse/binderfuse/internal/aidl"
	"github.com/binderfuse/binderfuse/kernelmodel/uapi"
)

// maxDepth bounds the nesting of values, which a recursive type leaves open.
const maxDepth = 1000

type decoder struct {
	reader
	set     *aidl.Set
	classic bool
	out     []byte
	limit   int
	depth   int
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
	switch t = args.resolve(t); t.Kind {
	case aidl.Array, aidl.FixedArray, aidl.List, aidl.Map:
		d.collection(t, args)
	case aidl.Parcelable, aidl.Union, aidl.Unstructured, aidl.Holder, aidl.ParcelFileDescriptor:
		if d.int32() == 0 {
			d.null()
		} else {
			d.present(t, args.inside(t))
		}
	default:
		start := len(d.out)
		if d.scalar(t); d.err != nil && len(d.out) <= d.limit {
			d.out = d.out[:start] // the zero of a failed read is not data
			d.null()
		}
	}
}

func (d *decoder) scalar(t *aidl.Type) {
	switch t.Kind {
	case aidl.Bool:
		d.out = strconv.AppendBool(d.out, d.int32() != 0)
	case aidl.Byte, aidl.Int, aidl.Long:
		d.integer(d.number(t.Kind))
	case aidl.Enum:
		d.enum(t.Decl, d.number(t.Decl.Backing))
	case aidl.Char:
		if unit := rune(uint16(d.int32())); utf16.IsSurrogate(unit) {
			d.integer(int64(unit))
		} else {
			d.text(string(unit))
		}
	case aidl.Float:
		d.float(float64(math.Float32frombits(uint32(d.int32()))), 32)
	case aidl.Double:
		d.float(math.Float64frombits(uint64(d.int64())), 64)
	case aidl.String:
		d.nullableText(d.string())
	case aidl.Binder, aidl.Interface:
		if d.flatObject(); !d.classic {
			d.int32()
		}
	case aidl.FileDescriptor:
		d.flatObject()
	default:
		d.unknown(t)
	}
}

func (d *decoder) unknown(t *aidl.Type) {
	d.failf("AIDL does not give the format of %s", t)
	d.null()
}

func (d *decoder) nullableText(s string, present bool) {
	if present {
		d.text(s)
	} else {
		d.null()
	}
}

func (d *decoder) number(kind aidl.Kind) int64 {
	switch kind {
	case aidl.Byte:
		return int64(int8(d.int32()))
	case aidl.Long:
		return d.int64()
	}
	return int64(d.int32())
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
	n, present := d.count()
	if present && t.Kind == aidl.FixedArray && n != t.Len {
		d.failf("%s has %d elements", t, n)
	}
	switch elem := args.resolve(t.Elem); {
	case !present || d.err != nil:
		d.null()
	case t.Kind == aidl.Map:
		d.object(func() {
			for i := 0; i < n && d.err == nil; i++ {
				key, _ := d.string()
				d.member(key, func() { d.value(elem, args) })
			}
		})
	case elem.Kind == aidl.Byte:
		d.hex(d.bytes(n))
	case packed(elem):
		d.packedEnums(elem.Decl, d.bytes(n))
	default:
		d.array(func() {
			for i := 0; i < n && d.next(); i++ {
				d.value(elem, args)
			}
		})
	}
}

func (d *decoder) hex(data []byte) {
	d.text(hex.EncodeToString(data[:min(len(data), d.limit)]))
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
		d.object(func() { d.sized(func() { d.fields(t.Decl, args) }) })
	case aidl.Union:
		d.object(func() { d.union(t.Decl, args) })
	case aidl.Holder:
		d.holder()
	case aidl.ParcelFileDescriptor:
		hasComm := d.int32() != 0
		if d.flatObject(); hasComm {
			d.bytes(flatObjectSize)
		}
	default:
		d.unknown(t)
	}
}

// fields leaves out those that an older sender does not have.
func (d *decoder) fields(parcelable *aidl.Decl, args typeArgs) {
	for _, f := range parcelable.Fields {
		if d.remaining() > 0 {
			d.member(f.Name, func() { d.value(f.Type, args) })
		}
	}
}

func (d *decoder) union(union *aidl.Decl, args typeArgs) {
	tag := int(d.int32())
	if tag < 0 || tag >= len(union.Fields) {
		d.failf("union %s has no field %d", union.Name, tag)
		return
	}
	d.member(union.Fields[tag].Name, func() { d.value(union.Fields[tag].Type, args) })
}

func (d *decoder) holder() {
	d.int32() // stability
	size := int(d.int32())
	if size == 0 {
		d.null()
		return
	}
	d.object(func() {
		d.within(size, func() {
			name, _ := d.string()
			d.member("type", func() { d.text(name) })
			if content := lookup(d.set, name); content != nil {
				d.member("value", func() { d.present(content, nil) })
			} else {
				d.member("bytes", func() { d.hex(d.bytes(d.remaining())) })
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
	listed := d.atObject()
	kind, _, value, _ := uapi.ObjectType(d.int32()), d.int32(), d.int64(), d.int64()
	name, show := "", func() { d.integer(int64(uint32(value))) }
	switch {
	case !listed && value != 0:
		d.failf("an object is missing from the transaction's list")
	case kind == uapi.TypeBinder && value == 0:
	case kind == uapi.TypeBinder:
		name, show = "local", func() { d.text("0x" + strconv.FormatUint(uint64(value), 16)) }
	case kind == uapi.TypeHandle:
		name = "handle"
	case kind == uapi.TypeFD:
		name = "fd"
	default:
		d.failf("object type %#x is no binder or descriptor", uint32(kind))
	}
	if name == "" || d.err != nil {
		d.null()
		return
	}
	d.object(func() { d.member(name, show) })
}
