package main

import (
	"encoding/binary"
	"fmt"
	"hash/crc32"
	"os"
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/binderfuse/binderfuse/kernelmodel/uapi"
	"github.com/binderfuse/binderfuse/tests/internal/rawbinder"
)

// exchange is one BINDER_WRITE_READ.
type exchange struct {
	commands  []command
	readSize  int
	readFrom  uint64 // the incoming read_consumed
	spareFDs  int    // if limitFDs, how many more descriptors the process may open
	limitFDs  bool
	badBuffer bool // the read buffer is not mapped
}

// command is a command to write as it stands, or else a buffer to free.
type command struct {
	rawbinder.Command
	free  uapi.Code // the code of the transaction that came in the buffer
	note  string    // how a transaction was spoilt
	chore bool      // it is tried again if it was not reached
}

func (c command) String() string {
	if c.Command == nil {
		return fmt.Sprintf("%v code %d", uapi.BCFreeBuffer, c.free)
	}
	return c.Command.String() + c.note
}

func (x exchange) String() string {
	var parts []string
	for _, c := range x.commands {
		parts = append(parts, c.String())
	}
	if x.readSize > 0 {
		parts = append(parts, fmt.Sprintf("read %d-%d", x.readFrom, x.readSize))
	}
	if x.limitFDs {
		parts = append(parts, fmt.Sprintf("with %d spare descriptors", x.spareFDs))
	}
	if x.badBuffer {
		parts = append(parts, "into a bad buffer")
	}
	return strings.Join(parts, "; ")
}

func (x exchange) perform(p *player, a actor) outcome {
	th, held := p.thread(a), p.procs[a.proc].held
	write := make([]rawbinder.Command, len(x.commands))
	for i, c := range x.commands {
		switch {
		case c.Command != nil:
			write[i] = c.Command
		case len(held[c.free]) == 0:
			write[i] = rawbinder.Free(0)
		default:
			write[i] = rawbinder.Free(held[c.free][0])
		}
	}
	if x.limitFDs {
		defer th.SetLimit(unix.RLIMIT_NOFILE, th.SetLimit(unix.RLIMIT_NOFILE, limitLeaving(th.FDs(), x.spareFDs)))
	}
	r := th.Exchange(rawbinder.Exchange{Write: write, ReadSize: x.readSize, Tamper: func(arg *uapi.WriteRead) {
		arg.ReadConsumed = x.readFrom
		if x.badBuffer {
			arg.ReadBuffer = rawbinder.BadAddr
		}
	}})
	for _, c := range x.commands[:r.Done] {
		if buffers := held[c.free]; len(buffers) > 0 {
			held[c.free] = buffers[1:]
		}
	}

	o := outcome{errno: r.Errno, done: r.Done, events: r.Events}
	var text strings.Builder
	fmt.Fprintf(&text, "%s %d %d", status(r.Errno).text, r.WriteConsumed, r.ReadConsumed)
	if x.readFrom > 0 && r.Buffer[0] != rawbinder.Unwritten {
		fmt.Fprintf(&text, " first %v", uapi.Return(binary.LittleEndian.Uint32(r.Buffer)))
	}
	for _, e := range r.Events {
		text.WriteString(" " + e.Word.String())
		switch {
		case e.Txn.Data != 0:
			held[e.Txn.Code], o.payload = append(held[e.Txn.Code], e.Txn.Data), th.Payload(e)
			p.describe(&text, th, e, o.payload)
		case e.Word == uapi.BRFrozenBinder:
			fmt.Fprintf(&text, " %#x %t", e.Cookie, e.Frozen)
		case e.Word.PayloadSize() > 0:
			fmt.Fprintf(&text, " %#x %#x", e.Ptr, e.Cookie)
		}
	}
	o.text = text.String()
	return o
}

// limitLeaving returns the RLIMIT_NOFILE that leaves room for spare descriptors.
func limitLeaving(open []uapi.FD, spare int) uint64 {
	for fd := uapi.FD(0); ; fd++ {
		if !slices.Contains(open, fd) {
			spare--
			if spare < 0 {
				return uint64(fd)
			}
		}
	}
}

var ownUID = uapi.UID(os.Geteuid())

// describe writes all that a receiver can learn from a transaction, with
// addresses counted from the start of its buffer.
func (p *player) describe(text *strings.Builder, th rawbinder.Thread, e rawbinder.Event, payload rawbinder.Payload) {
	txn := e.Txn
	fmt.Fprintf(text, " %#x %#x code %d flags %#x from %s uid %t size %d offsets %d at %d crc %x",
		e.Ptr, e.Cookie, txn.Code, uint32(txn.Flags), p.name(txn.SenderPID), txn.SenderEUID == ownUID,
		txn.DataSize, payload.Offsets, txn.Offsets-txn.Data, checksum(payload.Data, txn.Data))
	for i := range payload.Offsets {
		switch payload.Type(i) {
		case uapi.TypeFD:
			describeFD(text, th, payload.File(i).FD)
		case uapi.TypePtr:
			b := payload.Buffer(i)
			fmt.Fprintf(text, " ptr(at %d crc %x)", b.Buffer-txn.Data, checksum(th.Peek(b.Buffer, b.Length), txn.Data))
		case uapi.TypeFDA:
			array := payload.Files(i)
			start := payload.Buffer(int(array.Parent)).Buffer + uapi.Addr(array.ParentOffset)
			fmt.Fprintf(text, " fda(%d)", array.NumFDs)
			for fd := range slices.Chunk(th.Peek(start, 4*array.NumFDs), 4) {
				describeFD(text, th, uapi.FD(binary.LittleEndian.Uint32(fd)))
			}
		default:
			text.WriteString(" " + rawbinder.Flat(payload.Flat(i)).String())
		}
	}
}

func describeFD(text *strings.Builder, th rawbinder.Thread, fd uapi.FD) {
	fmt.Fprintf(text, " fd(%d %s)", fd, th.FileName(fd))
}

// checksum sums data in which pointers into the buffer at base have been turned
// into offsets.
func checksum(data []byte, base uapi.Addr) uint32 {
	data = slices.Clone(data)
	for at := 0; at+8 <= len(data); at += 4 {
		if offset := binary.LittleEndian.Uint64(data[at:]) - uint64(base); offset < uapi.MaxMapping {
			binary.LittleEndian.PutUint64(data[at:], offset)
		}
	}
	return crc32.ChecksumIEEE(data)
}
