package uapi

import "fmt"

// ObjectType is the first word of an object in a payload.
type ObjectType uint32

// The BINDER_TYPE_ codes.
const (
	TypeBinder     ObjectType = 0x73622a85
	TypeWeakBinder ObjectType = 0x77622a85
	TypeHandle     ObjectType = 0x73682a85
	TypeWeakHandle ObjectType = 0x77682a85
	TypeFD         ObjectType = 0x66642a85
	TypeFDA        ObjectType = 0x66646185
	TypePtr        ObjectType = 0x70742a85
)

// DecodeObjectType reads the type of the object at the start of b.
func DecodeObjectType(b []byte) ObjectType { return ObjectType(le.Uint32(b)) }

// Size returns the size of an object of this type, or 0 for an unknown type.
func (t ObjectType) Size() int {
	switch t {
	case TypeBinder, TypeWeakBinder, TypeHandle, TypeWeakHandle:
		return SizeofFlatObject
	case TypeFD:
		return SizeofFDObject
	case TypeFDA:
		return SizeofFDArrayObject
	case TypePtr:
		return SizeofBufferObject
	}
	return 0
}

var typeNames = map[ObjectType]string{
	TypeBinder:     "BINDER",
	TypeWeakBinder: "WEAK_BINDER",
	TypeHandle:     "HANDLE",
	TypeWeakHandle: "WEAK_HANDLE",
	TypeFD:         "FD",
	TypeFDA:        "FDA",
	TypePtr:        "PTR",
}

// String returns the name that Linux's header gives the type.
func (t ObjectType) String() string {
	if name, ok := typeNames[t]; ok {
		return "BINDER_TYPE_" + name
	}
	return fmt.Sprintf("ObjectType(%#08x)", uint32(t))
}

// NodeFlags is the flags word of a [FlatObject].
type NodeFlags uint32

// The FLAT_BINDER_FLAG_ bits.
const (
	NodePriorityMask NodeFlags = 0xff
	NodeAcceptsFDs   NodeFlags = 0x100
	NodeSecurityCtx  NodeFlags = 0x1000
)

// BufferFlags is the flags word of a [BufferObject].
type BufferFlags uint32

// BufferHasParent says that Parent and ParentOffset are in use.
const BufferHasParent BufferFlags = 0x1

// FlatObject is flat_binder_object: a local object or a handle.
type FlatObject struct {
	Type   ObjectType
	Flags  NodeFlags
	Value  uint64 // a Ptr, or a Handle in the low half
	Cookie Cookie
}

// SizeofFlatObject is the encoded size of [FlatObject].
const SizeofFlatObject = 24

// Append appends the encoded struct to b.
func (o FlatObject) Append(b []byte) []byte {
	b = le.AppendUint32(b, uint32(o.Type))
	b = le.AppendUint32(b, uint32(o.Flags))
	b = le.AppendUint64(b, o.Value)
	return le.AppendUint64(b, uint64(o.Cookie))
}

// DecodeFlatObject reads the struct at the start of b.
func DecodeFlatObject(b []byte) FlatObject {
	return FlatObject{
		Type:   ObjectType(le.Uint32(b)),
		Flags:  NodeFlags(le.Uint32(b[4:])),
		Value:  le.Uint64(b[8:]),
		Cookie: Cookie(le.Uint64(b[16:])),
	}
}

// Ptr returns the value of a [TypeBinder] or [TypeWeakBinder] object.
func (o FlatObject) Ptr() Ptr { return Ptr(o.Value) }

// Handle returns the value of a [TypeHandle] or [TypeWeakHandle] object.
func (o FlatObject) Handle() Handle { return Handle(o.Value) }

// FDObject is binder_fd_object.
type FDObject struct {
	Flags  uint32 // means nothing to the driver
	FD     FD
	Cookie Cookie
}

// SizeofFDObject is the encoded size of [FDObject].
const SizeofFDObject = 24

// Append appends the encoded struct to b.
func (o FDObject) Append(b []byte) []byte {
	b = le.AppendUint32(b, uint32(TypeFD))
	b = le.AppendUint32(b, o.Flags)
	b = le.AppendUint32(b, uint32(o.FD))
	b = le.AppendUint32(b, 0)
	return le.AppendUint64(b, uint64(o.Cookie))
}

// DecodeFDObject reads the struct at the start of b.
func DecodeFDObject(b []byte) FDObject {
	return FDObject{
		Flags:  le.Uint32(b[4:]),
		FD:     FD(le.Uint32(b[8:])),
		Cookie: Cookie(le.Uint64(b[16:])),
	}
}

// BufferObject is binder_buffer_object: one piece of a scatter-gather payload.
type BufferObject struct {
	Flags        BufferFlags
	Buffer       Addr
	Length       uint64
	Parent       uint64 // an index into the offsets array
	ParentOffset uint64
}

// SizeofBufferObject is the encoded size of [BufferObject].
const SizeofBufferObject = 40

// Append appends the encoded struct to b.
func (o BufferObject) Append(b []byte) []byte {
	b = le.AppendUint32(b, uint32(TypePtr))
	b = le.AppendUint32(b, uint32(o.Flags))
	b = le.AppendUint64(b, uint64(o.Buffer))
	b = le.AppendUint64(b, o.Length)
	b = le.AppendUint64(b, o.Parent)
	return le.AppendUint64(b, o.ParentOffset)
}

// DecodeBufferObject reads the struct at the start of b.
func DecodeBufferObject(b []byte) BufferObject {
	return BufferObject{
		Flags:        BufferFlags(le.Uint32(b[4:])),
		Buffer:       Addr(le.Uint64(b[8:])),
		Length:       le.Uint64(b[16:]),
		Parent:       le.Uint64(b[24:]),
		ParentOffset: le.Uint64(b[32:]),
	}
}

// FDArrayObject is binder_fd_array_object: descriptors inside a [BufferObject].
type FDArrayObject struct {
	NumFDs       uint64
	Parent       uint64 // an index into the offsets array
	ParentOffset uint64
}

// SizeofFDArrayObject is the encoded size of [FDArrayObject].
const SizeofFDArrayObject = 32

// Append appends the encoded struct to b.
func (o FDArrayObject) Append(b []byte) []byte {
	b = le.AppendUint32(b, uint32(TypeFDA))
	b = le.AppendUint32(b, 0)
	b = le.AppendUint64(b, o.NumFDs)
	b = le.AppendUint64(b, o.Parent)
	return le.AppendUint64(b, o.ParentOffset)
}

// DecodeFDArrayObject reads the struct at the start of b.
func DecodeFDArrayObject(b []byte) FDArrayObject {
	return FDArrayObject{
		NumFDs:       le.Uint64(b[8:]),
		Parent:       le.Uint64(b[16:]),
		ParentOffset: le.Uint64(b[24:]),
	}
}
