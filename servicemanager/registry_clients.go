package servicemanager

import (
	"time"

	"github.com/binderfuse/binderfuse/internal/managerwire"
	"github.com/binderfuse/binderfuse/libbinder"
)

const defaultCheckInterval = 5 * time.Second

// How many of the driver's strong holds on a service are not a client's.
const (
	holdsAtRest = 1 // the manager's
	holdsInCall = 2 // and that of a transaction that carries the binder
)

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
	r.mu.Lock()
	defer r.unlock()
	e, err := r.owned(claim, libbinder.ExIllegalArgument)
	if err != nil {
		return err
	}
	l, err := r.listen(r.clientCallbacks, e.name, callback)
	if err != nil {
		return err
	}
	if e.hasClients {
		r.tell(e, l)
	}
	r.noticeClients(e, holdsInCall)
	r.scheduleCheck(e)
	return nil
}

// tryUnregister removes a service that is known to have no clients.
func (r *registry) tryUnregister(claim registration) error {
	r.mu.Lock()
	defer r.unlock()
	e, err := r.owned(claim, libbinder.ExIllegalState)
	if err != nil {
		return err
	}
	if e.clientPending {
		return libbinder.Throw(libbinder.ExIllegalState, "%q is about to have a client", e.name)
	}
	if !r.tracked(e) {
		return libbinder.Throw(libbinder.ExIllegalState, "%q has no client callback, so it may have clients", e.name)
	}
	if r.noticeClients(e, holdsInCall); e.hasClients {
		e.clientPending = true
		return libbinder.Throw(libbinder.ExIllegalState, "%q has clients", e.name)
	}
	r.remove(e)
	return nil
}

func (r *registry) tracked(e *entry) bool { return len(r.clientCallbacks[e.name]) > 0 }

// expectClient notes that the service is being handed out.
func (r *registry) expectClient(e *entry) {
	if e.clientPending = true; r.tracked(e) {
		r.setClients(e, true)
	}
}

// noticeClients reports clients that the callbacks do not know of yet.
func (r *registry) noticeClients(e *entry, ownHolds int) {
	if e.clientPending || isHeld(e.binder, ownHolds) {
		r.setClients(e, true)
	}
}

// isHeld asks the driver whether b has clients. In doubt, it has.
func isHeld(b libbinder.Binder, ownHolds int) bool {
	proxy, remote := b.(*libbinder.Proxy)
	if !remote {
		return true
	}
	holds, err := proxy.StrongCount()
	return err != nil || holds > ownHolds
}

func (r *registry) setClients(e *entry, hasClients bool) {
	if e.hasClients == hasClients {
		return
	}
	if e.hasClients = hasClients; !hasClients {
		e.lostClients = time.Now()
	}
	for _, l := range r.clientCallbacks[e.name] {
		r.tell(e, l)
	}
}

func (r *registry) tell(e *entry, l *listener) {
	data := libbinder.NewRequest(l.binder, managerwire.ClientCallbackDescriptor)
	data.WriteBinder(e.binder)
	data.WriteBool(e.hasClients)
	r.outbox = append(r.outbox, notice{l.binder, data})
}

// scheduleCheck starts the timer if e needs it. The driver announces no change
// in a count, so it has to be polled, but only while some service is tracked.
func (r *registry) scheduleCheck(e *entry) {
	if !r.checkDue && r.tracked(e) && r.running() {
		r.checkDue = true
		time.AfterFunc(r.checkInterval, r.checkClients)
	}
}

// ownHolds allows for the notice that the clients have gone. It carries the
// binder, so a check that follows it closely would take it for a new client.
func (e *entry) ownHolds() int {
	if !e.hasClients && time.Since(e.lostClients) < defaultCheckInterval {
		return holdsInCall
	}
	return holdsAtRest
}

// checkClients is the only place where a service is found to have lost its clients.
func (r *registry) checkClients() {
	r.mu.Lock()
	defer r.unlock()
	r.checkDue = false
	for _, e := range r.order {
		if r.tracked(e) {
			r.setClients(e, e.clientPending || isHeld(e.binder, e.ownHolds()))
			e.clientPending = false
			r.scheduleCheck(e)
		}
	}
}
