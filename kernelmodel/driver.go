package kernelmodel

import (
	"sync"

	"github.com/binderfuse/binderfuse/kernelmodel/uapi"
)

// ID numbers nodes, refs and transactions, from one counter for each driver.
type ID uint32

// Config holds a driver's settings. The zero value is ready to use.
type Config struct {
	Limits Limits
}

// Driver is the state that all devices share. It is safe for concurrent use.
type Driver struct {
	mu     sync.Mutex
	limits Limits

	procs     list[*Proc] // newest first
	deadNodes list[*node] // newest first
	accounts  map[uapi.UID]*account
	lastID    ID
	lastProc  ProcID

	// What settle has to do.
	polls    list[*Proc]
	chores   []func()
	runnable list[*thread]

	transactions pool[transaction]
	completions  pool[completion]
	buffers      pool[buffer]

	observers
	stats statistics
}

// New returns a driver with no devices.
func New(config Config) *Driver {
	return &Driver{limits: config.Limits.withDefaults(), accounts: map[uapi.UID]*account{}}
}

// Context is one device: a set of procs with one context manager.
type Context struct {
	driver *Driver
	name   string

	manager    *node
	managerUID uapi.UID // of the first manager; all later ones must have it
	hadManager bool
}

// NewContext adds a device. The name appears in snapshots and events.
func (d *Driver) NewContext(name string) *Context {
	return &Context{driver: d, name: name}
}

// Behind reports whether queued work is waiting for a goroutine. That is
// normal for an instant. If it lasts, the goroutine that queued it has stalled
// on some client, and another should call [Driver.CatchUp].
func (d *Driver) Behind() bool {
	d.mu.Lock()
	defer d.mu.Unlock()
	return !d.polls.empty() || len(d.chores) > 0 || !d.runnable.empty()
}

// CatchUp does the queued work. Like any other method, it may stall on a client.
func (d *Driver) CatchUp() {
	d.mu.Lock()
	d.settle()
}

// settle does the queued work and releases the lock. Ioctls go on last, but
// one can end while another goroutine is still at a chore that it caused.
func (d *Driver) settle() {
	for {
		switch {
		case !d.polls.empty():
			d.polls.pop().reportReadiness(PollersWoken) // Under the lock, so that no ioctl can end before it.
		case len(d.chores) > 0:
			chore := d.chores[0]
			d.chores[0], d.chores = nil, d.chores[1:]
			d.unlocked(chore)
		case !d.runnable.empty():
			t := d.runnable.pop()
			t.next(t)
		default:
			d.mu.Unlock()
			return
		}
	}
}

// unlocked runs f without the lock.
func (d *Driver) unlocked(f func()) {
	d.mu.Unlock()
	f()
	d.mu.Lock()
}

// later has settle run the chore without the lock.
func (d *Driver) later(chore func()) { d.chores = append(d.chores, chore) }

func (d *Driver) nextID() ID {
	d.lastID++
	return d.lastID
}
