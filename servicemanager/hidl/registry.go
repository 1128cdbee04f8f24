package hidl

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"go.uber.org/zap"

	"github.com/binderfuse/binderfuse/internal/hidlwire"
	"github.com/binderfuse/binderfuse/libbinder"
	"github.com/binderfuse/binderfuse/servicemanager/internal/roster"
)

// These limits are ours, and far above what a phone needs.
const (
	maxNameLength         = 1024 // of "interface/instance"
	maxChainLength        = 256
	maxPassthroughClients = 1024 // for each name; the oldest is forgotten
)

// noPID stands for the process of a service that is absent.
const noPID = -1

var errNull = errors.New("an interface is null")

func checkName(name hidlwire.Instance) error {
	if len(name.FQName)+1+len(name.Name) > maxNameLength {
		return fmt.Errorf("a name has at most %d bytes", maxNameLength)
	}
	if !hidlwire.IsName(name.FQName) {
		return fmt.Errorf("%.130q is not a HIDL interface", name.FQName)
	}
	return nil
}

// service is one successful add. Its death link keeps the binder referenced.
type service struct {
	binder libbinder.Binder
	pid    int
	unlink func()
	names  []hidlwire.Instance // those that have not been taken from it
}

// slot is what is known of one name. As in Android, it stays when its service goes.
type slot struct {
	service            *service // may be nil
	usage              *roster.Usage
	passthroughClients []int32
}

// registry maps names to services.
type registry struct {
	roster.Guard
	slots    map[hidlwire.Instance]*slot
	watchers roster.Listeners[hidlwire.Instance] // with an empty Name for a whole interface
	awaited  map[hidlwire.Instance]bool          // a warning is due, or has been given
	tracker  roster.Tracker[hidlwire.Instance]
}

func newRegistry(conn *libbinder.Conn, checkInterval time.Duration, log *zap.Logger) *registry {
	r := &registry{
		Guard:    roster.Guard{Log: log},
		slots:    map[hidlwire.Instance]*slot{},
		watchers: roster.Listeners[hidlwire.Instance]{},
		awaited:  map[hidlwire.Instance]bool{},
	}
	r.tracker = roster.Tracker[hidlwire.Instance]{
		Guard: &r.Guard, Conn: conn, Interval: checkInterval,
		UsageOf: r.usageOf, Notice: clientsNotice, Callbacks: roster.Listeners[hidlwire.Instance]{},
	}
	return r
}

func (r *registry) slotFor(name hidlwire.Instance) *slot {
	if r.slots[name] == nil {
		r.slots[name] = new(slot)
	}
	return r.slots[name]
}

func (r *registry) serviceAt(name hidlwire.Instance) *service {
	if s := r.slots[name]; s != nil {
		return s.service
	}
	return nil
}

func (r *registry) usageOf(name hidlwire.Instance) *roster.Usage {
	if r.serviceAt(name) == nil {
		return nil
	}
	return r.slots[name].usage
}

func chainNames(instance string, chain []string) (names []hidlwire.Instance, _ error) {
	if len(chain) == 0 || len(chain) > maxChainLength {
		return nil, fmt.Errorf("a service has 1 to %d interfaces, not %d", maxChainLength, len(chain))
	}
	for _, descriptor := range chain {
		name := hidlwire.Instance{FQName: descriptor, Name: instance}
		if err := checkName(name); err != nil {
			return nil, err
		}
		if !slices.Contains(names, name) {
			names = append(names, name)
		}
	}
	return names, nil
}

// add files a binder under every interface of its chain.
func (r *registry) add(instance string, b libbinder.Binder, chain []string, pid int) error {
	if b == nil {
		return errNull
	}
	names, err := chainNames(instance, chain)
	if err != nil {
		return err
	}
	r.Lock()
	defer r.Unlock()
	added := &service{binder: b, pid: pid, names: names}
	added.unlink, err = r.Link(b, func() { r.remove(added) })
	if err != nil {
		return err
	}
	// Were the old service to keep its newer interfaces, clients of two versions
	// would reach two services.
	if old := r.serviceAt(names[0]); old != nil {
		r.remove(old)
	}
	for _, name := range names {
		r.vacate(name)
		s := r.slotFor(name)
		s.service, s.usage = added, s.usage.Replace(b)
		r.announce(name)
		r.tracker.ScheduleCheck(name)
	}
	r.Log.Debug("added a service", zap.Stringer("name", names[0]), zap.Int("pid", pid))
	return nil
}

// vacate takes one name from its service, if it has one.
func (r *registry) vacate(name hidlwire.Instance) {
	old := r.serviceAt(name)
	if old == nil {
		return
	}
	r.slots[name].service = nil
	old.names = slices.DeleteFunc(old.names, func(other hidlwire.Instance) bool { return other == name })
	if len(old.names) == 0 {
		old.unlink()
	}
}

func (r *registry) remove(s *service) {
	for _, name := range slices.Clone(s.names) {
		r.vacate(name)
		r.Log.Debug("removed a service", zap.Stringer("name", name))
	}
}

// find returns the service with a reference for the caller, or nil.
func (r *registry) find(name hidlwire.Instance) libbinder.Binder {
	r.Lock()
	defer r.Unlock()
	s := r.serviceAt(name)
	if s == nil || s.binder.Retain() != nil {
		return nil
	}
	// A lazy service tracks its newest interface, and a client may ask for any.
	for _, name := range s.names {
		r.tracker.ExpectClient(name)
	}
	return s.binder
}

func (r *registry) sortedNames() []hidlwire.Instance {
	return slices.SortedFunc(maps.Keys(r.slots), func(a, b hidlwire.Instance) int {
		return cmp.Or(strings.Compare(a.FQName, b.FQName), strings.Compare(a.Name, b.Name))
	})
}

// list returns, sorted, the names that have a service.
func (r *registry) list() []hidlwire.Instance {
	r.Lock()
	defer r.Unlock()
	return slices.DeleteFunc(r.sortedNames(), func(name hidlwire.Instance) bool { return r.serviceAt(name) == nil })
}

// dump describes every slot, sorted.
func (r *registry) dump() (infos []hidlwire.InstanceDebugInfo) {
	r.Lock()
	defer r.Unlock()
	for _, name := range r.sortedNames() {
		s := r.slots[name]
		info := hidlwire.InstanceDebugInfo{
			FQName: name.FQName, Name: name.Name, PID: noPID, ClientPIDs: slices.Sorted(slices.Values(s.passthroughClients)),
		}
		if s.service != nil {
			info.PID = int32(s.service.pid)
		}
		infos = append(infos, info)
	}
	return infos
}

func (r *registry) notePassthroughClient(name hidlwire.Instance, pid int32) {
	r.Lock()
	defer r.Unlock()
	s := r.slotFor(name)
	if slices.Contains(s.passthroughClients, pid) {
		return
	}
	if len(s.passthroughClients) == maxPassthroughClients {
		s.passthroughClients = s.passthroughClients[1:]
	}
	s.passthroughClients = append(s.passthroughClients, pid)
}
