package kernelmodel

import (
	"fmt"
	"slices"
	"time"
)

const (
	// hoardBuffers is more than a process needs for what it is working on.
	hoardBuffers = 100
	// hoardWhenFull is enough if they take half of a mapping that has run out.
	hoardWhenFull = 8
	// hoardStride keeps a long queue from being counted at each delivery.
	hoardStride = 32
)

// reportHoard looks at the buffers that the proc has read, and has no call to answer for.
func (p *Proc) reportHoard(full bool) {
	if !p.driver.observes(Hoarding) {
		return
	}
	count, size := 0, 0
	for _, b := range p.buffers {
		if b.delivered && b.transaction == nil {
			count, size = count+1, size+b.size
		}
	}
	if count >= hoardBuffers || full && count >= hoardWhenFull && size > len(p.mapping.Memory)/2 {
		text := fmt.Sprintf("%d buffers of %d bytes in all were read and not freed", count, size)
		p.driver.emit(Event{Kind: Hoarding, Party: p.party(), Text: text})
	}
}

// OldestWaiting returns when the oldest of the sync calls that no thread has
// read was sent, if there is one. It costs far less than a snapshot.
//
// It is exported only for binderfuse's own packages.
func (d *Driver) OldestWaiting() (sent time.Time, found bool) {
	d.mu.Lock()
	defer d.mu.Unlock()
	for p := range d.procs.all() {
		for _, t := range p.threads {
			x := t.top()
			if x != nil && x.sender == t && x.receiver == nil && x.target != nil && (!found || x.info.Sent.Before(sent)) {
				sent, found = x.info.Sent, true
			}
		}
	}
	return sent, found
}

// PeekCalls copies up to limit bytes from the start of each call in flight,
// unless it has TF_CLEAR_BUF or its receiver has freed it.
//
// It is exported only for binderfuse's own packages.
func (d *Driver) PeekCalls(limit int) map[ID][]byte {
	d.mu.Lock()
	defer d.mu.Unlock()
	starts := map[ID][]byte{}
	for p := range d.procs.all() {
		for _, b := range p.buffers {
			// Until a transaction has a target, its sender is writing here.
			if x := b.transaction; x != nil && x.target != nil && b.node != nil && !b.wipe {
				starts[b.id] = slices.Clone(b.memory(p)[:min(limit, b.dataSize)])
			}
		}
	}
	return starts
}
