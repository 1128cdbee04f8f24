package hidl_test

import (
	"bytes"
	"context"
	"errors"
	"testing"

	"github.com/binderfuse/binderfuse/internal/hidlwire"
	"github.com/binderfuse/binderfuse/libbinder"
	"github.com/binderfuse/binderfuse/servicemanager/hidl"
)

// The pieces of a fuzzed request. Most byte strings are no HIDL at all, so the
// fuzzer writes a recipe: pieces that each start with one of these letters.
const (
	pieceString  = 's' // the rest is its text
	pieceStrings = 'v' // the rest is its elements, between commas
	pieceBinder  = 'b'
	pieceNull    = 'n'
	pieceRoot    = 'r' // a buffer with no parent
	pieceChild   = 'c' // the parent's index, the offset there, and the content
	pieceEnd     = ';'
)

func writePiece(p *libbinder.Parcel, piece []byte, service libbinder.Binder) {
	head := func(length int) []byte {
		return append(make([]byte, 8), byte(length), byte(length>>8), 0, 0, 0, 0, 0, 0)
	}
	switch kind, rest := piece[0], piece[1:]; {
	case kind == pieceString:
		p.WriteBuffer(append(bytes.Clone(rest), 0), &libbinder.BufferParent{Index: p.WriteBuffer(head(len(rest)), nil)})
	case kind == pieceStrings:
		var heads []byte
		elements := bytes.Split(rest, []byte(","))
		for _, text := range elements {
			heads = append(heads, head(len(text))...)
		}
		parent := p.WriteBuffer(heads, &libbinder.BufferParent{Index: p.WriteBuffer(head(len(elements)), nil)})
		for i, text := range elements {
			p.WriteBuffer(append(bytes.Clone(text), 0), &libbinder.BufferParent{Index: parent, Offset: 16 * i})
		}
	case kind == pieceBinder:
		p.WriteBareBinder(service)
	case kind == pieceNull:
		p.WriteBareBinder(nil)
	case kind == pieceRoot:
		p.WriteBuffer(rest, nil)
	case kind == pieceChild && len(rest) >= 2:
		p.WriteBuffer(rest[2:], &libbinder.BufferParent{Index: int(rest[0]), Offset: int(rest[1])})
	default:
		p.WriteRaw(rest)
	}
}

// FuzzManager sends requests through the driver. None may panic the manager,
// which its caller would see as ErrUnknown, or leave it unable to answer.
func FuzzManager(f *testing.F) {
	tokens := []string{hidlwire.Manager10, hidlwire.Manager11, hidlwire.Manager12}
	for code := range uint8(16) {
		for _, recipe := range []string{
			"", "s" + oldFoo + ";sa", "s" + oldFoo + ";sa;b", "s" + oldFoo + ";s;b;b", "sa;b", "b;n",
			"sa;b;v" + newFoo + "," + oldFoo, "r01234567\xff\xff\xff\xff0123;c\x00\x00a\x00",
		} {
			f.Add(code, []byte(recipe))
		}
	}
	connect := newDevice(f, hidl.Config{})
	client, service := connect(), newService()
	f.Fuzz(func(t *testing.T, code uint8, recipe []byte) {
		token := tokens[0]
		for _, declaring := range tokens {
			if hidlwire.Lookup(declaring, libbinder.Code(code)) != nil {
				token = declaring
			}
		}
		request := hidlwire.NewRequest(token, hidlwire.None{})
		for piece := range bytes.SplitSeq(recipe, []byte{pieceEnd}) {
			if len(piece) > 0 {
				writePiece(request, piece, service)
			}
		}
		reply, err := client.Conn().ContextManager().Transact(context.Background(), libbinder.Code(code), request, 0)
		reply.Release()
		if errors.Is(err, libbinder.ErrUnknown) {
			t.Fatal("the manager panicked")
		}
		must(client.CheckService(context.Background(), hidlwire.Manager10, "default")).Release()
	})
}
