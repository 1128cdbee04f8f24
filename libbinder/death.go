package libbinder

import (
	"context"
	"errors"
	"maps"
	"runtime/debug"
	"slices"

	"github.com/binderfuse/binderfuse/kernelmodel/uapi"
)

// watch is one request to the driver about a proxy, shared by its listeners.
// It holds a reference, so the proxy lasts while anyone listens. Its cookie is
// never used again, so a late notice cannot be taken for another's.
type watch[F any] struct {
	proxy     *Proxy
	cookie    uapi.Cookie
	listeners map[int]F
	lastID    int
}

type deathWatch struct{ watch[func()] }

func (w *watch[F]) command(command uapi.Command) []byte {
	return uapi.HandleCookie{Handle: w.proxy.handle, Cookie: w.cookie}.Append(command.Append(nil))
}

// startLocked sends the request and takes the watch's reference.
func (w *watch[F]) startLocked(p *Proxy, request uapi.Command) error {
	t := &p.conn.proxies
	t.lastCookie++
	w.proxy, w.cookie, w.listeners = p, t.lastCookie, map[int]F{}
	var commands []byte
	if p.handle == uapi.ContextManager {
		commands = t.acquireManagerLocked(nil)
	}
	if err := p.conn.command(append(commands, w.command(request)...)); err != nil {
		return err
	}
	p.refs.Add(1)
	p.conn.pool.start()
	return nil
}

func (w *watch[F]) add(listener F) (id int) {
	w.lastID++
	w.listeners[w.lastID] = listener
	return w.lastID
}

// remove reports whether that was the last listener.
func (w *watch[F]) remove(id int) bool {
	_, found := w.listeners[id]
	delete(w.listeners, id)
	return found && len(w.listeners) == 0
}

// inOrder returns the listeners, oldest first.
func (w *watch[F]) inOrder() []F {
	var listeners []F
	for _, id := range slices.Sorted(maps.Keys(w.listeners)) {
		listeners = append(listeners, w.listeners[id])
	}
	return listeners
}

// beginWatching checks that p can be watched, and takes a reference.
func (p *Proxy) beginWatching() error {
	if err := p.conn.Err(); err != nil {
		return err
	}
	if p.handle == uapi.ContextManager {
		// Without a manager, the driver would ignore the request. HIDL's does not
		// know this ping, but to say so it has to be there.
		if err := Ping(context.Background(), p); !errors.Is(err, ErrUnknownTransaction) {
			return err
		}
	}
	return p.Retain()
}

// LinkToDeath implements [Binder]. The link holds a reference of its own. If
// the object is dead already, either died is called soon or the error is
// [ErrDeadObject].
func (p *Proxy) LinkToDeath(died func()) (unlink func(), err error) {
	if err := p.beginWatching(); err != nil {
		return nil, err
	}
	defer p.Release()
	t := &p.conn.proxies
	t.mu.Lock()
	defer t.mu.Unlock()
	if p.dead.Load() {
		return nil, ErrDeadObject
	}
	w := p.death
	if w == nil {
		w = new(deathWatch)
		if err := w.startLocked(p, uapi.BCRequestDeathNotification); err != nil {
			return nil, err
		}
		p.death, t.deaths[w.cookie] = w, w
	}
	id := w.add(died)
	return func() { t.unlink(w, id) }, nil
}

func (t *proxyTable) unlink(w *deathWatch, id int) {
	t.mu.Lock()
	last := w.remove(id)
	if last {
		t.endDeathWatchLocked(w, nil)
	}
	t.mu.Unlock()
	if last {
		w.proxy.Release()
	}
}

func (t *proxyTable) endDeathWatchLocked(w *deathWatch, then []byte) {
	delete(t.deaths, w.cookie)
	w.proxy.death, w.listeners = nil, nil
	_ = t.conn.command(append(w.command(uapi.BCClearDeathNotification), then...)) // Closing clears it too.
}

func (t *proxyTable) onDeath(cookie uapi.Cookie) {
	done := le.AppendUint64(uapi.BCDeadBinderDone.Append(nil), uint64(cookie))
	t.mu.Lock()
	w := t.deaths[cookie]
	if w == nil { // unlinked while the notice was on its way
		t.mu.Unlock()
		_ = t.conn.command(done)
		return
	}
	listeners := w.inOrder()
	t.endDeathWatchLocked(w, done)
	if w.proxy == t.manager {
		// Handle 0 goes on to mean the next manager.
		t.managerAcquired = false
		t.dropLocked(uapi.ContextManager)
	} else {
		w.proxy.dead.Store(true)
	}
	t.mu.Unlock()
	defer w.proxy.Release()
	for _, died := range listeners {
		t.conn.runCallback(died)
	}
}

// runCallback keeps a panic from taking a thread of the pool with it.
func (c *Conn) runCallback(callback func()) {
	defer func() {
		if cause := recover(); cause != nil {
			c.log.Error("binder: panic in a callback", "panic", cause, "stack", string(debug.Stack()))
		}
	}()
	callback()
}
