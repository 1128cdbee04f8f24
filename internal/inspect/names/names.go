// Package names owns the names of processes and services, which the driver
// knows only by number. It learns those of services from the calls to handle
// 0, so they are right whoever implements the AIDL or HIDL service manager, and
// those of bound services from the activity manager's calls.
package names

import (
	"cmp"
	"slices"
	"strconv"
	"sync"

	"github.com/binderfuse/binderfuse/internal/inspect/wire"
	"github.com/binderfuse/binderfuse/kernelmodel"
	"github.com/binderfuse/binderfuse/kernelmodel/uapi"
	"github.com/binderfuse/binderfuse/libbinder"
)

// Manager is the service name of handle 0.
const Manager = "manager"

const (
	// namedNodes bounds the objects whose names are kept. They outlast their
	// owners, so that a call to a dead service still says which.
	namedNodes   = 1 << 14
	namesPerNode = 16
)

// Directory knows the names on one driver. It is safe for concurrent use, and
// its methods may be called under the driver's lock.
type Directory struct {
	mu       sync.Mutex
	likely   libbinder.API
	levels   map[string]libbinder.API // by device
	procs    map[kernelmodel.ProcID]*proc
	byPID    map[uapi.PID]kernelmodel.ProcID // the latest open of each process
	closed   []kernelmodel.ProcID            // oldest first
	services map[kernelmodel.ID][]string
	order    []kernelmodel.ID // of services, oldest first

	chainless map[kernelmodel.ID]*question // HIDL's add, by the object that is being added
	// followed has the managers whose other traffic names services. It is guarded
	// by the driver's lock instead, so that every other call pays only a lookup.
	followed map[kernelmodel.ProcID]bool
}

type proc struct {
	pid     uapi.PID
	name    string
	owns    []kernelmodel.ID // its objects that have names
	asked   map[kernelmodel.ID]*question
	binding map[int64]string // the component of each bindService step that it was given
}

// Watch starts to learn names. The API level is a first guess at the manager's.
func Watch(driver *kernelmodel.Driver, likely libbinder.API) *Directory {
	d := &Directory{
		likely:   cmp.Or(likely, libbinder.DefaultAPI),
		levels:   map[string]libbinder.API{},
		procs:    map[kernelmodel.ProcID]*proc{},
		byPID:    map[uapi.PID]kernelmodel.ProcID{},
		services: map[kernelmodel.ID][]string{},
		followed: map[kernelmodel.ProcID]bool{},
	}
	driver.Observe(kernelmodel.Opened|kernelmodel.Released|kernelmodel.SentToManager, d.observe)
	driver.ObserveBetween(d.follows, d.observeFollowed)
	return d
}

func (d *Directory) follows(from, to kernelmodel.ProcID) bool {
	return len(d.followed) > 0 && (d.followed[from] || d.followed[to])
}

func (d *Directory) observeFollowed(event kernelmodel.Event) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if event.Transaction.Kind == kernelmodel.Reply {
		d.noteAnswer(&event)
		return
	}
	d.noteChainQuestion(&event)
	d.noteStep(&event)
}

func (d *Directory) observe(event kernelmodel.Event) {
	d.mu.Lock()
	defer d.mu.Unlock()
	switch {
	case event.Kind == kernelmodel.Opened:
		d.proc(event.Party)
	case event.Kind == kernelmodel.Released:
		d.bury(event.Party.Proc)
	case event.Transaction.Kind == kernelmodel.Reply:
		d.noteAnswer(&event)
	default:
		d.noteQuestion(&event)
	}
}

// proc finds or makes the record of a live open, which may be older than we are.
func (d *Directory) proc(party kernelmodel.Party) *proc {
	if d.procs[party.Proc] == nil {
		d.procs[party.Proc] = &proc{pid: party.PID, name: processName(party.PID)}
		d.byPID[party.PID] = party.Proc
	}
	return d.procs[party.Proc]
}

// remembered is how many later closes a closed one's name outlasts, for the
// sake of its calls that are still in flight.
const remembered = 1024

func (d *Directory) bury(id kernelmodel.ProcID) {
	if p := d.procs[id]; p != nil {
		p.asked, p.binding = nil, nil
	}
	delete(d.followed, id)
	d.closed = append(d.closed, id)
	if len(d.closed) > remembered {
		d.forget(d.closed[0])
		d.closed = d.closed[1:]
	}
}

func (d *Directory) forget(id kernelmodel.ProcID) {
	if p := d.procs[id]; p != nil && d.byPID[p.pid] == id {
		delete(d.byPID, p.pid)
	}
	delete(d.procs, id)
}

func (d *Directory) name(node kernelmodel.ID, name string) {
	known := d.services[node]
	if node == 0 || name == "" || len(known) == namesPerNode || slices.Contains(known, name) {
		return
	}
	d.services[node] = append(known, name)
	if known == nil {
		d.order = append(d.order, node)
	}
	if len(d.order) > namedNodes {
		delete(d.services, d.order[0])
		d.order = d.order[1:]
	}
}

func (d *Directory) level(device string) libbinder.API { return cmp.Or(d.levels[device], d.likely) }

// Level returns the API level that a device's manager seems to have.
func (d *Directory) Level(device string) libbinder.API {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.level(device)
}

// Party names a party. A process with no name of its own goes by its first service's.
func (d *Directory) Party(party kernelmodel.Party) Party {
	d.mu.Lock()
	defer d.mu.Unlock()
	named := Party{PID: int(party.PID), TID: int(party.TID)}
	if p := d.procs[party.Proc]; p != nil {
		named.Name = p.name
		if p.name == "" && len(p.owns) > 0 {
			named.Name = d.first(p.owns[0])
		}
	}
	return named
}

// ProcessName names a process, which need not have opened a device. It may return "".
func (d *Directory) ProcessName(pid uapi.PID) string {
	d.mu.Lock()
	id, opened := d.byPID[pid]
	d.mu.Unlock()
	if !opened {
		return processName(pid)
	}
	return d.Party(kernelmodel.Party{Proc: id}).Name
}

func (d *Directory) first(node kernelmodel.ID) string {
	if known := d.services[node]; len(known) > 0 {
		return known[0]
	}
	return ""
}

// Service returns the first name that an object got, or "".
func (d *Directory) Service(node kernelmodel.ID) string {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.first(node)
}

// Target returns the name of the service that a call is for, or "".
func (d *Directory) Target(call *kernelmodel.Transaction) string {
	if call.Handle == uapi.ContextManager {
		return Manager
	}
	return d.Service(call.Node)
}

// IsTarget reports whether a call is for a service, or a process, of that name or id.
func (d *Directory) IsTarget(call *kernelmodel.Transaction, name string) bool {
	d.mu.Lock()
	defer d.mu.Unlock()
	return call.Handle == uapi.ContextManager && name == Manager ||
		d.isService(call.Node, name) || d.isProcess(call.To, name)
}

// IsSender reports whether a call is from a process of that name or id, or
// from one that has registered a service of that name.
func (d *Directory) IsSender(call *kernelmodel.Transaction, name string) bool {
	d.mu.Lock()
	defer d.mu.Unlock()
	p := d.procs[call.From.Proc]
	return d.isProcess(call.From, name) || p != nil &&
		slices.ContainsFunc(p.owns, func(node kernelmodel.ID) bool { return d.isService(node, name) })
}

func (d *Directory) isService(node kernelmodel.ID, name string) bool {
	return slices.ContainsFunc(d.services[node], func(service string) bool { return wire.IsService(service, name) })
}

func (d *Directory) isProcess(party kernelmodel.Party, name string) bool {
	p := d.procs[party.Proc]
	return p != nil && p.name == name || name == strconv.Itoa(int(party.PID))
}
