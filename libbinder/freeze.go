package libbinder

import (
	"errors"
	"fmt"

	"golang.org/x/sys/unix"

	"github.com/binderfuse/binderfuse/kernelmodel/uapi"
)

type freezeWatch struct {
	watch[func(frozen bool)]
	known, frozen bool
	// Reports wait here so that they are made in order, without the lock.
	reports    []freezeReport
	delivering bool
}

type freezeReport struct {
	listener func(frozen bool)
	frozen   bool
}

// WatchFrozen calls changed with whether the object's process is frozen: once
// for its present state, perhaps before WatchFrozen returns, and then at each
// change until stop is called. The watch holds a reference of its own. On a
// driver without freeze notifications, the error is [ErrInvalidOperation].
func (p *Proxy) WatchFrozen(changed func(frozen bool)) (stop func(), err error) {
	if err := p.beginWatching(); err != nil {
		return nil, err
	}
	defer p.Release()
	t := &p.conn.proxies
	t.mu.Lock()
	defer t.mu.Unlock()
	w := p.freeze
	if w == nil {
		w = new(freezeWatch)
		if err := w.startLocked(p, uapi.BCRequestFreezeNotification); errors.Is(err, unix.EINVAL) {
			return nil, fmt.Errorf("%w: the driver has no freeze notifications", ErrInvalidOperation)
		} else if err != nil {
			return nil, err
		}
		p.freeze, t.freezes[w.cookie] = w, w
	}
	id := w.add(changed)
	if w.known {
		w.reports = append(w.reports, freezeReport{changed, w.frozen})
		t.deliverLocked(w)
	}
	return func() { t.stopFreezeWatch(w, id) }, nil
}

func (t *proxyTable) stopFreezeWatch(w *freezeWatch, id int) {
	t.mu.Lock()
	last := w.remove(id)
	if last {
		delete(t.freezes, w.cookie)
		w.proxy.freeze = nil
		_ = t.conn.command(w.command(uapi.BCClearFreezeNotification)) // Closing clears it too.
	}
	t.mu.Unlock()
	if last {
		w.proxy.Release()
	}
}

func (t *proxyTable) onFreeze(state uapi.FrozenStateInfo) {
	t.mu.Lock()
	defer t.mu.Unlock()
	_ = t.conn.command(le.AppendUint64(uapi.BCFreezeNotificationDone.Append(nil), uint64(state.Cookie)))
	w := t.freezes[state.Cookie]
	if w == nil || w.known && w.frozen == state.Frozen {
		return
	}
	w.known, w.frozen = true, state.Frozen
	for _, listener := range w.inOrder() {
		w.reports = append(w.reports, freezeReport{listener, state.Frozen})
	}
	t.deliverLocked(w)
}

// deliverLocked makes the waiting reports, unless another thread is at it. It
// drops the lock around each.
func (t *proxyTable) deliverLocked(w *freezeWatch) {
	if w.delivering {
		return
	}
	w.delivering = true
	for len(w.reports) > 0 {
		report := w.reports[0]
		w.reports = w.reports[1:]
		t.mu.Unlock()
		t.conn.runCallback(func() { report.listener(report.frozen) })
		t.mu.Lock()
	}
	w.delivering = false
}
