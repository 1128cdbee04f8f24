package wire

import (
	"bytes"
	"encoding/binary"
	"encoding/hex"
	"fmt"
	"slices"
	"strconv"
	"unicode/utf8"

	"github.com/binderfuse/binderfuse/internal/hidlwire"
	"github.com/binderfuse/binderfuse/kernelmodel/uapi"
)

// A HIDL payload shows much of its own shape, since each string, vector and
// struct travels in a buffer that names its parent. Only the types of numbers
// are lost, so those are shown as 32-bit words.

const (
	wordSize = 4
	// deepestBuffer keeps the JSON within what its readers accept.
	deepestBuffer = 32
)

var le = binary.LittleEndian

// HIDLContents lists what a payload holds from an offset on, for a method that
// is not known. The result is a JSON array of about limit bytes at most, and
// whether some of it was cut.
func HIDLContents(payload hidlwire.Payload, start, limit int) (list []byte, cut bool) {
	items := scanHIDL(payload, start)
	w := jsonWriter{out: []byte{'['}, limit: limit}
	for i := 0; i < len(items) && w.next(); i++ {
		w.hidlItem(items[i])
	}
	return append(w.out, ']'), w.cut
}

// An item is a word, a buffer that has no parent, or else some other object's JSON.
type item struct {
	word   int32
	buffer *buffer
	json   []byte
}

type buffer struct {
	content  []byte
	short    bool // the trace has only its start
	at       int  // where its head is in its parent
	children []*buffer
	handle   bool
	fds      uint64 // of a handle
}

// scanner finds the items of a payload.
type scanner struct {
	hidlwire.Payload
	items   []item
	buffers map[uint64]*buffer // by index in Offsets
}

func scanHIDL(payload hidlwire.Payload, start int) []item {
	s := scanner{Payload: payload, buffers: map[uint64]*buffer{}}
	for at := start; at+wordSize <= len(s.Data); {
		at += s.scan(at)
	}
	return s.items
}

// scan takes in what lies at an offset, and returns its size.
func (s *scanner) scan(at int) (size int) {
	data := s.Data[at:]
	index, listed := slices.BinarySearch(s.Offsets, at)
	// Null interfaces, and libhidl's empty vectors, are not listed among the objects.
	switch kind := uapi.DecodeObjectType(data); {
	case kind == uapi.TypePtr && len(data) >= uapi.SizeofBufferObject:
		if header := uapi.DecodeBufferObject(data); listed || header.Buffer == 0 && header.Length == 0 {
			s.addBuffer(header, at, index, listed)
			return uapi.SizeofBufferObject
		}
	case kind == uapi.TypeFDA && len(data) >= uapi.SizeofFDArrayObject && listed:
		array := uapi.DecodeFDArrayObject(data)
		if holder := s.buffers[array.Parent]; holder != nil {
			holder.handle, holder.fds = true, array.NumFDs
		}
		return uapi.SizeofFDArrayObject
	case (kind == uapi.TypeBinder || kind == uapi.TypeHandle) && len(data) >= uapi.SizeofFlatObject:
		if ref := (hidlwire.Ref{Object: uapi.DecodeFlatObject(data)}); listed || ref.IsNull() {
			text, _ := ref.MarshalJSON() // It cannot fail.
			s.items = append(s.items, item{json: text})
			return uapi.SizeofFlatObject
		}
	}
	s.items = append(s.items, item{word: int32(le.Uint32(data))})
	return wordSize
}

func (s *scanner) addBuffer(header uapi.BufferObject, at, index int, listed bool) {
	b := &buffer{at: int(min(header.ParentOffset, uapi.MaxMapping))}
	parent := s.buffers[header.Parent]
	if listed && index < len(s.Buffers) {
		b.content, s.buffers[uint64(index)] = s.Buffers[index], b
	}
	b.short = uint64(len(b.content)) < header.Length
	if s.startsHandle(header, at) {
		s.items = s.items[:len(s.items)-2]
	}
	if header.Flags&uapi.BufferHasParent != 0 && parent != nil {
		parent.children = append(parent.children, b)
	} else {
		s.items = append(s.items, item{buffer: b})
	}
}

// startsHandle reports whether the buffer at an offset is a handle's: its length
// is in the two words before it, and an array of descriptors follows it.
func (s *scanner) startsHandle(header uapi.BufferObject, at int) bool {
	after := s.Data[at+uapi.SizeofBufferObject:]
	if len(s.items) < 2 || len(after) < wordSize || uapi.DecodeObjectType(after) != uapi.TypeFDA {
		return false
	}
	return header.Length != 0 && le.Uint64(s.Data[at-2*wordSize:]) == header.Length
}

func (w *jsonWriter) hidlItem(each item) {
	switch {
	case each.buffer != nil:
		w.hidlBuffer(each.buffer, unknownCount, 0)
	case each.json != nil:
		w.out = append(w.out, each.json...)
	default:
		w.out = strconv.AppendInt(w.out, int64(each.word), 10)
	}
}

const unknownCount = -1

// hidlBuffer writes a buffer whose head gives it that many characters or elements.
func (w *jsonWriter) hidlBuffer(b *buffer, count, depth int) {
	text, terminated := bytes.CutSuffix(b.content, []byte{0})
	switch leaf := len(b.children) == 0; {
	case b.short || depth > deepestBuffer:
		w.markCut("")
	case b.handle:
		w.out = fmt.Appendf(w.out, `{"fds":%d}`, b.fds)
	case leaf && terminated && len(text) == count && utf8.Valid(text):
		w.text(string(text))
	case leaf && len(b.content) > 0 && (len(b.content) == count || len(b.content)%wordSize != 0):
		w.out = append(w.out, `{"bytes":`...)
		w.text(hex.EncodeToString(b.content[:min(len(b.content), w.limit)]))
		w.out = append(w.out, '}')
	case count == unknownCount && len(b.content) == hidlwire.HeadSize && len(b.children) == 1 && b.children[0].at == 0:
		w.hidlBuffer(b.children[0], hidlwire.CountInHead(b.content), depth+1) // It is only a head.
	default:
		w.hidlFields(b, depth)
	}
}

// hidlFields writes a buffer as a list of words, with each child in the place of its head.
func (w *jsonWriter) hidlFields(b *buffer, depth int) {
	w.out = append(w.out, '[')
	children := b.children
	for at := 0; (at+wordSize <= len(b.content) || len(children) > 0) && w.next(); {
		if len(children) == 0 || children[0].at > at && at+wordSize <= len(b.content) {
			w.hidlItem(item{word: int32(le.Uint32(b.content[at:]))})
			at += wordSize
			continue
		}
		count := unknownCount
		if head := b.content[min(children[0].at, len(b.content)):]; len(head) >= hidlwire.HeadSize {
			count = hidlwire.CountInHead(head)
		}
		w.hidlBuffer(children[0], count, depth+1)
		at, children = max(at, children[0].at+hidlwire.HeadSize), children[1:]
	}
	w.out = append(w.out, ']')
}
