package main

import (
	"github.com/binderfuse/binderfuse/kernelmodel/uapi"
	"github.com/binderfuse/binderfuse/tests/internal/rawbinder"
)

// closedFD is a descriptor that no client has open.
const closedFD uapi.FD = 100_000

// transaction invents a call or a reply. Its code is the number of its step,
// except that calls which may replace each other share one.
func (g *generator) transaction(a actor, reply bool) command {
	txn := rawbinder.Transaction{IsReply: reply, Code: g.number, Handle: g.target(a), Parts: g.parts(a.proc)}
	mayBeOneway := !g.flood || a.proc.process() == flooder
	if mayBeOneway && (reply && g.errs() || !reply && (g.chance(g.oneways) || g.flood && g.chance(70))) {
		txn.Flags |= uapi.TFOneWay
	}
	if g.chance(85) {
		txn.Flags |= uapi.TFAcceptFDs
	}
	if g.chance(10) {
		txn.Flags |= oneOf(g, uapi.TFClearBuf, uapi.TFStatusCode, uapi.TFUpdateTxn, 0x8000_0000)
	}
	if owner := g.owner(a.proc, txn.Handle); mayBeOneway && !reply && owner != nobody && g.frozen[owner.process()] && g.chance(60) {
		txn.Flags, txn.Code = uapi.TFOneWay|uapi.TFUpdateTxn, updateCode
	}
	harm := spoiler{apply: func(*rawbinder.Layout) {}}
	if g.errs() {
		harm = oneOf(g, spoilers...)
	}
	tight := g.tight()
	txn.Tamper = func(l *rawbinder.Layout) {
		harm.apply(l)
		if size := a8(l.Header.DataSize) + a8(l.Header.OffsetsSize) + a8(l.BuffersSize); tight && size < tightUnit {
			l.BuffersSize += tightUnit - size
		}
	}
	return command{Command: txn, note: harm.note}
}

// updateCode is the code of the calls sent with TF_UPDATE_TXN to frozen procs.
const updateCode uapi.Code = 1

func a8(size uint64) uint64 { return (size + 7) &^ 7 }

// parts invents a payload. In a tight script it stays below tightUnit.
func (g *generator) parts(proc procID) []rawbinder.Part {
	var parts []rawbinder.Part
	if g.chance(60) {
		parts = append(parts, g.bytes(4*g.rand.IntN(6)))
	}
	if g.chance(15) {
		return g.appendTree(parts)
	}
	if g.errs() && g.chance(20) {
		parts = append(parts, g.bytes(2))
	}
	for range oneOf(g, 0, 0, 1, 1, 1, 2, 3) {
		parts = append(parts, g.object(proc))
		if g.chance(20) {
			parts = append(parts, g.bytes(oneOf(g, 4, 4, 8, 12, 20)))
		}
	}
	if g.chance(30) {
		parts = append(parts, g.bytes(g.rand.IntN(40)))
	}
	if !g.tight() && g.chance(2) {
		parts = append(parts, g.bytes(g.rand.IntN(9000)))
	}
	return parts
}

func (g *generator) bytes(size int) rawbinder.Bytes { return rawbinder.Pattern(size, byte(g.number)) }

func (g *generator) object(proc procID) rawbinder.Part {
	var flat rawbinder.Flat
	switch n := g.rand.IntN(20); {
	case n < 2:
		return rawbinder.File{FD: g.fd(), Flags: g.rand.Uint32N(2), Cookie: 0xfd}
	case n < 11 || len(g.procs[proc].handles) == 0:
		flat = g.localObject()
	default:
		flat = rawbinder.Handle(g.handle(proc))
		flat.Flags, flat.Cookie = oneOf[uapi.NodeFlags](g, 0, 0x17f), oneOf[uapi.Cookie](g, 0, 0xcc)
		flat.Value |= oneOf[uint64](g, 0, 0, 0, 0xaa<<32)
	}
	if g.chance(20) {
		flat = flat.Weak()
	}
	if g.errs() && g.chance(30) {
		flat.Cookie++
	}
	return flat
}

func (g *generator) ptr() uapi.Ptr      { return uapi.Ptr(g.rand.IntN(5)) << 12 }
func cookieOf(ptr uapi.Ptr) uapi.Cookie { return uapi.Cookie(ptr) << 4 }

// localObject never asks for a security context, which is where the two drivers
// differ on purpose.
func (g *generator) localObject() rawbinder.Flat {
	ptr := g.ptr()
	return rawbinder.Binder(ptr, cookieOf(ptr), oneOf[uapi.NodeFlags](g, 0x7f, 0x17f, 0x17f, 0x113, 0x113, 0x97f))
}

func (g *generator) fd() uapi.FD {
	if g.errs() {
		return closedFD
	}
	return oneOf(g, firstFile, lastFile)
}

// appendTree appends scatter-gather buffers and descriptor arrays, mostly in an
// order that the driver accepts.
func (g *generator) appendTree(parts []rawbinder.Part) []rawbinder.Part {
	if len(parts) == 0 && g.chance(80) {
		parts = append(parts, g.bytes(8))
	}
	const size = 32
	var buffers []uint64        // their indexes among the objects
	next := map[uint64]uint64{} // the first offset not yet patched in each
	for index := range uint64(1 + g.rand.IntN(5)) {
		content := make([]byte, 0, size)
		for range size / 4 {
			content = append(content, rawbinder.U32(uint32(oneOf(g, firstFile, lastFile)))...)
		}
		if g.errs() {
			copy(content[4*g.rand.IntN(size/4):], rawbinder.U32(uint32(closedFD)))
		}
		buffer := rawbinder.Ptr(content[:oneOf(g, size, size, size, size, size, size, size-3, 0)])
		if g.errs() && g.chance(20) {
			buffer.Buffer = rawbinder.BadAddr
		}
		if index == 0 || g.chance(15) {
			parts, buffers = append(parts, buffer), append(buffers, index)
			continue
		}
		parent := oneOf(g, buffers[len(buffers)-1], oneOf(g, buffers...))
		offset := next[parent] + oneOf[uint64](g, 0, 0, 4, 8)
		if g.errs() {
			parent, offset = g.rand.Uint64N(index+2), oneOf[uint64](g, 0, 2, 8, 28, 32, 1<<63)
		}
		next[parent] = offset + 8
		if g.chance(45) {
			parts = append(parts, rawbinder.FDA(oneOf[uint64](g, 0, 1, 1, 2, 2), parent, offset))
		} else {
			parts, buffers = append(parts, buffer.In(parent, offset)), append(buffers, index)
		}
	}
	return parts
}

// spoiler makes a transaction wrong, without sending memory that the script has
// not set.
type spoiler struct {
	note  string
	apply func(*rawbinder.Layout)
}

var spoilers = []spoiler{
	{" with bad data", func(l *rawbinder.Layout) { l.Header.Data = rawbinder.BadAddr }},
	{" with bad offsets", func(l *rawbinder.Layout) { l.Header.Offsets = rawbinder.BadAddr }},
	{" with 5 MiB of data", func(l *rawbinder.Layout) { l.Header.DataSize = 5 << 20 }},
	{" with sizes that overflow", func(l *rawbinder.Layout) { l.Header.DataSize, l.BuffersSize = 1<<63, 1<<63+1<<20 }},
	{" with a false sender", func(l *rawbinder.Layout) { l.Header.SenderPID, l.Header.SenderEUID, l.Header.Cookie = 1, 7, 9 }},
	{" with buffers_size + 4", func(l *rawbinder.Layout) { l.BuffersSize += 4 }},
	{" with buffers_size - 8", func(l *rawbinder.Layout) { l.BuffersSize -= min(8, l.BuffersSize) }},
	{" with data_size - 4", func(l *rawbinder.Layout) { l.Header.DataSize -= min(4, l.Header.DataSize) }},
	{" with offsets_size - 4", func(l *rawbinder.Layout) { l.Header.OffsetsSize -= min(4, l.Header.OffsetsSize) }},
	{" with the last offset + 2", lastOffset(func(l *rawbinder.Layout, i int) uint64 { return l.Offset(i) + 2 })},
	{" with the last offset + 4", lastOffset(func(l *rawbinder.Layout, i int) uint64 { return l.Offset(i) + 4 })},
	{" with the first offset again", lastOffset(func(l *rawbinder.Layout, _ int) uint64 { return l.Offset(0) })},
	{" with the last offset at the end", lastOffset(func(l *rawbinder.Layout, _ int) uint64 { return l.Header.DataSize })},
	{" with the last offset too far", lastOffset(func(l *rawbinder.Layout, _ int) uint64 { return l.Header.DataSize + 4 })},
}

func lastOffset(choose func(l *rawbinder.Layout, i int) uint64) func(*rawbinder.Layout) {
	return func(l *rawbinder.Layout) {
		if count := int(l.Header.OffsetsSize / 8); count > 0 {
			l.SetOffset(count-1, choose(l, count-1))
		}
	}
}
