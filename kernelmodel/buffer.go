package kernelmodel

import (
	"math/bits"

	"github.com/binderfuse/binderfuse/kernelmodel/alloc"
	"github.com/binderfuse/binderfuse/kernelmodel/uapi"
)

// A buffer is one transaction's share of the target's mapping, with the
// driver's own record of what freeing it must release.
type buffer struct {
	id                               ID
	offset, size                     int
	dataSize, offsetsSize, extraSize int
	oneway, wipe                     bool

	transaction *transaction // until that ends
	node        *node        // the target of a call, with a strong count
	counts      []heldCount
	arrayFDs    []uapi.FD

	delivering bool // its address is on the way to the reader
	delivered  bool // the process may free it
	freeWanted bool // another thread freed it before the reader had finished
}

// A heldCount is what one object in a buffer holds: a count on one of the
// proc's own nodes or, if node is nil, on a handle.
type heldCount struct {
	node     *node
	handle   uapi.Handle
	strength strength
}

const alignment = 8

func align(n int) int { return (n + alignment - 1) &^ (alignment - 1) }

// totalSize adds up the aligned parts of a buffer, unless that overflows.
func totalSize(parts ...uint64) (total uint64, ok bool) {
	for _, part := range parts {
		aligned, carry := bits.Add64(part, alignment-1, 0)
		total, _ = bits.Add64(total, aligned&^(alignment-1), 0)
		if carry != 0 || total < part {
			return 0, false
		}
	}
	return max(total, alignment), true
}

// adopt starts using the proc's mapping, if this is the first sight of it.
func (p *Proc) adopt(mapping Mapping) {
	if p.allocator == nil {
		mapping.Memory = mapping.Memory[:min(len(mapping.Memory), uapi.MaxMapping)]
		p.mapping, p.allocator = mapping, alloc.New(len(mapping.Memory))
	}
}

func (p *Proc) address(offset int) uapi.Addr { return p.mapping.Base + uapi.Addr(offset) }

func (b *buffer) memory(p *Proc) []byte { return p.mapping.Memory[b.offset:][:b.size:b.size] }

// allocate gives the transaction its buffer, or returns nil if there is no room.
func (s *sending) allocate(size uint64) *buffer {
	if size > uapi.MaxMapping {
		return nil
	}
	oneway := s.info.Kind == Oneway
	offset, suspect, err := s.to.allocator.Alloc(int(size), oneway, s.origin.pid)
	if err != nil {
		return nil
	}
	b := s.origin.driver.buffers.get()
	*b = buffer{
		id:          s.info.ID,
		offset:      offset,
		size:        int(size),
		dataSize:    int(s.request.DataSize),
		offsetsSize: int(s.request.OffsetsSize),
		extraSize:   int(s.extraSize),
		oneway:      oneway,
		wipe:        s.info.Flags&uapi.TFClearBuf != 0,
		transaction: s.transaction,
		node:        s.node,
	}
	s.to.buffers[offset], s.buffer, s.suspect = b, b, suspect
	return b
}

// freeBuffer runs BC_FREE_BUFFER.
func (t *thread) freeBuffer(addr uapi.Addr) {
	var b *buffer
	if offset := addr - t.proc.mapping.Base; offset < uapi.MaxMapping {
		b = t.proc.buffers[int(offset)]
	}
	switch {
	case b != nil && b.delivered:
		t.free(b)
	case b != nil && b.delivering && !b.freeWanted:
		b.freeWanted = true
	default:
		t.misuse("BC_FREE_BUFFER for unknown buffer %#x", addr)
	}
}

func (t *thread) free(b *buffer) {
	freed := *b
	if b.wipe { // The thread may look as soon as its ioctl returns, so this cannot be a chore.
		clear(b.memory(t.proc))
		b.wipe = false
	}
	t.proc.releaseBuffer(b)
	if len(freed.arrayFDs) > 0 {
		// As in binder_transaction_buffer_release, the read that follows does not sleep:
		// Linux closes them only on its way back to the client.
		t.needReturn = true
		t.outside(func() { t.caller.CloseFDs(freed.arrayFDs) })
	}
	if freed.wipe {
		t.outside(func() { t.proc.process.Publish(freed.offset, freed.size) })
	}
}

// releaseBuffer frees a buffer whose transaction has had its turn.
func (p *Proc) releaseBuffer(b *buffer) {
	if b.oneway {
		b.node.nextOneway()
	}
	p.undoBuffer(b)
}

// undoBuffer frees a buffer, and drops the counts that it holds.
func (p *Proc) undoBuffer(b *buffer) {
	if b.transaction != nil {
		b.transaction.detachBuffer()
	}
	if p.dead {
		p.wipe(b) // A copy may have outlasted the release.
		return
	}
	if b.node != nil {
		b.node.lowerLocal(strong)
	}
	for _, held := range b.counts {
		if n := held.node; n != nil {
			n.hold()
			n.lowerLocal(held.strength)
			n.unhold()
		} else {
			p.lowerHandle(held.handle, held.strength)
		}
	}
	p.wipe(b)
	p.allocator.Free(b.offset)
	delete(p.buffers, b.offset)
	p.driver.buffers.put(b)
}

func (p *Proc) wipe(b *buffer) {
	if !b.wipe {
		return
	}
	offset, size := b.offset, b.size
	clear(b.memory(p))
	p.pin()
	p.driver.later(func() {
		p.process.Publish(offset, size)
		p.driver.mu.Lock()
		defer p.driver.mu.Unlock()
		p.unpin()
	})
}

// abandonBuffers forgets a dead proc's buffers. Their counts have gone with
// its nodes and refs.
func (p *Proc) abandonBuffers() {
	for _, b := range p.buffers {
		if b.transaction == nil { // Else its sender is still filling it.
			p.wipe(b)
		}
	}
	p.buffers = nil
}
