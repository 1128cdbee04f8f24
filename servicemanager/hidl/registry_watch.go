package hidl

import (
	"slices"
	"time"

	"go.uber.org/zap"

	"github.com/binderfuse/binderfuse/internal/hidlwire"
	"github.com/binderfuse/binderfuse/libbinder"
	"github.com/binderfuse/binderfuse/servicemanager/internal/roster"
)

// quietWait is how long a client may wait for a service before that is logged.
const quietWait = 2 * time.Second

// watch has callback told of each service that matches, now and when it is
// added. A pattern with an empty Name matches every instance of its interface.
func (r *registry) watch(pattern hidlwire.Instance, callback libbinder.Binder, pid int) error {
	if callback == nil {
		return errNull
	}
	if err := checkName(pattern); err != nil {
		return err
	}
	r.Lock()
	defer r.Unlock()
	l, err := r.watchers.Add(&r.Guard, pattern, callback)
	if err != nil {
		return err
	}
	if pattern.Name != "" {
		r.slotFor(pattern)
	}
	existing := r.matching(pattern)
	for _, name := range existing {
		r.tell(l, name, true)
	}
	if len(existing) == 0 && !r.awaited[pattern] {
		r.awaited[pattern] = true
		time.AfterFunc(quietWait, func() { r.warnOfWait(pattern, pid) })
	}
	return nil
}

func (r *registry) matching(pattern hidlwire.Instance) []hidlwire.Instance {
	names := []hidlwire.Instance{pattern}
	if pattern.Name == "" {
		names = r.sortedNames()
	}
	return slices.DeleteFunc(names, func(name hidlwire.Instance) bool {
		return name.FQName != pattern.FQName || r.serviceAt(name) == nil
	})
}

// warnOfWait speaks for a client that is still waiting. Android's library waits
// without limit, and says so only in Android's log.
func (r *registry) warnOfWait(pattern hidlwire.Instance, pid int) {
	r.Lock()
	defer r.Unlock()
	if len(r.watchers[pattern]) == 0 || len(r.matching(pattern)) > 0 || r.tracker.Conn.Err() != nil {
		delete(r.awaited, pattern)
		return
	}
	r.Log.Warn("a client is waiting for a HIDL service that nobody has registered: start it, "+
		"or give a --vintf manifest that leaves it out or makes it passthrough",
		zap.Stringer("name", pattern), zap.Int("pid", pid))
}

// unwatch drops a callback. An empty Name, or FQName, stands for all.
func (r *registry) unwatch(pattern hidlwire.Instance, callback libbinder.Binder) bool {
	r.Lock()
	defer r.Unlock()
	return r.watchers.RemoveWhere(func(name hidlwire.Instance) bool {
		return pattern.FQName == "" || pattern.FQName == name.FQName && (pattern.Name == "" || pattern.Name == name.Name)
	}, callback)
}

func (r *registry) announce(name hidlwire.Instance) {
	watchers := r.watchers[name]
	if name.Name != "" {
		watchers = slices.Concat(watchers, r.watchers[hidlwire.Instance{FQName: name.FQName}])
	}
	for _, l := range watchers {
		r.tell(l, name, false)
	}
}

func (r *registry) tell(l *roster.Listener, name hidlwire.Instance, preexisting bool) {
	r.Post(l.Binder, hidlwire.NewRequest(hidlwire.ServiceNotification,
		hidlwire.Registration{FQName: name.FQName, Name: name.Name, Preexisting: preexisting}))
}
