package host

import (
	"sync/atomic"
	"time"
)

// A Periodic is a task that repeats in the background for as long as it has
// something to do, so that an idle daemon never wakes.
type Periodic struct {
	// First is how long after Start the task first runs.
	First time.Duration
	// Task returns how long to wait before it runs again, or 0 if it need not.
	Task func() time.Duration

	running, wanted atomic.Bool
}

// Start makes sure that the task runs at least once more. It is cheap enough
// to call for every request.
func (p *Periodic) Start() {
	if !p.wanted.Load() {
		p.wanted.Store(true)
	}
	if !p.running.Load() && p.running.CompareAndSwap(false, true) {
		go p.repeat()
	}
}

func (p *Periodic) repeat() {
	for wait := p.First; ; {
		time.Sleep(wait)
		p.wanted.Store(false)
		wait = p.Task()
		if wait > 0 {
			continue
		}
		// A Start during the task found it running, and left the next run to us.
		p.running.Store(false)
		if !p.wanted.Load() || !p.running.CompareAndSwap(false, true) {
			return
		}
		wait = p.First
	}
}

// every makes a Task of a function that reports whether it must run again.
func every(interval time.Duration, task func() (again bool)) func() time.Duration {
	return func() time.Duration {
		if task() {
			return interval
		}
		return 0
	}
}
