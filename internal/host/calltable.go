package host

import (
	"maps"
	"slices"
	"sync"
)

// A callTable holds the ioctls in progress.
type callTable struct {
	mu sync.Mutex
	// watched are those that the next round looks at: the new, and the interrupted.
	watched []*Call
	// parked are those that have lasted a round. Most calls never get here.
	parked     map[*Call]struct{}
	parkedByID map[uint64]*Call // those that have one
}

// callLinks is the part of a call that the table's lock guards.
type callLinks struct {
	watchedAt int  // index in watched, plus 1; 0 if absent
	seen      bool // by one round
	removed   bool
	shared    bool // somebody outside the driver may have it
}

func (t *callTable) add(c *Call) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.watch(c)
}

// remove reports whether the call may be used again.
func (t *callTable) remove(c *Call) (reusable bool) {
	t.mu.Lock()
	defer t.mu.Unlock()
	c.removed = true
	t.unwatch(c)
	if c.parked.Load() {
		delete(t.parked, c)
		delete(t.parkedByID, c.ioctl.ID)
		c.request.SetParked(false)
	}
	return !c.shared
}

func (t *callTable) watch(c *Call) {
	if c.watchedAt == 0 {
		t.watched = append(t.watched, c)
		c.watchedAt = len(t.watched)
	}
}

// unwatch moves the last call into the gap.
func (t *callTable) unwatch(c *Call) {
	if c.watchedAt == 0 {
		return
	}
	last := len(t.watched) - 1
	moved := t.watched[last]
	t.watched[c.watchedAt-1] = moved
	moved.watchedAt = c.watchedAt
	t.watched[last] = nil
	t.watched = t.watched[:last]
	c.watchedAt = 0
}

func (t *callTable) park(c *Call) {
	if c.parked.Load() {
		return
	}
	c.shared = true
	c.parked.Store(true)
	c.request.SetParked(true)
	if t.parked == nil {
		t.parked, t.parkedByID = map[*Call]struct{}{}, map[uint64]*Call{}
	}
	t.parked[c] = struct{}{}
	if c.ioctl.ID != 0 {
		t.parkedByID[c.ioctl.ID] = c
	}
}

// all returns every call, some of them twice.
func (t *callTable) all() []*Call {
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, c := range t.watched {
		c.shared = true
	}
	return slices.AppendSeq(slices.Clone(t.watched), maps.Keys(t.parked))
}

// find returns the call with that id, or nil.
func (t *callTable) find(id uint64) *Call {
	t.mu.Lock()
	defer t.mu.Unlock()
	if c := t.parkedByID[id]; c != nil {
		return c
	}
	for _, c := range t.watched {
		if c.ioctl.ID == id {
			c.shared = true
			return c
		}
	}
	return nil
}

// markInterrupted also has every round look at the call until it ends.
func (t *callTable) markInterrupted(c *Call) {
	t.mu.Lock()
	defer t.mu.Unlock()
	c.interrupted.Store(true)
	if !c.removed {
		t.watch(c)
	}
}

// lasting returns the calls that have lasted a whole round, and reports whether
// another round is needed. Each is returned once, unless it is interrupted.
func (t *callTable) lasting() (calls []*Call, more bool) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for i := len(t.watched) - 1; i >= 0; i-- {
		c := t.watched[i]
		if !c.seen {
			c.seen = true
			continue
		}
		t.park(c)
		calls = append(calls, c)
		if !c.interrupted.Load() || c.abandoned.Load() {
			t.unwatch(c)
		}
	}
	return calls, len(t.watched) > 0
}
