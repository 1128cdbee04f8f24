package host

import (
	"time"

	"golang.org/x/sys/unix"
)

const (
	// A client needs a few times as long to wake up and come back as we need
	// for a request, on a fast machine and a slow one alike.
	spinFactor       = 6
	minSpin, maxSpin = 60 * time.Microsecond, 2 * time.Millisecond
	// maxSpinPause is the most waits that go without spinning after it has failed.
	maxSpinPause = 256
)

// A spinner decides how long a reader keeps asking for a request before it
// sleeps. That pays only if clients have another processor and come back soon,
// so each time it fails, the pause before the next try doubles.
type spinner struct {
	handling         time.Duration // a request's, as a moving average
	pause, pauseLeft int
}

func (s *spinner) noteHandling(took time.Duration) {
	s.handling += (min(took, maxSpin/spinFactor) - s.handling) / 8
}

// spin calls try until it reports true, or until that is no longer worth it.
func (s *spinner) spin(try func() bool) {
	s.pauseLeft--
	if s.pauseLeft >= 0 || processors < 2 {
		return
	}
	for limit := clock() + max(spinFactor*s.handling, minSpin); ; {
		// The client that we wait for may be queued on this processor.
		_, _, _ = unix.RawSyscall(unix.SYS_SCHED_YIELD, 0, 0, 0)
		if clock() > limit {
			break
		}
		if try() {
			s.pause /= 2
			return
		}
	}
	s.pauseLeft, s.pause = s.pause, min(2*s.pause+1, maxSpinPause)
}

var started = time.Now()

// clock is half the work of time.Now, which also reads the wall clock.
func clock() time.Duration { return time.Since(started) }
