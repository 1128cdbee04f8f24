package libbinder

import (
	"runtime"
	"time"
)

// A pacer keeps a thread's waits from rousing the runtime's monitor thread.
//
// The monitor takes the processor from a goroutine that has not been rescheduled
// for 10 ms, even if it spent them in system calls. It then wakes some sixty
// times in case there is more to do, which costs more than several calls. So a
// thread whose waits are short yields now and then. One whose waits are long, for
// which that would be too often, gives its processor up as each begins.
type pacer struct {
	since time.Time
	waits int
	busy  bool
}

// beforeWait reports whether the coming wait is likely to be long.
func (p *pacer) beforeWait() (long bool) {
	const period, slice, manyWaits = 4 * time.Millisecond, 10 * time.Millisecond, 8
	p.waits++
	elapsed := time.Since(p.since)
	if elapsed < period {
		p.busy = p.busy || p.waits >= manyWaits
		return !p.busy
	}
	busy := p.waits >= manyWaits && elapsed < slice
	if busy {
		runtime.Gosched()
	}
	*p = pacer{since: time.Now(), busy: busy}
	return !busy
}
