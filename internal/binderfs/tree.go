// Package binderfs owns the names that a client finds beside the devices, laid
// out as in Linux's binderfs: binder-control, features and binder_logs. Each
// transport shows this tree in its own way.
package binderfs

import (
	"io/fs"
	"maps"
	"os"
	"slices"
	"strconv"
	"sync"
	"time"

	"golang.org/x/sys/unix"

	"github.com/binderfuse/binderfuse/internal/binderlogs"
	"github.com/binderfuse/binderfuse/kernelmodel"
	"github.com/binderfuse/binderfuse/kernelmodel/uapi"
)

// StandardDevices are the devices that every tree starts with.
var StandardDevices = []string{"binder", "hwbinder", "vndbinder"}

// A Kind is what an entry is.
type Kind int

// The kinds of entry.
const (
	Directory Kind = iota
	Text           // a read-only file
	Control        // binder-control
	Device
)

// An Inode numbers an entry. As on Linux, the root has 1 and binder-control 2.
type Inode uint64

// An Entry is a file or directory. Its exported fields never change.
type Entry struct {
	Kind    Kind
	Inode   Inode
	Text    func() []byte        // of a text file: its content now
	Context *kernelmodel.Context // of a device
	Minor   uint32               // of a device

	access   Access
	children map[string]*Entry
}

// Access is what chmod and chown change.
type Access struct {
	Permissions uint32
	UID, GID    uint32
}

// A Tree is one binderfs. It is safe for concurrent use.
type Tree struct {
	// Root is the top directory, and Created is the time of every entry.
	Root    *Entry
	Created time.Time

	driver     *kernelmodel.Driver
	attributes map[string]string

	mu        sync.Mutex
	procs     *Entry
	byInode   map[Inode]*Entry // all but the devices
	lastInode Inode
}

// New returns a tree whose standard devices have the given permissions, and
// whose root has the given extended attributes.
func New(driver *kernelmodel.Driver, permissions fs.FileMode, attributes map[string]string) *Tree {
	t := &Tree{Created: time.Now(), driver: driver, attributes: maps.Clone(attributes), byInode: map[Inode]*Entry{}}
	t.Root = t.newDirectory()
	t.Root.children["binder-control"] = t.newEntry(Control, 0o600)
	for _, name := range StandardDevices {
		t.addDevice(name).access.Permissions = uint32(permissions.Perm())
	}
	features := t.newDirectory()
	for _, name := range []string{"extended_error", "freeze_notification", "oneway_spam_detection"} {
		features.children[name] = t.newText(func() []byte { return []byte("1\n") })
	}
	logs := t.newDirectory()
	for name, format := range binderlogs.Files {
		logs.children[name] = t.newText(func() []byte { return format(driver) })
	}
	t.procs = t.newDirectory()
	logs.children["proc"] = t.procs
	t.Root.children["features"], t.Root.children["binder_logs"] = features, logs
	return t
}

func (t *Tree) newEntry(kind Kind, permissions uint32) *Entry {
	t.lastInode++
	e := &Entry{Kind: kind, Inode: t.lastInode, access: Access{permissions, uint32(os.Geteuid()), uint32(os.Getegid())}}
	if kind != Device {
		t.byInode[e.Inode] = e
	}
	return e
}

func (t *Tree) newDirectory() *Entry {
	e := t.newEntry(Directory, 0o755)
	e.children = map[string]*Entry{}
	return e
}

func (t *Tree) newText(text func() []byte) *Entry {
	e := t.newEntry(Text, 0o444)
	e.Text = text
	return e
}

// Find returns the entry with that number, or nil. It does not find devices.
func (t *Tree) Find(inode Inode) *Entry {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.byInode[inode]
}

// Lookup returns the entry of that name in a directory, or nil.
func (t *Tree) Lookup(dir *Entry, name string) *Entry {
	t.mu.Lock()
	defer t.mu.Unlock()
	return dir.children[name]
}

// A Child is an entry with its name.
type Child struct {
	Name string
	*Entry
}

// List returns a directory's entries, sorted by name.
func (t *Tree) List(dir *Entry) []Child {
	t.mu.Lock()
	defer t.mu.Unlock()
	children := make([]Child, 0, len(dir.children))
	for _, name := range slices.Sorted(maps.Keys(dir.children)) {
		children = append(children, Child{name, dir.children[name]})
	}
	return children
}

// Access returns an entry's permissions and owner.
func (t *Tree) Access(e *Entry) Access {
	t.mu.Lock()
	defer t.mu.Unlock()
	return e.access
}

// ChangeAccess serves chmod and chown, whose rights the caller has checked.
func (t *Tree) ChangeAccess(e *Entry, change func(*Access)) {
	t.mu.Lock()
	defer t.mu.Unlock()
	change(&e.access)
}

// Attribute returns one of an entry's extended attributes, or ENODATA.
func (t *Tree) Attribute(e *Entry, name string) (string, unix.Errno) {
	if value, found := t.attributes[name]; found && e == t.Root {
		return value, 0
	}
	return "", unix.ENODATA
}

// NoteOpen gives a process its file in binder_logs/proc, unless an earlier open
// has. The function returned is for the end of this open.
func (t *Tree) NoteOpen(pid int) (forget func()) {
	t.mu.Lock()
	defer t.mu.Unlock()
	name := strconv.Itoa(pid)
	if t.procs.children[name] != nil {
		return func() {}
	}
	e := t.newText(func() []byte { return binderlogs.Proc(t.driver, uapi.PID(pid)) })
	t.procs.children[name] = e
	return sync.OnceFunc(func() {
		t.mu.Lock()
		defer t.mu.Unlock()
		delete(t.procs.children, name)
		delete(t.byInode, e.Inode)
	})
}
