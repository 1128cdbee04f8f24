package host

import (
	"errors"
	"slices"
	"sync"
	"time"

	"go.uber.org/zap"
	"golang.org/x/sys/unix"

	"github.com/binderfuse/binderfuse/internal/remote"
)

// Linux cannot freeze a thread that waits for our answer, and we cannot answer
// once we are frozen. So one parked read keeps the machine from sleeping. But it
// can freeze a thread that ptrace has stopped, and neither the thread nor its
// parent hears of such a stop. A pause therefore holds each thread at the end of
// its ioctl, which it does not let sleep. Afterwards the thread gets its result,
// or goes back to its read.

const (
	// pauseRound is for how long no new thread must turn up before a pause is complete.
	pauseRound = 25 * time.Millisecond
	// pauseLimit is how long a pause waits for a stalled client. logind waits for 5 s.
	pauseLimit = 3 * time.Second
)

type pause struct {
	host *Host
	over chan struct{}

	mu      sync.Mutex
	spared  map[int]bool // threads that cannot be held
	pollers map[int]bool // whether each has stopped yet
	arrived int          // calls and pollers so far
}

// Pause stops every thread that is in an ioctl, or makes one, until resume is
// called. It calls rouse, if that is not nil, to bring others to [Host.PausePoller].
// It returns once they have stopped. There can be only one pause at a time.
func (h *Host) Pause(rouse func()) (resume func()) {
	p := &pause{host: h, over: make(chan struct{}), spared: map[int]bool{}, pollers: map[int]bool{}}
	h.pause.Store(p)
	for _, c := range h.calls.all() {
		p.enlist(c)
		go c.nudge()
	}
	if rouse != nil {
		rouse()
	}
	p.awaitQuiet()
	return sync.OnceFunc(func() {
		h.pause.Store(nil)
		close(p.over)
	})
}

func (p *pause) awaitQuiet() {
	before := -1
	for deadline := time.Now().Add(pauseLimit); time.Now().Before(deadline); time.Sleep(pauseRound) {
		arrived, stopped := p.progress()
		if stopped && arrived == before {
			return
		}
		before = arrived
	}
	p.host.log.Warn("some clients did not stop in time, and may keep the machine from sleeping")
}

// progress returns how many threads have turned up, and whether all have stopped.
func (p *pause) progress() (arrived int, stopped bool) {
	stopped = !slices.ContainsFunc(p.host.calls.all(), func(c *Call) bool {
		return c.pause.Load() == p && c.tracee.Load() == nil
	})
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, pollerStopped := range p.pollers {
		stopped = stopped && pollerStopped
	}
	return p.arrived, stopped
}

// enlist has the call end in sitOut, without sleeping.
func (p *pause) enlist(c *Call) {
	if err := remote.CheckSeize(c.ioctl.TID); err != nil {
		p.spare(c.ioctl.TID, err)
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	if !p.spared[c.ioctl.TID] {
		p.arrived++
		c.pause.Store(p)
		p.host.calls.markInterrupted(c)
	}
}

func (p *pause) spare(tid int, cause error) {
	p.mu.Lock()
	known := p.spared[tid]
	p.spared[tid] = true
	p.mu.Unlock()
	if !known && !errors.Is(cause, unix.ESRCH) {
		p.host.log.Warn("a client cannot be stopped, and keeps the machine from sleeping while it waits in a read",
			zap.Int("tid", tid), zap.Error(cause))
	}
}

// sitOut ends an enlisted call, once the pause is over.
func (p *pause) sitOut(c *Call, errno unix.Errno) {
	if c.tracee.Load() == nil && c.present() {
		if tracee, err := c.seize(); tracee == nil {
			p.spare(c.ioctl.TID, err)
		}
	}
	if c.tracee.Load() != nil {
		<-p.over
		if remote.HasSignal(c.ioctl.TID) {
			c.signalled.Store(true)
		}
	}
	c.finish(errno)
}

// PausePoller is for a thread that asks from poll(2) whether a device is ready.
// The freezer would wake it, and it would ask again. During a pause, PausePoller
// takes on calling answer, stops the thread, and reports true.
func (h *Host) PausePoller(tid int, answer func()) bool {
	p := h.pause.Load()
	if p == nil || remote.CheckSeize(tid) != nil {
		return false
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	if _, known := p.pollers[tid]; known {
		return false // It polls several devices, and stops after the last.
	}
	p.arrived++
	p.pollers[tid] = false
	go p.holdPoller(tid, answer)
	return true
}

func (p *pause) holdPoller(tid int, answer func()) {
	tracee, _ := remote.Seize(tid, answer)
	p.mu.Lock()
	p.pollers[tid] = true
	p.mu.Unlock()
	if tracee == nil {
		answer()
		return
	}
	defer tracee.Resume()
	for {
		select {
		case <-p.over:
			return
		case <-time.After(reapTime):
			tracee.ReapIfDead()
		}
	}
}
