package servicemanager

import (
	"slices"
	"time"

	"go.uber.org/zap"

	"github.com/binderfuse/binderfuse/internal/managerwire"
	"github.com/binderfuse/binderfuse/libbinder"
	"github.com/binderfuse/binderfuse/servicemanager/internal/roster"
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
	usage  *roster.Usage
}

// registry maps names to services, whatever the wire format. The death link of
// each binder in it is also what keeps that binder referenced.
type registry struct {
	roster.Guard
	services map[string]*entry
	order    []*entry // oldest first
	watchers roster.Listeners[string]
	tracker  roster.Tracker[string]
}

func newRegistry(conn *libbinder.Conn, checkInterval time.Duration, log *zap.Logger) *registry {
	r := &registry{Guard: roster.Guard{Log: log}, services: map[string]*entry{}, watchers: roster.Listeners[string]{}}
	r.tracker = roster.Tracker[string]{
		Guard: &r.Guard, Conn: conn, Interval: checkInterval,
		UsageOf: r.usageOf, Notice: clientsNotice, Callbacks: roster.Listeners[string]{},
	}
	return r
}

func (r *registry) usageOf(name string) *roster.Usage {
	if e := r.services[name]; e != nil {
		return e.usage
	}
	return nil
}

func clientsNotice(callback, service libbinder.Binder, hasClients bool) *libbinder.Parcel {
	data := libbinder.NewRequest(callback, managerwire.ClientCallbackDescriptor)
	data.WriteBinder(service)
	data.WriteBool(hasClients)
	return data
}

// add registers a service or replaces one. With keepSettings, a replacement
// changes only the binder and keeps its place, as in the classic protocol.
func (r *registry) add(service registration, keepSettings bool) (err error) {
	r.Lock()
	defer r.Unlock()
	e := &entry{registration: service, usage: r.usageOf(service.name).Replace(service.binder)}
	e.unlink, err = r.Link(service.binder, func() { r.remove(e) })
	if err != nil {
		return err
	}
	if old := r.services[e.name]; old == nil {
		r.order = append(r.order, e)
	} else {
		r.order[slices.Index(r.order, old)] = e
		old.unlink()
		if keepSettings {
			e.allowIsolated, e.priority = old.allowIsolated, old.priority
		}
	}
	r.services[e.name] = e
	r.Log.Debug("added a service", zap.String("name", e.name), zap.Int("pid", e.pid))
	for _, watcher := range r.watchers[e.name] {
		r.announce(e, watcher)
	}
	r.tracker.ScheduleCheck(e.name)
	return nil
}

func (r *registry) remove(e *entry) {
	if r.services[e.name] != e {
		return
	}
	delete(r.services, e.name)
	r.order = slices.DeleteFunc(r.order, func(other *entry) bool { return other == e })
	e.unlink()
	r.Log.Debug("removed a service", zap.String("name", e.name))
}

// find passes the service to use, under the lock, so that it cannot go away meanwhile.
func (r *registry) find(name string, isolated bool, use func(registration)) (found, exists bool) {
	r.Lock()
	defer r.Unlock()
	e := r.services[name]
	if e == nil || isolated && !e.allowIsolated {
		return false, e != nil
	}
	r.tracker.ExpectClient(e.name)
	use(e.registration)
	return true, true
}

// list returns every service, newest first. Their binders may be released.
func (r *registry) list() []registration {
	r.Lock()
	defer r.Unlock()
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
	r.Lock()
	defer r.Unlock()
	watcher, err := r.watchers.Add(&r.Guard, name, callback)
	if err != nil {
		return err
	}
	watcher.Isolated = isolated
	if e := r.services[name]; e != nil {
		r.announce(e, watcher)
	}
	return nil
}

func (r *registry) unwatch(name string, callback libbinder.Binder) error {
	r.Lock()
	defer r.Unlock()
	if !r.watchers.Remove(name, callback) {
		return libbinder.Throw(libbinder.ExIllegalState, "the callback is not registered for %.130q", name)
	}
	return nil
}

func (r *registry) announce(e *entry, watcher *roster.Listener) {
	if watcher.Isolated && !e.allowIsolated {
		return
	}
	r.tracker.ExpectClient(e.name)
	data := libbinder.NewRequest(watcher.Binder, managerwire.ServiceCallbackDescriptor)
	data.WriteString(e.name)
	data.WriteBinder(e.binder)
	r.Post(watcher.Binder, data)
}

// owned returns the entry that the claim's process added with that binder.
func (r *registry) owned(claim registration, mismatch libbinder.ExceptionCode) (*entry, error) {
	e := r.services[claim.name]
	switch {
	case e == nil:
		return nil, libbinder.Throw(mismatch, "there is no service %.130q", claim.name)
	case e.pid != claim.pid:
		return nil, libbinder.Throw(libbinder.ExUnsupportedOperation, "another process added %q", claim.name)
	case e.binder != claim.binder:
		return nil, libbinder.Throw(mismatch, "%q is another binder", claim.name)
	}
	return e, nil
}

// trackClients has callback told when the service gains and loses its clients.
func (r *registry) trackClients(claim registration, callback libbinder.Binder) error {
	r.Lock()
	defer r.Unlock()
	if _, err := r.owned(claim, libbinder.ExIllegalArgument); err != nil {
		return err
	}
	return r.tracker.Track(claim.name, callback)
}

// tryUnregister removes a service that is known to have no clients.
func (r *registry) tryUnregister(claim registration) error {
	r.Lock()
	defer r.Unlock()
	e, err := r.owned(claim, libbinder.ExIllegalState)
	switch {
	case err != nil:
		return err
	case !r.tracker.Tracks(e.name):
		return libbinder.Throw(libbinder.ExIllegalState, "%q has no client callback, so it may have clients", e.name)
	case !r.tracker.Unused(e.name):
		return libbinder.Throw(libbinder.ExIllegalState, "%q has clients", e.name)
	}
	r.remove(e)
	return nil
}
