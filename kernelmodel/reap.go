package kernelmodel

import (
	"cmp"
	"slices"
)

// Linux keeps the record of a thread that ended without BINDER_THREAD_EXIT until
// the last close. This file has the two cases in which the model does not.

// ReapThreads does BINDER_THREAD_EXIT for each thread that has ended without
// it. Linux never does; this is for hosts that can miss that ioctl. Gone must
// not block, and busy tells it that somebody may be waiting for that thread.
// The result says whether such a thread remains, so that it pays to ask again.
func (d *Driver) ReapThreads(gone func(tid TID, busy bool) bool) (again bool) {
	d.mu.Lock()
	defer d.settle()
	for p := range d.procs.all() {
		for _, t := range p.threads {
			switch busy := !t.available(); {
			case t.caller != nil:
			case gone(t.id, busy):
				t.exit()
			case busy:
				again = true
			}
		}
	}
	return again
}

// dropEndedThreads makes room under [Limits.ThreadsPerProc]. It asks the host
// without the lock, since there may be thousands of threads to ask about.
func (p *Proc) dropEndedThreads() {
	d := p.driver
	watcher, watched := p.process.(ThreadWatcher)
	if !watched || p.closing {
		return
	}
	type sighting struct {
		thread *thread
		visits uint32
	}
	var suspects []sighting
	for _, t := range p.threads {
		if t.caller == nil {
			suspects = append(suspects, sighting{t, t.visits})
		}
	}
	p.pin()
	d.unlocked(func() {
		// In order of id, so that their callers fail in the same order each time.
		slices.SortFunc(suspects, func(a, b sighting) int { return cmp.Compare(a.thread.id, b.thread.id) })
		suspects = slices.DeleteFunc(suspects, func(s sighting) bool { return !watcher.ThreadEnded(s.thread.id) })
	})
	for _, s := range suspects {
		// A visit meanwhile was by a new thread that has the old one's id, and now its record.
		if !s.thread.dead && s.thread.visits == s.visits {
			s.thread.exit()
		}
	}
	p.unpin()
	d.settle()
	d.mu.Lock()
}
