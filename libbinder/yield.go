package libbinder

import (
	"runtime"
	"time"
)

// A yielder keeps a busy thread from being preempted.
//
// Go preempts a goroutine that has not been rescheduled for 10 ms, even if it
// spent them in short system calls. The runtime's monitor thread then wakes
// some sixty times, which costs far more than yielding now and then.
type yielder struct {
	since time.Time
	waits int
}

func (y *yielder) beforeWait() {
	const period, slice, busy = 4 * time.Millisecond, 10 * time.Millisecond, 8
	y.waits++
	elapsed := time.Since(y.since)
	if elapsed < period {
		return
	}
	if y.waits >= busy && elapsed < slice {
		runtime.Gosched()
	}
	*y = yielder{since: time.Now()}
}
