package kernelmodel

import "github.com/binderfuse/binderfuse/kernelmodel/uapi"

// A death is a request to hear when a node's owner dies. It waits on its ref,
// then in a queue, then among the delivered ones until it is acknowledged.
//
// The client frees what the cookie points to when it reads that the request is
// cleared. So a clear that races with the death is confirmed only after the notice
// has been acknowledged. Else one thread could free what another is about to use.
type death struct {
	link   link[work]
	holder *Proc
	cookie uapi.Cookie
	// Kind is WorkDeath while the request is on its ref. Cleared, it becomes
	// WorkDeathThenClear if the notice is under way, and at last WorkDeathCleared.
	kind WorkKind
}

func (t *thread) requestDeath(request uapi.HandleCookie) {
	p := t.proc
	switch r := p.refs.find(request.Handle, weak); {
	case r == nil:
		t.misuse("BC_REQUEST_DEATH_NOTIFICATION for bad handle %d", request.Handle)
	case r.death != nil:
		t.misuse("second BC_REQUEST_DEATH_NOTIFICATION for handle %d", request.Handle)
	case t.tooManyRecords():
		t.returnError.fill(t, uapi.BRError)
	default:
		r.death = &death{holder: p, cookie: request.Cookie, kind: WorkDeath}
		r.death.link.value = r.death
		p.records++
		p.driver.stats.deaths.add()
		if r.node.owner == nil { // A death just before the request must not be missed.
			p.enqueue(&r.death.link)
		}
	}
}

func (t *thread) clearDeath(request uapi.HandleCookie) {
	r := t.proc.refs.find(request.Handle, weak)
	if r == nil || r.death == nil || r.death.cookie != request.Cookie {
		t.misuse("BC_CLEAR_DEATH_NOTIFICATION for handle %d matches no request", request.Handle)
		return
	}
	d := r.death
	r.death = nil
	if d.link.queued() {
		d.kind = WorkDeathThenClear
	} else {
		t.confirmClear(d)
	}
}

func (t *thread) acknowledgeDeath(cookie uapi.Cookie) {
	for item := range t.proc.deliveredDeaths.all() {
		if d := item.(*death); d.cookie == cookie {
			d.link.unlink()
			if d.kind == WorkDeathThenClear {
				t.confirmClear(d)
			}
			return
		}
	}
	t.misuse("BC_DEAD_BINDER_DONE for unknown cookie %#x", cookie)
}

// confirmClear leaves the word to the pool unless t is of it, since any other
// thread may never read again.
func (t *thread) confirmClear(d *death) {
	d.kind = WorkDeathCleared
	if t.isLooper() {
		t.enqueue(&d.link)
	} else {
		t.proc.enqueue(&d.link)
	}
}

// deliver ends the read with BR_DEAD_BINDER. Its handler may make calls, whose
// replies must not be mixed up with words that were read before them.
func (d *death) deliver(t *thread) bool {
	if d.kind == WorkDeathCleared {
		t.emitCookie(uapi.BRClearDeathNotificationDone, d.cookie)
		d.free()
		return false
	}
	t.emitCookie(uapi.BRDeadBinder, d.cookie)
	d.holder.deliveredDeaths.pushBack(&d.link)
	return true
}

func (d *death) discard() {
	if d.kind != WorkDeath {
		d.free()
	}
}

func (d *death) free() {
	d.link.unlink()
	d.holder.records--
	d.holder.driver.stats.deaths.remove()
}

func (d *death) describe() Work { return Work{Kind: d.kind, Cookie: d.cookie} }
