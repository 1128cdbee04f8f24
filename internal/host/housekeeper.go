package host

import (
	"time"

	"github.com/binderfuse/binderfuse/internal/remote"
	"github.com/binderfuse/binderfuse/kernelmodel"
)

const (
	// roundTime is how long a stalled client can hold up work for others, and
	// about how long a late O_NONBLOCK goes unnoticed.
	roundTime = 10 * time.Millisecond
	// reapTime is how long a thread's end can go unnoticed on a bare mount.
	reapTime = 200 * time.Millisecond
)

// round does what no transport gives an event for. It runs every roundTime
// while there is activity, and every entry to the driver counts as that.
func (h *Host) round() (again bool) {
	// The goroutine that queued this work has stalled on some client.
	behind := h.driver.Behind()
	if behind {
		go h.driver.CatchUp()
	}
	calls, more := h.calls.lasting()
	if len(calls) > 0 {
		go func() {
			for _, c := range calls {
				c.examine()
			}
		}()
	}
	if !h.hearsThreadExit.Load() {
		h.reaping.Start()
	}
	return behind || more || h.entered.Load() > 0
}

// enter calls into the driver, which may stall there after queueing work for
// other clients. So the rounds go on until it is back.
func (h *Host) enter(call func()) {
	h.entered.Add(1)
	h.rounds.Start()
	call()
	h.entered.Add(-1)
}

// reapThreads stands in for BINDER_THREAD_EXIT, whose NULL argument keeps it
// from reaching a bare mount.
func (h *Host) reapThreads() (again bool) {
	if h.hearsThreadExit.Load() {
		return false
	}
	// The threads that this wakes may stall us. Only then do we count as
	// activity, or the rounds and the reaping would keep each other going.
	h.entered.Add(1)
	defer h.entered.Add(-1)
	rescue := time.AfterFunc(roundTime, h.rounds.Start)
	defer rescue.Stop()
	return h.driver.ReapThreads(func(tid kernelmodel.TID, busy bool) bool {
		if busy {
			return remote.Ended(int(tid))
		}
		return !remote.Exists(int(tid))
	})
}

// examine does for a lasting call what would cost too much for every call.
func (c *Call) examine() {
	switch tracee := c.tracee.Load(); {
	case tracee != nil:
		if tracee.ReapIfDead() {
			c.abandonLater()
		}
	case c.answered.Load():
	case c.interrupted.Load():
		// An interrupted call lasts only if it is stuck on the thread's own
		// memory. Let the thread die all the same.
		if c.request.Killed() {
			c.abandonLater()
			c.dismiss()
		}
	case !c.nonblocking.Load() && c.refreshNonblocking():
		go c.nudge()
	}
}

// abandonLater is abandon for a goroutine that must not stall.
func (c *Call) abandonLater() {
	c.abandoned.Store(true)
	go c.open.host.enter(func() { c.open.proc.Abandon(c.TID()) })
}
