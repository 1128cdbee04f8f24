// Package alloc owns the bookkeeping of one receive buffer: which ranges are
// in use, how much oneway calls may still take, and who is spamming. It deals
// in offsets and never touches memory.
package alloc

import (
	"errors"

	"github.com/google/btree"

	"github.com/binderfuse/binderfuse/kernelmodel/uapi"
)

// ErrNoSpace reports that no free range, or too little oneway quota, is left.
var ErrNoSpace = errors.New("no space in the receive buffer")

// spamBuffers is how many oneway buffers one sender may hold unsuspected.
const spamBuffers = 50

// maxSpare bounds the records kept for reuse.
const maxSpare = 16

// A block is a range, free or in use. Blocks tile the buffer in address order.
type block struct {
	offset, size int
	prev, next   *block
	free, oneway bool
	sender       uapi.PID // outlives a free, as it does in Linux; see isSpam
}

// A gap is a free block's place in the best-fit order.
type gap struct {
	size, offset int
	block        *block
}

func smallerGap(a, b gap) bool {
	return a.size < b.size || a.size == b.size && a.offset < b.offset
}

// A tally is what one sender's oneway calls hold.
type tally struct{ buffers, bytes int }

// Allocator hands out ranges by best fit, the lowest address among equals.
// It is not safe for concurrent use.
type Allocator struct {
	size        int
	gaps        *btree.BTreeG[gap]
	used        map[int]*block
	spare       []*block
	onewaySpace int
	senders     map[uapi.PID]tally
	spamSeen    bool
	highWater   int
}

// New returns an allocator for a buffer of size bytes.
func New(size int) *Allocator {
	a := &Allocator{
		size:        size,
		gaps:        btree.NewG(8, smallerGap),
		used:        map[int]*block{},
		onewaySpace: size / 2,
		senders:     map[uapi.PID]tally{},
	}
	a.addGap(&block{size: size})
	return a
}

// Alloc takes size bytes, which must be positive, for a transaction from
// sender. Suspect says that it is a oneway call that tripped spam detection.
func (a *Allocator) Alloc(size int, oneway bool, sender uapi.PID) (offset int, suspect bool, err error) {
	if oneway && size > a.onewaySpace {
		return 0, false, ErrNoSpace
	}
	b := a.bestFit(size)
	if b == nil {
		return 0, false, ErrNoSpace
	}
	a.removeGap(b)
	a.trim(b, size)
	if oneway {
		a.onewaySpace -= size
		suspect = a.isSpam(b, sender)
		a.charge(sender, 1, size)
	}
	b.oneway, b.sender = oneway, sender
	a.used[b.offset] = b
	a.highWater = max(a.highWater, b.offset+size)
	return b.offset, suspect, nil
}

// Free returns the range that Alloc placed at offset, and panics if there is none.
func (a *Allocator) Free(offset int) {
	b := a.used[offset]
	delete(a.used, offset)
	if b.oneway {
		a.onewaySpace += b.size
		a.charge(b.sender, -1, -b.size)
	}
	if next := b.next; next != nil && next.free {
		a.removeGap(next)
		a.absorbNext(b)
	}
	if prev := b.prev; prev != nil && prev.free {
		a.removeGap(prev)
		a.absorbNext(prev)
		b = prev
	}
	a.addGap(b)
}

// OnewaySpace returns how many bytes oneway calls may still take.
func (a *Allocator) OnewaySpace() int { return a.onewaySpace }

// HighWater returns the highest end of any range handed out so far.
func (a *Allocator) HighWater() int { return a.highWater }

func (a *Allocator) bestFit(size int) (best *block) {
	a.gaps.AscendGreaterOrEqual(gap{size: size}, func(g gap) bool {
		best = g.block
		return false
	})
	return best
}

func (a *Allocator) addGap(b *block) {
	b.free = true
	a.gaps.ReplaceOrInsert(gap{b.size, b.offset, b})
}

func (a *Allocator) removeGap(b *block) {
	b.free = false
	a.gaps.Delete(gap{size: b.size, offset: b.offset})
}

// trim cuts b to size, and frees the rest.
func (a *Allocator) trim(b *block, size int) {
	if b.size == size {
		return
	}
	var rest *block
	if last := len(a.spare) - 1; last >= 0 {
		rest, a.spare = a.spare[last], a.spare[:last]
	} else {
		rest = new(block)
	}
	*rest = block{offset: b.offset + size, size: b.size - size, prev: b, next: b.next}
	if b.next != nil {
		b.next.prev = rest
	}
	b.size, b.next = size, rest
	a.addGap(rest)
}

func (a *Allocator) absorbNext(b *block) {
	gone := b.next
	b.size += gone.size
	b.next = gone.next
	if b.next != nil {
		b.next.prev = b
	}
	if len(a.spare) < maxSpare {
		a.spare = append(a.spare, gone)
	}
}

func (a *Allocator) charge(sender uapi.PID, buffers, bytes int) {
	t := a.senders[sender]
	t = tally{t.buffers + buffers, t.bytes + bytes}
	if t.buffers == 0 {
		delete(a.senders, sender)
	} else {
		a.senders[sender] = t
	}
}

// isSpam blames the first heavy sender each time that oneway space runs low.
func (a *Allocator) isSpam(b *block, sender uapi.PID) bool {
	if a.onewaySpace >= a.size/10 {
		a.spamSeen = false
		return false
	}
	t := a.senders[sender]
	// Linux (debug_low_async_space_locked, in binder_alloc.c) tallies before it names
	// the new buffer's sender, so that buffer counts only if its record last served the same one.
	if b.sender == sender {
		t = tally{t.buffers + 1, t.bytes + b.size}
	}
	if a.spamSeen || t.buffers <= spamBuffers && t.bytes <= a.size/4 {
		return false
	}
	a.spamSeen = true
	return true
}
