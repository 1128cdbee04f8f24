package rawbinder

import (
	"fmt"
	"strings"

	"github.com/binderfuse/binderfuse/kernelmodel/uapi"
)

// Transaction is a call or a reply. It goes out in the _SG form if it needs a
// scatter-gather area.
type Transaction struct {
	IsReply bool
	Handle  uapi.Handle
	Code    uapi.Code
	Flags   uapi.TransactionFlags
	Parts   []Part
	Tamper  func(*Layout) // if set, has the last word
}

// Layout is a transaction about to be sent. Sizes and addresses are filled in.
// Data and Offsets can be changed in place.
type Layout struct {
	Header      uapi.TransactionData
	BuffersSize uint64
	Data        []byte
	offsets     []byte
}

// SetOffset changes the i-th entry of the offsets array.
func (l *Layout) SetOffset(i int, offset uint64) { le.PutUint64(l.offsets[8*i:], offset) }

// Offset returns the i-th entry of the offsets array.
func (l *Layout) Offset(i int) uint64 { return le.Uint64(l.offsets[8*i:]) }

// Call is a synchronous call.
func Call(h uapi.Handle, parts ...Part) Transaction { return Transaction{Handle: h, Parts: parts} }

// Oneway is a oneway call.
func Oneway(h uapi.Handle, parts ...Part) Transaction { return Call(h, parts...).With(uapi.TFOneWay) }

// Reply is a reply.
func Reply(parts ...Part) Transaction { return Transaction{IsReply: true, Parts: parts} }

// With returns t with more flags.
func (t Transaction) With(flags uapi.TransactionFlags) Transaction {
	t.Flags |= flags
	return t
}

// Coded returns t with the given code.
func (t Transaction) Coded(code uapi.Code) Transaction {
	t.Code = code
	return t
}

// Tampered returns t with a function that may spoil it.
func (t Transaction) Tampered(tamper func(*Layout)) Transaction {
	t.Tamper = tamper
	return t
}

func (t Transaction) appendTo(stream []byte, k *Task) []byte {
	var l Layout
	for _, part := range t.Parts {
		part.addTo(&l, k)
	}
	l.Header = uapi.TransactionData{
		Target: uint64(t.Handle), Code: t.Code, Flags: t.Flags,
		DataSize: uint64(len(l.Data)), Data: k.Put(l.Data),
		OffsetsSize: uint64(len(l.offsets)), Offsets: k.Put(l.offsets),
	}
	if t.Tamper != nil {
		l.Data, l.offsets = k.Scratch(l.Header.Data, len(l.Data)), k.Scratch(l.Header.Offsets, len(l.offsets))
		t.Tamper(&l)
	}
	word, sgWord := uapi.BCTransaction, uapi.BCTransactionSG
	if t.IsReply {
		word, sgWord = uapi.BCReply, uapi.BCReplySG
	}
	if l.BuffersSize == 0 {
		return l.Header.Append(word.Append(stream))
	}
	return le.AppendUint64(l.Header.Append(sgWord.Append(stream)), l.BuffersSize)
}

func (t Transaction) String() string {
	var b strings.Builder
	if t.IsReply {
		b.WriteString("reply")
	} else {
		fmt.Fprintf(&b, "call %d", t.Handle)
	}
	fmt.Fprintf(&b, " code %d flags %#x %v", t.Code, uint32(t.Flags), t.Parts)
	return b.String()
}

// Part is a piece of a transaction's data: [Bytes], or an object, which also
// gets an entry in the offsets array.
type Part interface {
	fmt.Stringer
	addTo(l *Layout, k *Task)
}

func (l *Layout) addObject(object []byte) {
	l.offsets = le.AppendUint64(l.offsets, uint64(len(l.Data)))
	l.Data = append(l.Data, object...)
}

// Bytes is plain data.
type Bytes []byte

func (b Bytes) addTo(l *Layout, _ *Task) { l.Data = append(l.Data, b...) }
func (b Bytes) String() string           { return fmt.Sprintf("bytes(%d)", len(b)) }

// Pattern returns size bytes that show a shift, a gap or another seed.
func Pattern(size int, seed byte) Bytes {
	b := make(Bytes, size)
	for i := range b {
		b[i] = seed + byte(i) + byte(i>>8)*7 + byte(i>>16)*13
	}
	return b
}

// Flat is a local object or a handle.
type Flat uapi.FlatObject

// Binder is a strong local object.
func Binder(ptr uapi.Ptr, cookie uapi.Cookie, flags uapi.NodeFlags) Flat {
	return Flat{Type: uapi.TypeBinder, Value: uint64(ptr), Cookie: cookie, Flags: flags}
}

// Handle is a strong handle.
func Handle(h uapi.Handle) Flat { return Flat{Type: uapi.TypeHandle, Value: uint64(h)} }

// Weak returns the weak form of a local object or a handle.
func (f Flat) Weak() Flat {
	if f.Type == uapi.TypeBinder {
		f.Type = uapi.TypeWeakBinder
	} else {
		f.Type = uapi.TypeWeakHandle
	}
	return f
}

func (f Flat) addTo(l *Layout, _ *Task) { l.addObject(uapi.FlatObject(f).Append(nil)) }

func (f Flat) String() string {
	name := strings.ToLower(strings.TrimPrefix(f.Type.String(), "BINDER_TYPE_"))
	return fmt.Sprintf("%s(%#x %#x %#x)", name, f.Value, f.Cookie, f.Flags)
}

// File is a descriptor.
type File uapi.FDObject

// FD is a descriptor with no cookie.
func FD(fd uapi.FD) File { return File{FD: fd} }

func (f File) addTo(l *Layout, _ *Task) { l.addObject(uapi.FDObject(f).Append(nil)) }
func (f File) String() string           { return fmt.Sprintf("fd(%d)", f.FD) }

// Buffer is a scatter-gather buffer. The address and length of Content stand in
// for a Buffer and a Length of zero.
type Buffer struct {
	uapi.BufferObject
	Content []byte
}

// Ptr is a scatter-gather buffer with no parent.
func Ptr(content []byte) Buffer { return Buffer{Content: content} }

// In returns b as a child, whose address belongs at an offset in the object with
// the index parent.
func (b Buffer) In(parent, offset uint64) Buffer {
	b.Flags, b.Parent, b.ParentOffset = b.Flags|uapi.BufferHasParent, parent, offset
	return b
}

func (b Buffer) addTo(l *Layout, k *Task) {
	if b.Buffer == 0 {
		b.Buffer = k.Put(b.Content)
	}
	if b.Length == 0 {
		b.Length = uint64(len(b.Content))
	}
	l.BuffersSize += uint64(align(len(b.Content)))
	l.addObject(b.Append(nil))
}

func (b Buffer) String() string {
	if b.Flags&uapi.BufferHasParent == 0 {
		return fmt.Sprintf("ptr(%d)", len(b.Content))
	}
	return fmt.Sprintf("ptr(%d in %d+%d)", len(b.Content), b.Parent, b.ParentOffset)
}

// Files is an array of descriptors inside a [Buffer].
type Files uapi.FDArrayObject

// FDA is count descriptors at an offset in the object with the index parent.
func FDA(count, parent, offset uint64) Files {
	return Files{NumFDs: count, Parent: parent, ParentOffset: offset}
}

func (f Files) addTo(l *Layout, _ *Task) { l.addObject(uapi.FDArrayObject(f).Append(nil)) }

func (f Files) String() string {
	return fmt.Sprintf("fda(%d in %d+%d)", f.NumFDs, f.Parent, f.ParentOffset)
}
