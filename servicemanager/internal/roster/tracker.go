package roster

import (
	"cmp"
	"time"

	"github.com/binderfuse/binderfuse/libbinder"
)

const defaultCheckInterval = 5 * time.Second

// How many of the driver's strong holds on a service are not a client's.
const (
	holdsAtRest = 1 // the manager's
	holdsInCall = 2 // and that of a transaction that carries the binder
)

// Usage is what a [Tracker] knows of the clients of one registered name.
type Usage struct {
	service    libbinder.Binder
	hasClients bool // what the callbacks were last told
	// pending covers the time between a lookup and the client's taking its reference.
	pending     bool
	lostClients time.Time
}

// Replace returns the usage of a service that takes u's name. u may be nil.
// Callbacks must hear true and false in turn, so a service that adds itself
// again keeps what they were last told.
func (u *Usage) Replace(service libbinder.Binder) *Usage {
	return &Usage{service: service, hasClients: u != nil && u.hasClients && u.service == service}
}

// HeldByOthers asks the driver whether a client holds the service, during a call
// that carries it.
func (u *Usage) HeldByOthers() bool { return u.isHeld(holdsInCall) }

// isHeld asks the driver whether the service has clients. In doubt, it has.
func (u *Usage) isHeld(ownHolds int) bool {
	proxy, remote := u.service.(*libbinder.Proxy)
	if !remote {
		return true
	}
	holds, err := proxy.StrongCount()
	return err != nil || holds > ownHolds
}

// ownHolds allows for the notice that the clients have gone. It carries the
// binder, so a check that follows it closely would take it for a new client.
func (u *Usage) ownHolds() int {
	if !u.hasClients && time.Since(u.lostClients) < defaultCheckInterval {
		return holdsInCall
	}
	return holdsAtRest
}

// Tracker tells lazy services when they gain and lose their clients.
type Tracker[Name comparable] struct {
	Guard    *Guard
	Conn     *libbinder.Conn // checks end when it closes
	Interval time.Duration   // between checks; the default is Android's 5 seconds
	// UsageOf returns nil if no service has the name.
	UsageOf func(Name) *Usage
	// Notice returns the request for a callback.
	Notice func(callback, service libbinder.Binder, hasClients bool) *libbinder.Parcel
	// Callbacks outlast the unregistering of their service.
	Callbacks Listeners[Name]

	checkDue bool
}

// Track adds a callback for a service that is registered.
func (t *Tracker[Name]) Track(name Name, callback libbinder.Binder) error {
	if _, err := t.Callbacks.Add(t.Guard, name, callback); err != nil {
		return err
	}
	u := t.UsageOf(name)
	if u.hasClients {
		t.Guard.Post(callback, t.Notice(callback, u.service, true))
	}
	if u.pending || u.HeldByOthers() {
		t.set(name, true)
	}
	t.ScheduleCheck(name)
	return nil
}

// Tracks reports whether the name has a callback.
func (t *Tracker[Name]) Tracks(name Name) bool { return len(t.Callbacks[name]) > 0 }

// ExpectClient notes that a registered service is being handed out.
func (t *Tracker[Name]) ExpectClient(name Name) {
	t.UsageOf(name).pending = true
	if t.Tracks(name) {
		t.set(name, true)
	}
}

// Unused reports whether a tracked service may unregister, during its call to
// do so. If not, its callbacks will hear again when the clients have gone.
func (t *Tracker[Name]) Unused(name Name) bool {
	u := t.UsageOf(name)
	if u.pending || u.hasClients || u.HeldByOthers() {
		t.ExpectClient(name)
		return false
	}
	return true
}

func (t *Tracker[Name]) set(name Name, hasClients bool) {
	u := t.UsageOf(name)
	if u.hasClients == hasClients {
		return
	}
	u.hasClients = hasClients
	if !hasClients {
		u.lostClients = time.Now()
	}
	for _, l := range t.Callbacks[name] {
		t.Guard.Post(l.Binder, t.Notice(l.Binder, u.service, hasClients))
	}
}

// ScheduleCheck starts the timer if the name needs it. The driver announces no
// change in a count, so it has to be polled, but only while some service is tracked.
func (t *Tracker[Name]) ScheduleCheck(name Name) {
	if !t.checkDue && t.Tracks(name) && t.Conn.Err() == nil {
		t.checkDue = true
		time.AfterFunc(cmp.Or(t.Interval, defaultCheckInterval), t.check)
	}
}

// check is the only place where a service is found to have lost its clients.
func (t *Tracker[Name]) check() {
	t.Guard.Lock()
	defer t.Guard.Unlock()
	t.checkDue = false
	for name := range t.Callbacks {
		if u := t.UsageOf(name); u != nil {
			t.set(name, u.pending || u.isHeld(u.ownHolds()))
			u.pending = false
			t.ScheduleCheck(name)
		}
	}
}
