package servicemanager

import (
	"context"
	"slices"
	"sync"
	"time"

	"go.uber.org/zap"

	"github.com/binderfuse/binderfuse/internal/managerwire"
	"github.com/binderfuse/binderfuse/libbinder"
)

// registration is what a process says about a service when adding it.
type registration struct {
	name          string
	binder        libbinder.Binder
	allowIsolated bool
	priority      DumpPriority
	pid           int
}

type entry struct {
	registration
	unlink func()
	// hasClients is what the client callbacks were last told. clientPending
	// covers the time between a lookup and the client's taking its reference.
	hasClients, clientPending bool
	lostClients               time.Time
}

// listener is a callback that a client registered.
type listener struct {
	binder   libbinder.Binder
	unlink   func()
	isolated bool
}

// listeners maps a name to its callbacks.
type listeners map[string][]*listener

// registry maps names to services, whatever the wire format. The death link of
// each binder in it is also what keeps that binder referenced.
type registry struct {
	log           *zap.Logger
	checkInterval time.Duration
	running       func() bool // false once the connection has closed

	mu              sync.Mutex
	services        map[string]*entry
	order           []*entry // oldest first
	watchers        listeners
	clientCallbacks listeners // these outlast the service's unregistering
	checkDue        bool
	outbox          []notice
	delivering      bool
}

// notice is a oneway call to a listener.
type notice struct {
	to   libbinder.Binder
	data *libbinder.Parcel
}

func newRegistry(checkInterval time.Duration, log *zap.Logger) *registry {
	return &registry{
		log:             log,
		checkInterval:   checkInterval,
		running:         func() bool { return true },
		services:        map[string]*entry{},
		watchers:        listeners{},
		clientCallbacks: listeners{},
	}
}

// unlock sends the notices that piled up under the lock, in order, and drops it.
// A listener in this very process may call back in.
func (r *registry) unlock() {
	defer r.mu.Unlock()
	if r.delivering {
		return
	}
	r.delivering = true
	for len(r.outbox) > 0 {
		batch := r.outbox
		r.outbox = nil
		r.mu.Unlock()
		for _, n := range batch {
			if _, err := n.to.Transact(context.Background(), libbinder.FirstCall, n.data, libbinder.FlagOneway); err != nil {
				r.log.Info("could not call a client back", zap.Error(err))
			}
		}
		r.mu.Lock()
	}
	r.delivering = false
}

// link arranges for forget to run under the lock when b dies.
func (r *registry) link(b libbinder.Binder, forget func()) (unlink func(), err error) {
	unlink, err = b.LinkToDeath(func() {
		r.mu.Lock()
		defer r.unlock()
		forget()
	})
	if err != nil {
		return nil, libbinder.Throw(libbinder.ExIllegalState, "cannot watch the binder for its death: %v", err)
	}
	return unlink, nil
}

// add registers a service or replaces one. With keepSettings, a replacement
// changes only the binder and keeps its place, as in the classic protocol.
func (r *registry) add(service registration, keepSettings bool) (err error) {
	r.mu.Lock()
	defer r.unlock()
	e := &entry{registration: service}
	if e.unlink, err = r.link(service.binder, func() { r.remove(e) }); err != nil {
		return err
	}
	if old := r.services[e.name]; old == nil {
		r.order = append(r.order, e)
	} else {
		r.order[slices.Index(r.order, old)] = e
		old.unlink()
		// Callbacks must hear true and false in turn.
		e.hasClients = old.hasClients && old.binder == e.binder
		if keepSettings {
			e.allowIsolated, e.priority = old.allowIsolated, old.priority
		}
	}
	r.services[e.name] = e
	r.log.Debug("added a service", zap.String("name", e.name), zap.Int("pid", e.pid))
	for _, watcher := range r.watchers[e.name] {
		r.announce(e, watcher)
	}
	r.scheduleCheck(e)
	return nil
}

func (r *registry) remove(e *entry) {
	if r.services[e.name] != e {
		return
	}
	delete(r.services, e.name)
	r.order = slices.DeleteFunc(r.order, func(other *entry) bool { return other == e })
	e.unlink()
	r.log.Debug("removed a service", zap.String("name", e.name))
}

// find passes the service to use, under the lock, so that it cannot go away meanwhile.
func (r *registry) find(name string, isolated bool, use func(registration)) (found, exists bool) {
	r.mu.Lock()
	defer r.unlock()
	e := r.services[name]
	if e == nil || isolated && !e.allowIsolated {
		return false, e != nil
	}
	r.expectClient(e)
	use(e.registration)
	return true, true
}

// list returns every service, newest first. Their binders may be released.
func (r *registry) list() []registration {
	r.mu.Lock()
	defer r.unlock()
	services := make([]registration, 0, len(r.order))
	for _, e := range slices.Backward(r.order) {
		services = append(services, e.registration)
	}
	return services
}

func sortedNames(services []registration) []string {
	names := make([]string, len(services))
	for i, service := range services {
		names[i] = service.name
	}
	slices.Sort(names)
	return names
}

// watch has callback told of the service now, if it exists, and at each add.
func (r *registry) watch(name string, callback libbinder.Binder, isolated bool) error {
	r.mu.Lock()
	defer r.unlock()
	watcher, err := r.listen(r.watchers, name, callback)
	if err != nil {
		return err
	}
	watcher.isolated = isolated
	if e := r.services[name]; e != nil {
		r.announce(e, watcher)
	}
	return nil
}

func (r *registry) unwatch(name string, callback libbinder.Binder) error {
	r.mu.Lock()
	defer r.unlock()
	if !r.watchers.remove(name, callback) {
		return libbinder.Throw(libbinder.ExIllegalState, "the callback is not registered for %.130q", name)
	}
	return nil
}

func (r *registry) announce(e *entry, watcher *listener) {
	if watcher.isolated && !e.allowIsolated {
		return
	}
	r.expectClient(e)
	data := libbinder.NewRequest(watcher.binder, managerwire.ServiceCallbackDescriptor)
	data.WriteString(e.name)
	data.WriteBinder(e.binder)
	r.outbox = append(r.outbox, notice{watcher.binder, data})
}

func (r *registry) listen(all listeners, name string, callback libbinder.Binder) (*listener, error) {
	unlink, err := r.link(callback, func() { all.remove(name, callback) })
	if err != nil {
		return nil, err
	}
	l := &listener{binder: callback, unlink: unlink}
	all[name] = append(all[name], l)
	return l, nil
}

// remove drops every copy of a callback for a name, and reports whether there was one.
func (all listeners) remove(name string, callback libbinder.Binder) (found bool) {
	all[name] = slices.DeleteFunc(all[name], func(l *listener) bool {
		if l.binder != callback {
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
