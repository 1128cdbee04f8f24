package kernelmodel

import (
	"slices"
	"syscall"
	"time"

	"github.com/binderfuse/binderfuse/kernelmodel/uapi"
)

// freezeState is the part of a proc that freezing looks at.
type freezeState struct {
	frozen              bool
	gotSync, gotOneway  bool      // calls that came while frozen
	outstanding         int       // transactions unread, and calls unanswered
	awaitingOutstanding []*thread // inside BINDER_FREEZE
}

func (p *Proc) thaw() { p.frozen, p.gotSync, p.gotOneway = false, false, false }

func (p *Proc) busy() bool {
	for _, t := range p.threads {
		if len(t.stack) > 0 {
			return true
		}
	}
	return p.outstanding > 0
}

func (p *Proc) lowerOutstanding() {
	p.outstanding--
	if p.outstanding == 0 {
		for _, t := range p.awaitingOutstanding {
			t.resume()
		}
	}
}

func (p *Proc) notifyWatchers() {
	if p.frozen {
		p.announce(Frozen)
	} else {
		p.announce(Thawed)
	}
	p.nodes.Ascend(func(e nodeEntry) bool {
		e.node.hold() // as binder_add_freeze_work does; see Driver.SnapshotForPrinting
		defer e.node.unhold()
		for r := range e.node.refs.all() {
			if r.watch != nil {
				r.watch.notify(p.frozen)
			}
		}
		return true
	})
}

func (d *Driver) procsOf(pid uapi.PID) (procs []*Proc) {
	for p := range d.procs.all() {
		if p.pid == pid {
			procs = append(procs, p)
		}
	}
	return procs
}

// freeze starts BINDER_FREEZE.
func (t *thread) freeze(request uapi.FreezeInfo) {
	procs := t.driver.procsOf(request.PID)
	switch {
	case len(procs) == 0:
		t.finish(syscall.EINVAL)
	case request.Enable:
		t.freezeEach(procs, time.Duration(request.TimeoutMillis)*time.Millisecond)
	default:
		for _, p := range procs {
			p.thaw()
			p.notifyWatchers()
		}
		t.finish(0)
	}
}

// freezeEach freezes the procs in turn, and stops at the first that stays busy.
// Each refuses new calls before it waits for the old ones, or a stream of calls
// could keep it busy for ever. As with BINDER_FREEZE in binder_ioctl, the procs
// before a busy one stay frozen.
func (t *thread) freezeEach(procs []*Proc, timeout time.Duration) {
	if len(procs) == 0 {
		t.finish(0)
		return
	}
	p := procs[0]
	p.thaw()
	p.frozen = true
	t.awaitOutstanding(p, timeout, func(errno syscall.Errno) {
		if errno == 0 && p.busy() {
			errno = syscall.EAGAIN
		}
		p.frozen = errno == 0
		if errno != 0 {
			t.finish(errno)
			return
		}
		p.notifyWatchers()
		t.freezeEach(procs[1:], timeout)
	})
}

// awaitOutstanding sleeps until p has no transactions, the time is up, or a
// signal comes, and then goes on with the given step.
func (t *thread) awaitOutstanding(p *Proc, timeout time.Duration, then func(syscall.Errno)) {
	if p.outstanding == 0 || timeout == 0 {
		then(0)
		return
	}
	over := false
	timer := time.AfterFunc(timeout, func() {
		t.driver.mu.Lock()
		defer t.driver.settle()
		if !over {
			over = true
			t.resume()
		}
	})
	p.awaitingOutstanding = append(p.awaitingOutstanding, t)
	var check func(*thread)
	check = func(*thread) {
		var errno syscall.Errno
		switch {
		case p.outstanding == 0 || over:
		case t.caller.Interrupted():
			errno = Restart
		case t.proc.closing:
			errno = syscall.EBADF
		default:
			t.sleep(check)
			return
		}
		over = true
		timer.Stop()
		p.awaitingOutstanding = slices.DeleteFunc(p.awaitingOutstanding, func(other *thread) bool { return other == t })
		then(errno)
	}
	check(t)
}

// frozenInfo runs BINDER_GET_FROZEN_INFO.
func (t *thread) frozenInfo() syscall.Errno {
	info := uapi.FrozenStatusInfo{PID: uapi.DecodeFrozenStatusInfo(t.arg).PID}
	procs := t.driver.procsOf(info.PID)
	if len(procs) == 0 {
		return syscall.EINVAL
	}
	for _, p := range procs {
		if p.gotSync {
			info.SyncRecv |= 1
		}
		if p.busy() {
			info.SyncRecv |= 2
		}
		if p.gotOneway {
			info.AsyncRecv = 1
		}
	}
	info.Append(t.arg[:0])
	return 0
}
