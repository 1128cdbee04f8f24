package fusedev

import (
	"sync"
	"time"

	"golang.org/x/sys/unix"

	"github.com/binderfuse/binderfuse/internal/remote"
)

// maxSpareCalls bounds the records kept for reuse.
const maxSpareCalls = 256

// A callTable holds the ioctls in progress.
type callTable struct {
	mu sync.Mutex
	// parked are those that have lasted, by number. Most calls never get here.
	parked map[uint64]*call
	// watched are those that the housekeeper has yet to look at: the new ones,
	// and the interrupted.
	watched []*call
	spare   []*call
}

// callLinks is the part of a call that the table's lock guards.
type callLinks struct {
	watchedAt int  // index in watched, plus 1; 0 if absent
	seen      bool // by one round of the housekeeper
	parked    bool // somebody outside the driver may use it, so it is not reused
}

func (t *callTable) add(o *open, r request) *call {
	t.mu.Lock()
	defer t.mu.Unlock()
	var c *call
	if last := len(t.spare) - 1; last >= 0 {
		c, t.spare = t.spare[last], t.spare[:last]
	} else {
		c = new(call)
	}
	c.server, c.open, c.tid, c.ticket = o.server, o, r.tid(), r.ticket()
	t.watch(c)
	return c
}

func (t *callTable) remove(c *call) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if c.parked {
		delete(t.parked, c.unique)
		c.lane.parked.Add(-1)
	}
	t.unwatch(c)
	if !c.parked && len(t.spare) < maxSpareCalls {
		*c = call{}
		t.spare = append(t.spare, c)
	}
}

func (t *callTable) watch(c *call) {
	if c.watchedAt == 0 {
		t.watched = append(t.watched, c)
		c.watchedAt = len(t.watched)
	}
}

func (t *callTable) unwatch(c *call) {
	if c.watchedAt == 0 {
		return
	}
	last := len(t.watched) - 1
	moved := t.watched[last]
	t.watched[c.watchedAt-1], moved.watchedAt = moved, c.watchedAt
	t.watched[last], t.watched, c.watchedAt = nil, t.watched[:last], 0
}

func (t *callTable) park(c *call) {
	if c.parked {
		return
	}
	if t.parked == nil {
		t.parked = map[uint64]*call{}
	}
	t.parked[c.unique], c.parked = c, true
	c.lane.parked.Add(1)
}

func (t *callTable) find(unique uint64) *call {
	if c := t.parked[unique]; c != nil {
		return c
	}
	for _, c := range t.watched {
		if c.unique == unique {
			return c
		}
	}
	return nil
}

// markInterrupted returns the call with that number, or nil.
func (t *callTable) markInterrupted(unique uint64) *call {
	t.mu.Lock()
	defer t.mu.Unlock()
	c := t.find(unique)
	if c != nil {
		t.park(c)
		c.interrupted.Store(true)
		t.watch(c)
	}
	return c
}

// lingering returns the calls that have lasted a whole round, and reports
// whether another round is needed. Each is returned once, unless interrupted.
func (t *callTable) lingering() (calls []*call, more bool) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for i := len(t.watched) - 1; i >= 0; i-- {
		c := t.watched[i]
		if c.seen {
			t.park(c)
			calls = append(calls, c)
			if !c.interrupted.Load() || c.abandoned.Load() {
				t.unwatch(c)
			}
		}
		c.seen = true
	}
	return calls, len(t.watched) > 0
}

// interrupt passes on a signal. The kernel waits for the answer to a request
// that we have read, even through SIGKILL.
func (s *Server) interrupt(r request) {
	if c := s.calls.markInterrupted(r.interrupted()); c != nil {
		c.open.proc.Nudge(c.TID())
		return
	}
	// The request has been answered, or another reader has yet to record it.
	// EAGAIN has the kernel ask again if it still needs to.
	unique := r.ticket().unique
	time.AfterFunc(time.Millisecond, func() {
		for _, l := range s.conn.lanes { // The wrong ones ignore it.
			s.conn.fail(ticket{l, unique}, unix.EAGAIN)
		}
	})
}

// examine does for a lingering call what would cost too much for every call.
func (c *call) examine() {
	switch tracee := c.tracee.Load(); {
	case tracee != nil:
		if tracee.ReapIfDead() {
			c.abandon()
		}
	case c.answered.Load():
	case c.interrupted.Load():
		// It is stuck on its own memory. Let the thread die all the same.
		if remote.Dying(c.tid) && !c.answered.Swap(true) {
			c.abandon()
			c.server.conn.fail(c.ticket, unix.EINTR)
		}
	case !c.nonblocking.Load() && c.open.refreshNonblocking(c.tid):
		c.nonblocking.Store(true)
		go c.open.proc.Nudge(c.TID())
	}
}

func (c *call) abandon() {
	c.abandoned.Store(true)
	go c.open.proc.Abandon(c.TID())
}
