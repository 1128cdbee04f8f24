package hidlwire

import (
	"encoding/binary"
	"fmt"
	"os"
	"reflect"
	"sync"

	"github.com/binderfuse/binderfuse/libbinder"
)

var le = binary.LittleEndian

// Handle is HIDL's handle: some descriptors and some numbers.
type Handle struct {
	Files []*os.File
	Ints  []int32
}

// Close closes the files. It does nothing to a nil handle.
func (h *Handle) Close() {
	if h == nil {
		return
	}
	for _, f := range h.Files {
		f.Close()
	}
}

// A string, a vector and a handle each have a head in their parent: a pointer to
// their content, and for the first two a length.
const (
	HeadSize     = 16
	lengthInHead = 8
)

// CountInHead returns the length of a string or a vector.
func CountInHead(head []byte) int { return int(le.Uint32(head[lengthInHead:])) }

// A handle's content is three int32s (this size, and the counts of descriptors and
// of numbers), then the descriptors, then the numbers.
const (
	handleHeaderSize = 12
	maxHandleItems   = 1024 // of each kind, in Android
)

type kind int

const (
	kindUnsupported kind = iota
	kindScalar
	kindString
	kindVector
	kindArray
	kindStruct
	kindHandle
	kindInterface
)

var (
	handleType = reflect.TypeFor[*Handle]()
	binderType = reflect.TypeFor[libbinder.Binder]()
)

// layout says how a value of some Go type lies in a buffer: as in 64-bit C.
type layout struct {
	kind        kind
	size, align int
	offsets     []int // of a struct's fields
	// hasChildren says that more objects follow the buffer that holds the value.
	hasChildren bool
	// hasInterface says that the value cannot lie in a buffer, since the driver
	// translates binders only in the data. It is written piece by piece.
	hasInterface bool
}

var layouts sync.Map // reflect.Type to *layout

func layoutOf(t reflect.Type) *layout {
	if known, ok := layouts.Load(t); ok {
		return known.(*layout)
	}
	l := newLayout(t)
	layouts.Store(t, l)
	return l
}

func newLayout(t reflect.Type) *layout {
	head := func(k kind) *layout { return &layout{kind: k, size: HeadSize, align: 8, hasChildren: true} }
	switch t {
	case handleType:
		return head(kindHandle)
	case binderType:
		return &layout{kind: kindInterface, align: 1, hasInterface: true}
	}
	switch t.Kind() {
	case reflect.Bool, reflect.Int8, reflect.Int16, reflect.Int32, reflect.Int64,
		reflect.Uint8, reflect.Uint16, reflect.Uint32, reflect.Uint64, reflect.Float32, reflect.Float64:
		return &layout{kind: kindScalar, size: int(t.Size()), align: int(t.Size())}
	case reflect.String:
		return head(kindString)
	case reflect.Slice:
		l := head(kindVector)
		l.hasInterface = t.Elem() == binderType
		return l
	case reflect.Array:
		if element := layoutOf(t.Elem()); element.fitsInBuffer() && t.Len() > 0 {
			return &layout{kind: kindArray, size: t.Len() * element.size, align: element.align, hasChildren: element.hasChildren}
		}
	case reflect.Struct:
		return structLayout(t)
	}
	return &layout{kind: kindUnsupported}
}

func structLayout(t reflect.Type) *layout {
	l := &layout{kind: kindStruct, align: 1}
	for field := range t.Fields() {
		f := layoutOf(field.Type)
		if f.kind == kindUnsupported || !field.IsExported() {
			return &layout{kind: kindUnsupported}
		}
		l.size = roundUp(l.size, f.align)
		l.offsets = append(l.offsets, l.size)
		l.size += f.size
		l.align = max(l.align, f.align)
		l.hasChildren = l.hasChildren || f.hasChildren
		l.hasInterface = l.hasInterface || f.hasInterface
	}
	l.size = roundUp(max(l.size, 1), l.align)
	return l
}

func (l *layout) fitsInBuffer() bool { return l.kind != kindUnsupported && !l.hasInterface }

func roundUp(n, unit int) int { return (n + unit - 1) / unit * unit }

func unsupported(t reflect.Type) error {
	return fmt.Errorf("%w: HIDL has no form for the Go type %v: use numbers of a fixed size, and export every field", libbinder.ErrBadType, t)
}

// eachPart calls visit with each field of a struct, or each element of an array
// or a slice, and its offset from the first.
func eachPart(v reflect.Value, visit func(part reflect.Value, offset int)) {
	if v.Kind() == reflect.Struct {
		for i, offset := range layoutOf(v.Type()).offsets {
			visit(v.Field(i), offset)
		}
		return
	}
	size := layoutOf(v.Type().Elem()).size
	for i := range v.Len() {
		visit(v.Index(i), i*size)
	}
}

// eachArgument calls visit with the arguments or results that v stands for: a
// struct's fields, or else v itself.
func eachArgument(v reflect.Value, visit func(reflect.Value)) {
	if layoutOf(v.Type()).kind != kindStruct {
		visit(v)
		return
	}
	for _, field := range v.Fields() {
		visit(field)
	}
}

func isBytes(t reflect.Type) bool {
	return t.Kind() == reflect.Slice && t.Elem().Kind() == reflect.Uint8
}
