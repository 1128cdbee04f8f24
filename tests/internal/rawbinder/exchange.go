package rawbinder

import (
	"bytes"
	"fmt"
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/binderfuse/binderfuse/kernelmodel/uapi"
)

// ReadSize is the size of the read buffer in [Thread.Read].
const ReadSize = 512

// Unwritten is the byte that fills a read buffer beforehand.
const Unwritten = 0xee

// Exchange describes one BINDER_WRITE_READ.
type Exchange struct {
	Write    []Command
	ReadSize int
	Tamper   func(*uapi.WriteRead) // if set, has the last word on the argument
}

// Result is the outcome of an [Exchange].
type Result struct {
	Errno unix.Errno
	uapi.WriteRead
	Done   int     // how many of the commands were consumed
	Buffer []byte  // the whole read buffer, and 8 bytes beyond
	Events []Event // its consumed part, decoded
}

// Event is a BR_ word with its payload.
type Event struct {
	Word   uapi.Return
	Ptr    uapi.Ptr
	Cookie uapi.Cookie
	Frozen bool
	Txn    uapi.TransactionData
	Label  uapi.Addr
}

// Write writes commands, and reads nothing.
func (th Thread) Write(commands ...Command) Result {
	th.t.Helper()
	return th.Exchange(Exchange{Write: commands})
}

// Read writes commands, if any, and then reads.
func (th Thread) Read(commands ...Command) Result {
	th.t.Helper()
	return th.Exchange(Exchange{Write: commands, ReadSize: ReadSize})
}

// Exchange makes one BINDER_WRITE_READ.
func (th Thread) Exchange(x Exchange) Result {
	th.t.Helper()
	return th.BeginExchange(x)()
}

// BeginExchange starts one BINDER_WRITE_READ. The function returned waits for it.
func (th Thread) BeginExchange(x Exchange) func() Result {
	th.t.Helper()
	top := th.top
	var stream []byte
	ends := make([]uint64, len(x.Write))
	for i, command := range x.Write {
		stream = command.appendTo(stream, th.Task)
		ends[i] = uint64(len(stream))
	}
	buffer := th.Put(bytes.Repeat([]byte{Unwritten}, x.ReadSize+8))
	arg := uapi.WriteRead{
		WriteSize: uint64(len(stream)), WriteBuffer: th.Put(stream),
		ReadSize: uint64(x.ReadSize), ReadBuffer: buffer,
	}
	if x.Tamper != nil {
		x.Tamper(&arg)
	}
	addr := th.Put(arg.Append(nil))
	th.Begin(unix.SYS_IOCTL, uint64(th.FD), uint64(uapi.IoctlWriteRead), uint64(addr))
	return func() Result {
		th.t.Helper()
		defer th.rewind(top)
		_, errno := th.Wait()
		r := Result{
			Errno:     errno,
			WriteRead: uapi.DecodeWriteRead(th.Scratch(addr, uapi.SizeofWriteRead)),
			Buffer:    slices.Clone(th.Scratch(buffer, x.ReadSize+8)),
		}
		r.Done, _ = slices.BinarySearch(ends, r.WriteConsumed+1)
		if arg.ReadConsumed < r.ReadConsumed && r.ReadConsumed <= uint64(len(r.Buffer)) {
			r.Events = Decode(r.Buffer[arg.ReadConsumed:r.ReadConsumed])
		}
		return r
	}
}

// Decode splits what was read into events. A word whose payload is cut short
// comes last, without it.
func Decode(stream []byte) []Event {
	var events []Event
	for len(stream) >= 4 {
		e := Event{Word: uapi.Return(le.Uint32(stream))}
		size := e.Word.PayloadSize()
		stream = stream[4:]
		if size > len(stream) {
			return append(events, e)
		}
		switch e.Word {
		case uapi.BRTransactionSecCtx:
			e.Label = uapi.Addr(le.Uint64(stream[uapi.SizeofTransactionData:]))
			fallthrough
		case uapi.BRTransaction, uapi.BRReply:
			e.Txn = uapi.DecodeTransactionData(stream)
			e.Ptr, e.Cookie = uapi.Ptr(e.Txn.Target), e.Txn.Cookie
		case uapi.BRIncRefs, uapi.BRAcquire, uapi.BRRelease, uapi.BRDecRefs:
			node := uapi.DecodePtrCookie(stream)
			e.Ptr, e.Cookie = node.Ptr, node.Cookie
		case uapi.BRDeadBinder, uapi.BRClearDeathNotificationDone, uapi.BRClearFreezeNotificationDone:
			e.Cookie = uapi.Cookie(le.Uint64(stream))
		case uapi.BRFrozenBinder:
			state := uapi.DecodeFrozenStateInfo(stream)
			e.Cookie, e.Frozen = state.Cookie, state.Frozen
		}
		events, stream = append(events, e), stream[size:]
	}
	return events
}

// Words returns the words that were read.
func (r Result) Words() []uapi.Return {
	words := make([]uapi.Return, len(r.Events))
	for i, e := range r.Events {
		words[i] = e.Word
	}
	return words
}

// Last returns the last event, which is where a transaction stands. It is the
// zero Event if nothing was read.
func (r Result) Last() Event {
	if len(r.Events) == 0 {
		return Event{}
	}
	return r.Events[len(r.Events)-1]
}

func (r Result) String() string {
	return strings.TrimSpace(fmt.Sprintf("wrote %d of %d, read %d: %v %s",
		r.WriteConsumed, r.WriteSize, r.ReadConsumed, r.Words(), unix.ErrnoName(r.Errno)))
}

// Payload is the content of a transaction that was received.
type Payload struct {
	Data    []byte
	Offsets []uint64
}

// Payload reads a transaction's content from the receive buffer.
func (th Thread) Payload(e Event) Payload {
	th.t.Helper()
	p := Payload{Data: th.Peek(e.Txn.Data, e.Txn.DataSize)}
	for offset := range slices.Chunk(th.Peek(e.Txn.Offsets, e.Txn.OffsetsSize), 8) {
		p.Offsets = append(p.Offsets, le.Uint64(offset))
	}
	return p
}

// Type returns the type of the i-th object.
func (p Payload) Type(i int) uapi.ObjectType { return uapi.DecodeObjectType(p.Data[p.Offsets[i]:]) }

// Flat returns the i-th object as a binder or handle.
func (p Payload) Flat(i int) uapi.FlatObject { return uapi.DecodeFlatObject(p.Data[p.Offsets[i]:]) }

// File returns the i-th object as a descriptor.
func (p Payload) File(i int) uapi.FDObject { return uapi.DecodeFDObject(p.Data[p.Offsets[i]:]) }

// Buffer returns the i-th object as a scatter-gather buffer.
func (p Payload) Buffer(i int) uapi.BufferObject {
	return uapi.DecodeBufferObject(p.Data[p.Offsets[i]:])
}

// Files returns the i-th object as an array of descriptors.
func (p Payload) Files(i int) uapi.FDArrayObject {
	return uapi.DecodeFDArrayObject(p.Data[p.Offsets[i]:])
}
