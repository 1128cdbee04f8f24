package kernelmodel

// A ReadinessChange says why what poll reports may have changed.
type ReadinessChange int

const (
	// PollersWoken means that work has come, for which Linux wakes pollers.
	PollersWoken ReadinessChange = iota
	// PollBegun means that a thread has just called [Proc.Poll].
	PollBegun
	// IoctlEnded means that an ioctl, which may have taken the work, is about to return.
	IoctlEnded
)

// Readiness says why poll would report a thread as ready.
type Readiness struct {
	Work       bool // it has something to read
	MustReturn bool // it is new, or a descriptor was closed; any ioctl of its own ends this
}

// A ReadinessWatcher is a [Process] whose pollers cannot call [Proc.Poll] again
// when they wake, so that it must keep some other file readable for exactly as
// long as they have work. The driver tells it of changes in place of NotifyPoll.
type ReadinessWatcher interface {
	Process
	// ReadinessChanged is first called at the proc's first poll. It runs under
	// the driver's lock, so it must not block, and may call nothing of the
	// driver but ready.
	ReadinessChanged(change ReadinessChange, ready func(TID) Readiness)
}

// reportReadiness tells the process of a change. Precondition: the lock is held.
func (p *Proc) reportReadiness(change ReadinessChange) {
	if change == PollBegun && p.ready == nil {
		p.ready = p.readinessOf
	}
	if p.ready == nil {
		return
	}
	if watcher, ok := p.process.(ReadinessWatcher); ok {
		watcher.ReadinessChanged(change, p.ready)
	} else if change == PollersWoken {
		p.process.NotifyPoll()
	}
}

func (p *Proc) readinessOf(tid TID) Readiness {
	t := p.threads[tid]
	if t == nil {
		return Readiness{}
	}
	return Readiness{Work: t.ready || t.available() && !p.todo.empty(), MustReturn: t.needReturn}
}
