package fusedev

import (
	"sync/atomic"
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

// The housekeeper does in the background what FUSE gives no event for. It runs
// only while there are requests, so that an idle daemon never wakes.
type housekeeper struct {
	rounds, reaping chore
}

// A chore is a task that repeats for as long as it has something to do.
type chore struct {
	running, wanted atomic.Bool
}

// want reports whether the caller must start the chore's goroutine.
func (c *chore) want() bool {
	if !c.wanted.Load() {
		c.wanted.Store(true)
	}
	return !c.running.Load() && !c.running.Swap(true)
}

func (c *chore) repeat(interval time.Duration, task func() (again bool)) {
	for {
		time.Sleep(interval)
		c.wanted.Store(false)
		if task() {
			continue
		}
		c.running.Store(false)
		if !c.wanted.Load() || c.running.Swap(true) {
			return
		}
	}
}

func (s *Server) noteActivity() {
	if h := &s.housekeeper; h.rounds.want() {
		go h.rounds.repeat(roundTime, s.round)
	}
}

func (s *Server) round() (again bool) {
	s.relieveStalledReaders()
	behind := s.driver.Behind()
	if behind {
		go s.driver.CatchUp()
	}
	calls, more := s.calls.lingering()
	if len(calls) > 0 {
		s.conn.leaveCrowdedLane()
		go func() {
			for _, c := range calls {
				c.examine()
			}
		}()
	}
	if h := &s.housekeeper; !s.hearsThreadExit.Load() && h.reaping.want() {
		go h.reaping.repeat(reapTime, s.reapThreads)
	}
	return behind || more || s.readers.busy.Load() > 0 || s.readers.wary.Load() > 0
}

// reapThreads stands in for BINDER_THREAD_EXIT, whose NULL argument keeps it
// from reaching a bare mount.
func (s *Server) reapThreads() (again bool) {
	if s.hearsThreadExit.Load() {
		return false
	}
	// The threads that this wakes may stall us, and then others need rescue.
	rescue := time.AfterFunc(roundTime, s.noteActivity)
	defer rescue.Stop()
	return s.driver.ReapThreads(func(tid kernelmodel.TID, busy bool) bool {
		if busy {
			return remote.Ended(int(tid))
		}
		return !remote.Exists(int(tid))
	})
}
