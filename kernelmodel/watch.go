package kernelmodel

import (
	"syscall"

	"github.com/binderfuse/binderfuse/kernelmodel/uapi"
)

// A watch is a request to hear when a node's owner freezes or thaws.
//
// One notice is out at a time, until it is acknowledged. Else two threads could
// handle "frozen" and "thawed" in the wrong order. The confirmation of a clear
// waits likewise, for the reason that a [death] gives.
type watch struct {
	link    link[work]
	holder  *Proc
	cookie  uapi.Cookie
	frozen  bool
	resend  bool // there is more to say once the last notice is acknowledged
	cleared bool // it has left its ref, and only the confirmation is due
}

func (w *watch) delivered() bool { return w.link.list == &w.holder.deliveredFreezes }

func (t *thread) requestWatch(request uapi.HandleCookie) syscall.Errno {
	p := t.proc
	r := p.refs.find(request.Handle, weak)
	if r == nil || r.watch != nil {
		t.misuse("BC_REQUEST_FREEZE_NOTIFICATION for handle %d, which is bad or watched already", request.Handle)
		return syscall.EINVAL
	}
	if t.tooManyRecords() {
		return syscall.ENOMEM
	}
	r.watch = &watch{holder: p, cookie: request.Cookie}
	r.watch.link.value = r.watch
	p.records++
	p.driver.stats.watches.add()
	if owner := r.node.owner; owner != nil {
		r.watch.notify(owner.frozen)
	}
	return 0
}

func (t *thread) clearWatch(request uapi.HandleCookie) syscall.Errno {
	r := t.proc.refs.find(request.Handle, weak)
	if r == nil || r.watch == nil || r.watch.cookie != request.Cookie {
		t.misuse("BC_CLEAR_FREEZE_NOTIFICATION for handle %d matches no request", request.Handle)
		return syscall.EINVAL
	}
	w := r.watch
	r.watch, w.cleared = nil, true
	if w.delivered() {
		w.resend = true
	} else if !w.link.queued() {
		t.proc.enqueue(&w.link)
	}
	return 0
}

func (t *thread) acknowledgeWatch(cookie uapi.Cookie) syscall.Errno {
	for item := range t.proc.deliveredFreezes.all() {
		if w := item.(*watch); w.cookie == cookie {
			w.link.unlink()
			if w.resend {
				w.resend = false
				t.proc.enqueue(&w.link)
			}
			return 0
		}
	}
	t.misuse("BC_FREEZE_NOTIFICATION_DONE for unknown cookie %#x", cookie)
	return syscall.EINVAL
}

func (w *watch) notify(frozen bool) {
	if w.delivered() && w.frozen != frozen {
		w.resend = true
	}
	w.frozen = frozen
	if !w.link.queued() {
		w.holder.enqueue(&w.link)
	}
}

func (w *watch) deliver(t *thread) bool {
	if w.cleared {
		t.emitCookie(uapi.BRClearFreezeNotificationDone, w.cookie)
		w.free()
		return false
	}
	t.emit(uapi.BRFrozenBinder)
	t.output.pending = uapi.FrozenStateInfo{Cookie: w.cookie, Frozen: w.frozen}.Append(t.output.pending)
	w.holder.deliveredFreezes.pushBack(&w.link)
	return true
}

func (w *watch) discard() {
	if w.cleared {
		w.free()
	}
}

func (w *watch) free() {
	w.link.unlink()
	w.holder.records--
	w.holder.driver.stats.watches.remove()
}

func (w *watch) describe() Work {
	if w.cleared {
		return Work{Kind: WorkFreezeCleared, Cookie: w.cookie}
	}
	return Work{Kind: WorkFreeze, Cookie: w.cookie}
}
