package hidl

import (
	"fmt"

	"github.com/binderfuse/binderfuse/internal/hidlwire"
	"github.com/binderfuse/binderfuse/libbinder"
)

// claim is a process's word that it added a binder under a name.
type claim struct {
	name   hidlwire.Instance
	binder libbinder.Binder
	pid    int
}

func (r *registry) owned(c claim) (*service, error) {
	s := r.serviceAt(c.name)
	switch {
	case s == nil:
		return nil, fmt.Errorf("there is no service %.130q", c.name)
	case s.pid != c.pid:
		return nil, fmt.Errorf("another process added %q", c.name)
	case s.binder != c.binder:
		return nil, fmt.Errorf("%q is another binder", c.name)
	}
	return s, nil
}

// track has callback told when the service gains and loses its clients.
func (r *registry) track(c claim, callback libbinder.Binder) error {
	if callback == nil {
		return errNull
	}
	r.Lock()
	defer r.Unlock()
	if _, err := r.owned(c); err != nil {
		return err
	}
	return r.tracker.Track(c.name, callback)
}

// untrack drops a callback from one service, or from all for nil.
func (r *registry) untrack(server, callback libbinder.Binder) bool {
	r.Lock()
	defer r.Unlock()
	return r.tracker.Callbacks.RemoveWhere(func(name hidlwire.Instance) bool {
		s := r.serviceAt(name)
		return s != nil && (server == nil || s.binder == server)
	}, callback)
}

// tryUnregister removes a service that has no clients.
func (r *registry) tryUnregister(c claim) error {
	r.Lock()
	defer r.Unlock()
	s, err := r.owned(c)
	if err != nil {
		return err
	}
	if !r.unused(c.name) {
		return fmt.Errorf("%q has clients", c.name)
	}
	r.remove(s)
	return nil
}

// unused goes by the driver's count alone for a service that has no callback.
func (r *registry) unused(name hidlwire.Instance) bool {
	if r.tracker.Tracks(name) {
		return r.tracker.Unused(name)
	}
	return !r.usageOf(name).HeldByOthers()
}

func clientsNotice(_, service libbinder.Binder, hasClients bool) *libbinder.Parcel {
	return hidlwire.NewRequest(hidlwire.ClientCallback, hidlwire.Clients{Service: service, HasClients: hasClients})
}
