package fusedev

import (
	"io/fs"
	"maps"
	"math/rand/v2"
	"os"
	"slices"
	"strconv"
	"sync"
	"time"

	"github.com/hanwen/go-fuse/v2/fuse"
	"golang.org/x/sys/unix"

	"github.com/binderfuse/binderfuse/internal/binderlogs"
	"github.com/binderfuse/binderfuse/kernelmodel"
	"github.com/binderfuse/binderfuse/kernelmodel/uapi"
)

const (
	controlName = "binder-control"
	controlNode = 2
)

// An entry is a file or directory of the mount.
type entry struct {
	node  uint64 // 0 for a device, which gets a fresh one at every lookup
	mode  uint32
	owner fuse.Owner

	children map[string]*entry    // of a directory
	text     func() []byte        // of a text file
	context  *kernelmodel.Context // of a device
	minor    uint32
	opener   *open // of a file in binder_logs/proc
}

// A deviceNode is one lookup of a device. FUSE maps by inode, so each open
// needs its own to have its own buffer.
type deviceNode struct {
	device *entry
	opened bool
}

// fileSystem is the tree of names, and go-fuse's view of the mount.
type fileSystem struct {
	fuse.RawFileSystem // refuses what we do not define
	server             *Server
	owner              fuse.Owner
	mounted            time.Time
	attributes         map[string]string
	mapsDirectIO       bool

	mu          sync.Mutex
	root, procs *entry
	entries     map[uint64]*entry
	deviceNodes map[uint64]*deviceNode
	texts       map[uint64][]byte // of the open text files, by handle
	lastEntry   uint64
	lastHandle  uint64 // also numbers the device nodes
}

func newFileSystem(s *Server, mode fs.FileMode, attributes map[string]string) *fileSystem {
	f := &fileSystem{
		RawFileSystem: fuse.NewDefaultRawFileSystem(),
		server:        s,
		owner:         fuse.Owner{Uid: uint32(os.Geteuid()), Gid: uint32(os.Getegid())},
		mounted:       time.Now(),
		attributes:    maps.Clone(attributes),
		entries:       map[uint64]*entry{},
		deviceNodes:   map[uint64]*deviceNode{},
		texts:         map[uint64][]byte{},
		// /proc gives only the inode number of a descriptor, so make ours unlike
		// any other file system's, yet fit for a 32-bit stat.
		lastHandle: 1<<30 + rand.Uint64N(1<<29),
	}
	f.root = f.newDirectory()
	f.root.children[controlName] = f.newEntry(unix.S_IFREG | 0o600)
	for _, name := range []string{"binder", "hwbinder", "vndbinder"} {
		f.addDevice(name).mode = unix.S_IFREG | uint32(mode)
	}
	features := f.newDirectory()
	for _, name := range []string{"extended_error", "freeze_notification", "oneway_spam_detection"} {
		features.children[name] = f.newText(func() []byte { return []byte("1\n") })
	}
	logs := f.newDirectory()
	for name, format := range binderlogs.Files {
		logs.children[name] = f.newText(func() []byte { return format(s.driver) })
	}
	f.procs = f.newDirectory()
	logs.children["proc"] = f.procs
	f.root.children["features"], f.root.children["binder_logs"] = features, logs
	return f
}

func (f *fileSystem) newEntry(mode uint32) *entry {
	f.lastEntry++
	e := &entry{node: f.lastEntry, mode: mode, owner: f.owner}
	f.entries[e.node] = e
	return e
}

func (f *fileSystem) newDirectory() *entry {
	e := f.newEntry(unix.S_IFDIR | 0o755)
	e.children = map[string]*entry{}
	return e
}

func (f *fileSystem) newText(text func() []byte) *entry {
	e := f.newEntry(unix.S_IFREG | 0o444)
	e.text = text
	return e
}

func (f *fileSystem) newHandle() uint64 {
	f.lastHandle++
	return f.lastHandle
}

// find returns the entry behind a node, or nil.
func (f *fileSystem) find(node uint64) *entry {
	if n := f.deviceNodes[node]; n != nil {
		return n.device
	}
	return f.entries[node]
}

// noteOpen gives a process's first open its file in binder_logs/proc.
func (f *fileSystem) noteOpen(o *open) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if name := strconv.Itoa(o.process.PID); f.procs.children[name] == nil {
		pid := uapi.PID(o.process.PID)
		e := f.newText(func() []byte { return binderlogs.Proc(f.server.driver, pid) })
		e.opener, f.procs.children[name] = o, e
	}
}

func (f *fileSystem) forgetOpen(o *open) {
	f.mu.Lock()
	defer f.mu.Unlock()
	name := strconv.Itoa(o.process.PID)
	if e := f.procs.children[name]; e != nil && e.opener == o {
		delete(f.procs.children, name)
		delete(f.entries, e.node)
	}
}

func (f *fileSystem) describe(e *entry, node uint64, attr *fuse.Attr) {
	*attr = fuse.Attr{Ino: node, Mode: e.mode, Nlink: 1, Owner: e.owner}
	attr.SetTimes(&f.mounted, &f.mounted, &f.mounted)
	if e.children != nil {
		attr.Nlink = 2
	}
	if e.context != nil {
		attr.Size = windowSize // The page cache ends where the file does.
	}
}

func (f *fileSystem) String() string { return subtype }

// Lookup leaves both timeouts at zero, so that every open looks up afresh.
func (f *fileSystem) Lookup(_ <-chan struct{}, in *fuse.InHeader, name string, out *fuse.EntryOut) fuse.Status {
	f.mu.Lock()
	defer f.mu.Unlock()
	dir := f.entries[in.NodeId]
	if dir == nil || dir.children[name] == nil {
		return fuse.ENOENT
	}
	e := dir.children[name]
	if out.NodeId = e.node; e.context != nil {
		out.NodeId = f.newHandle()
		f.deviceNodes[out.NodeId] = &deviceNode{device: e}
	}
	f.describe(e, out.NodeId, &out.Attr)
	return fuse.OK
}

func (f *fileSystem) Forget(node, _ uint64) {
	f.mu.Lock()
	defer f.mu.Unlock()
	delete(f.deviceNodes, node)
}

func (f *fileSystem) GetAttr(_ <-chan struct{}, in *fuse.GetAttrIn, out *fuse.AttrOut) fuse.Status {
	return f.SetAttr(nil, &fuse.SetAttrIn{SetAttrInCommon: fuse.SetAttrInCommon{InHeader: in.InHeader}}, out)
}

// SetAttr serves chmod and chown, whose rights the kernel has checked.
func (f *fileSystem) SetAttr(_ <-chan struct{}, in *fuse.SetAttrIn, out *fuse.AttrOut) fuse.Status {
	f.mu.Lock()
	defer f.mu.Unlock()
	e := f.find(in.NodeId)
	if e == nil {
		return fuse.ENOENT
	}
	if mode, ok := in.GetMode(); ok {
		e.mode = e.mode&unix.S_IFMT | mode
	}
	if uid, ok := in.GetUID(); ok {
		e.owner.Uid = uid
	}
	if gid, ok := in.GetGID(); ok {
		e.owner.Gid = gid
	}
	f.describe(e, in.NodeId, &out.Attr)
	return fuse.OK
}

func (f *fileSystem) OpenDir(<-chan struct{}, *fuse.OpenIn, *fuse.OpenOut) fuse.Status {
	return fuse.OK
}

func (f *fileSystem) ReadDir(_ <-chan struct{}, in *fuse.ReadIn, out *fuse.DirEntryList) fuse.Status {
	f.mu.Lock()
	defer f.mu.Unlock()
	dir := f.entries[in.NodeId]
	listing := []fuse.DirEntry{{Name: ".", Mode: dir.mode, Ino: dir.node}, {Name: "..", Mode: dir.mode, Ino: f.root.node}}
	for _, name := range slices.Sorted(maps.Keys(dir.children)) {
		listing = append(listing, fuse.DirEntry{Name: name, Mode: dir.children[name].mode, Ino: dir.children[name].node})
	}
	for _, item := range listing[min(in.Offset, uint64(len(listing))):] {
		if !out.AddDirEntry(item) {
			break
		}
	}
	return fuse.OK
}

func (f *fileSystem) StatFs(_ <-chan struct{}, _ *fuse.InHeader, out *fuse.StatfsOut) fuse.Status {
	*out = fuse.StatfsOut{Bsize: uint32(pageSize), Frsize: uint32(pageSize), NameLen: uapi.MaxDeviceName}
	return fuse.OK
}

func (f *fileSystem) GetXAttr(_ <-chan struct{}, in *fuse.InHeader, name string, into []byte) (uint32, fuse.Status) {
	value, ok := f.attributes[name]
	switch {
	case !ok || in.NodeId != fuse.FUSE_ROOT_ID:
		return 0, fuse.ENOATTR
	case copy(into, value) < len(value):
		return uint32(len(value)), fuse.ERANGE
	}
	return uint32(len(value)), fuse.OK
}
