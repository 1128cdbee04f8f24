package servicemanager

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"

	"github.com/binderfuse/binderfuse/internal/managerwire"
	"github.com/binderfuse/binderfuse/libbinder"
	"github.com/binderfuse/binderfuse/servicemanager/internal/roster"
)

// LazyRegistrar registers services that should run only while they are used.
// When the last client of the last one has gone, it unregisters them all and
// closes [LazyRegistrar.Done], and the process can exit.
//
// The classic manager does not track clients: there, services stay registered.
type LazyRegistrar struct {
	client *Client
	done   chan struct{}

	mu         sync.Mutex
	services   []*lazyEntry
	persistent bool
	used       bool // some service has had a client
	finished   bool
}

type lazyEntry struct {
	name       string
	object     *libbinder.Object
	options    []AddOption
	hasClients bool
}

// NewLazyRegistrar returns a registrar without services.
func (c *Client) NewLazyRegistrar() *LazyRegistrar {
	return &LazyRegistrar{client: c, done: make(chan struct{})}
}

// Done returns a channel that is closed once the services are unregistered.
func (l *LazyRegistrar) Done() <-chan struct{} { return l.done }

// AddService registers a lazy service.
func (l *LazyRegistrar) AddService(ctx context.Context, name string, object *libbinder.Object, options ...AddOption) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.finished {
		return errors.New("the lazy services have been unregistered already")
	}
	if l.client.api >= libbinder.API35 {
		options = append(slices.Clip(options), func(r *registration) { r.priority |= lazyService })
	}
	if err := l.client.AddService(ctx, name, object, options...); err != nil || l.client.classic() {
		return err
	}
	e := &lazyEntry{name: name, object: object, options: options}
	callback := newCallback(managerwire.ClientCallbackDescriptor, func(data *libbinder.Parcel) {
		service, hasClients := data.ReadBinder(), data.ReadBool()
		roster.Release(service)
		if data.Err() == nil && service == object {
			l.update(func() { e.hasClients, l.used = hasClients, true })
		}
	})
	if err := l.client.call(ctx, managerwire.RegisterClientCallback, withName(name, object, callback), nothing); err != nil {
		return fmt.Errorf("tracking the clients of %q: %w", name, err)
	}
	l.services = append(slices.DeleteFunc(l.services, func(old *lazyEntry) bool { return old.name == name }), e)
	return nil
}

// SetPersistent keeps the services registered, clients or not, until it is
// called with false: for work that outlasts the call that began it.
func (l *LazyRegistrar) SetPersistent(persistent bool) {
	l.update(func() { l.persistent = persistent })
}

// update makes a change, and unregisters the services if that leaves them unused.
func (l *LazyRegistrar) update(change func()) {
	l.mu.Lock()
	defer l.mu.Unlock()
	change()
	if l.finished || l.persistent || !l.used || slices.ContainsFunc(l.services, func(e *lazyEntry) bool { return e.hasClients }) {
		return
	}
	ctx := context.Background()
	for i, e := range l.services {
		if l.client.call(ctx, managerwire.TryUnregisterService, withName(e.name, e.object), nothing) == nil {
			continue
		}
		// A client came meanwhile, and its leaving will bring this round again.
		for _, removed := range l.services[:i] {
			// This fails only if the manager is gone, and with it every name.
			_ = l.client.AddService(ctx, removed.name, removed.object, removed.options...)
		}
		return
	}
	l.finished = true
	close(l.done)
}
