package seccomp

import (
	"sync"
	"time"

	"github.com/binderfuse/binderfuse/internal/host"
	"github.com/binderfuse/binderfuse/internal/remote"
)

const (
	// The watch looks this often while clients are active, and less often the longer they are idle.
	shortestWatch, longestWatch = 5 * time.Millisecond, 100 * time.Millisecond
	// restFactor is how many times as long as a look took the watch then rests,
	// up to longestRest. That bounds its cost for a busy process with many parked threads.
	restFactor  = 50
	longestRest = 250 * time.Millisecond
)

// A signalWatch notices when a thread that is parked in an ioctl has a signal.
//
// Nobody tells a listener of that. But the signal wakes the thread, which goes
// back to a sleep that only a fatal one can end. So its state in /proc changes,
// and its process's CPU time moves, which is much cheaper to look at first.
type signalWatch struct {
	looks host.Periodic

	mu     sync.Mutex
	parked map[*request]int // with the id of each one's process, or 0 if it is new

	// Only look uses these.
	cpuTimes map[int]int64
	interval time.Duration
}

func (w *signalWatch) init() {
	w.parked = map[*request]int{}
	w.looks.First, w.looks.Task = time.Millisecond, w.look
}

func (w *signalWatch) set(r *request, parked bool) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if !parked {
		delete(w.parked, r)
		return
	}
	w.parked[r] = 0
	w.looks.Start()
}

// look returns how long to wait before the next look, or 0 if nobody is parked.
func (w *signalWatch) look() time.Duration {
	start := time.Now()
	suspects, more := w.suspects()
	for _, r := range suspects {
		if !remote.SleepsInterruptibly(r.caught.TID) || !r.Waiting() {
			w.set(r, false)
			go r.call.Interrupt()
		}
	}
	if !more {
		return 0
	}
	if len(suspects) > 0 {
		w.interval = shortestWatch
	} else {
		w.interval = min(max(2*w.interval, shortestWatch), longestWatch)
	}
	return max(w.interval, min(restFactor*time.Since(start), longestRest))
}

// suspects returns the requests that are new, or whose process has run since
// the last look. It also reports whether there are any requests at all.
func (w *signalWatch) suspects() (suspects []*request, anyParked bool) {
	fresh := w.learnProcesses()
	w.mu.Lock()
	defer w.mu.Unlock()
	before := w.cpuTimes
	w.cpuTimes = make(map[int]int64, len(before))
	for r, pid := range w.parked {
		now, known := w.cpuTimes[pid]
		if !known {
			now = remote.CPUTime(pid)
			w.cpuTimes[pid] = now
		}
		if now != before[pid] || now < 0 || fresh[r] {
			suspects = append(suspects, r)
		}
	}
	return suspects, len(w.parked) > 0
}

// learnProcesses finds the process of each new request, and returns those requests.
func (w *signalWatch) learnProcesses() map[*request]bool {
	w.mu.Lock()
	fresh := map[*request]bool{}
	for r, pid := range w.parked {
		if pid == 0 {
			fresh[r] = true
		}
	}
	w.mu.Unlock()
	for r := range fresh {
		pid := remote.ProcessOf(r.caught.TID)
		w.mu.Lock()
		if _, parked := w.parked[r]; parked {
			w.parked[r] = pid
		}
		w.mu.Unlock()
	}
	return fresh
}
