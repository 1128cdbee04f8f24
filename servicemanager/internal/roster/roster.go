// Package roster owns what the AIDL and the HIDL manager have in common: holding
// binders until they die, calling clients back in order, and telling lazy
// services whether they are in use.
package roster

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"syscall"

	"go.uber.org/zap"

	"github.com/binderfuse/binderfuse/libbinder"
)

// BecomeManager makes self the context manager of conn's device, or says why it cannot.
func BecomeManager(conn *libbinder.Conn, self *libbinder.Object) error {
	err := conn.BecomeContextManager(self)
	switch {
	case errors.Is(err, syscall.EBUSY):
		return fmt.Errorf("the device already has a service manager: %w", syscall.EBUSY)
	case errors.Is(err, syscall.EPERM):
		return fmt.Errorf("only the user who ran the device's first service manager may run another: %w", syscall.EPERM)
	}
	return err
}

// Release releases those of the binders that are not nil.
func Release(binders ...libbinder.Binder) {
	for _, b := range binders {
		if b != nil {
			b.Release()
		}
	}
}

// Guard is the lock of a manager's state. Every other method in this package
// needs it held.
type Guard struct {
	Log *zap.Logger

	mu         sync.Mutex
	outbox     []notice
	delivering bool
}

// notice is a oneway call to a listener.
type notice struct {
	to   libbinder.Binder
	data *libbinder.Parcel
}

// Lock takes the lock.
func (g *Guard) Lock() { g.mu.Lock() }

// Unlock sends the notices that were posted under the lock, in order, and drops
// it. They are sent without it, as a listener in this process may call back in.
func (g *Guard) Unlock() {
	defer g.mu.Unlock()
	if g.delivering {
		return
	}
	g.delivering = true
	for len(g.outbox) > 0 {
		batch := g.outbox
		g.outbox = nil
		g.mu.Unlock()
		for _, n := range batch {
			if _, err := n.to.Transact(context.Background(), libbinder.FirstCall, n.data, libbinder.FlagOneway); err != nil {
				g.Log.Info("could not call a client back", zap.Error(err))
			}
		}
		g.mu.Lock()
	}
	g.delivering = false
}

// Post queues a oneway call of a callback's only method.
func (g *Guard) Post(to libbinder.Binder, data *libbinder.Parcel) {
	g.outbox = append(g.outbox, notice{to, data})
}

// Link keeps b referenced until unlink is called, and has forget run under the
// lock if b dies first.
func (g *Guard) Link(b libbinder.Binder, forget func()) (unlink func(), err error) {
	unlink, err = b.LinkToDeath(func() {
		g.Lock()
		defer g.Unlock()
		forget()
	})
	if err != nil {
		return nil, libbinder.Throw(libbinder.ExIllegalState, "cannot watch the binder for its death: %v", err)
	}
	return unlink, nil
}

// Listener is a callback that a client registered.
type Listener struct {
	Binder   libbinder.Binder
	Isolated bool // the client has an isolated uid
	unlink   func()
}

// Listeners maps the name of a service to its callbacks, oldest first.
type Listeners[Name comparable] map[Name][]*Listener

// Add adds a callback, which is dropped when it dies.
func (all Listeners[Name]) Add(g *Guard, name Name, callback libbinder.Binder) (*Listener, error) {
	unlink, err := g.Link(callback, func() { all.Remove(name, callback) })
	if err != nil {
		return nil, err
	}
	l := &Listener{Binder: callback, unlink: unlink}
	all[name] = append(all[name], l)
	return l, nil
}

// Remove drops every copy of a callback for a name, and reports whether there was one.
func (all Listeners[Name]) Remove(name Name, callback libbinder.Binder) (found bool) {
	all[name] = slices.DeleteFunc(all[name], func(l *Listener) bool {
		if l.Binder != callback {
			return false
		}
		l.unlink()
		found = true
		return true
	})
	if len(all[name]) == 0 {
		delete(all, name)
	}
	return found
}

// RemoveWhere is [Listeners.Remove] for every name that matches.
func (all Listeners[Name]) RemoveWhere(matches func(Name) bool, callback libbinder.Binder) (found bool) {
	for name := range all {
		if matches(name) && all.Remove(name, callback) {
			found = true
		}
	}
	return found
}
