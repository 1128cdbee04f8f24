package fusedev

import (
	"math/rand/v2"
	"sync"

	"github.com/hanwen/go-fuse/v2/fuse"
	"golang.org/x/sys/unix"

	"github.com/binderfuse/binderfuse/internal/binderfs"
	"github.com/binderfuse/binderfuse/internal/host"
	"github.com/binderfuse/binderfuse/kernelmodel/uapi"
)

// fileSystem is go-fuse's view of the tree. Every entry but a device has its
// inode number as its node.
type fileSystem struct {
	fuse.RawFileSystem // refuses what we do not define
	server             *Server
	tree               *binderfs.Tree
	mapsDirectIO       bool

	mu          sync.Mutex
	deviceNodes map[uint64]*deviceNode
	texts       map[uint64][]byte // of the open text files, by handle
	lastHandle  uint64            // also numbers the device nodes
}

func newFileSystem(s *Server, tree *binderfs.Tree) *fileSystem {
	return &fileSystem{
		RawFileSystem: fuse.NewDefaultRawFileSystem(),
		server:        s,
		tree:          tree,
		deviceNodes:   map[uint64]*deviceNode{},
		texts:         map[uint64][]byte{},
		// /proc may give only the inode number of a descriptor, so make ours
		// unlike any other file system's, yet fit for a 32-bit stat.
		lastHandle: 1<<30 + rand.Uint64N(1<<29),
	}
}

// newHandle returns a number that has not been used. Precondition: f.mu is held.
func (f *fileSystem) newHandle() uint64 {
	f.lastHandle++
	return f.lastHandle
}

// find returns the entry behind a node, or nil.
func (f *fileSystem) find(node uint64) *binderfs.Entry {
	f.mu.Lock()
	defer f.mu.Unlock()
	if n := f.deviceNodes[node]; n != nil {
		return n.device
	}
	return f.tree.Find(binderfs.Inode(node))
}

// fileType is that of a regular file for a device too, since FUSE cannot serve any other.
func fileType(e *binderfs.Entry) uint32 {
	if e.Kind == binderfs.Directory {
		return unix.S_IFDIR
	}
	return unix.S_IFREG
}

func (f *fileSystem) describe(e *binderfs.Entry, node uint64, attr *fuse.Attr) {
	access := f.tree.Access(e)
	*attr = fuse.Attr{Ino: node, Mode: fileType(e) | access.Permissions, Nlink: 1, Owner: fuse.Owner{Uid: access.UID, Gid: access.GID}}
	attr.SetTimes(&f.tree.Created, &f.tree.Created, &f.tree.Created)
	switch e.Kind {
	case binderfs.Directory:
		attr.Nlink = 2
	case binderfs.Device:
		attr.Size = host.BufferSize // The page cache ends where the file does.
	}
}

func (f *fileSystem) String() string { return subtype }

// Lookup leaves both timeouts at zero, so that every open looks up afresh.
func (f *fileSystem) Lookup(_ <-chan struct{}, in *fuse.InHeader, name string, out *fuse.EntryOut) fuse.Status {
	dir := f.find(in.NodeId)
	if dir == nil {
		return fuse.ENOENT
	}
	e := f.tree.Lookup(dir, name)
	if e == nil {
		return fuse.ENOENT
	}
	out.NodeId = uint64(e.Inode)
	if e.Kind == binderfs.Device {
		out.NodeId = f.newDeviceNode(e, int(in.Pid))
	}
	f.describe(e, out.NodeId, &out.Attr)
	return fuse.OK
}

func (f *fileSystem) newDeviceNode(device *binderfs.Entry, tid int) uint64 {
	f.mu.Lock()
	defer f.mu.Unlock()
	id := f.newHandle()
	f.deviceNodes[id] = &deviceNode{server: f.server, id: id, device: device, lookedUpBy: tid}
	return id
}

// deviceNode returns nil if the node is not a device's.
func (f *fileSystem) deviceNode(id uint64) *deviceNode {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.deviceNodes[id]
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
	e := f.find(in.NodeId)
	if e == nil {
		return fuse.ENOENT
	}
	f.tree.ChangeAccess(e, func(access *binderfs.Access) {
		if mode, ok := in.GetMode(); ok {
			access.Permissions = mode
		}
		if uid, ok := in.GetUID(); ok {
			access.UID = uid
		}
		if gid, ok := in.GetGID(); ok {
			access.GID = gid
		}
	})
	f.describe(e, in.NodeId, &out.Attr)
	return fuse.OK
}

func (f *fileSystem) OpenDir(<-chan struct{}, *fuse.OpenIn, *fuse.OpenOut) fuse.Status {
	return fuse.OK
}

func (f *fileSystem) ReadDir(_ <-chan struct{}, in *fuse.ReadIn, out *fuse.DirEntryList) fuse.Status {
	dir := f.find(in.NodeId)
	children := append([]binderfs.Child{{Name: ".", Entry: dir}, {Name: "..", Entry: f.tree.Root}}, f.tree.List(dir)...)
	for _, child := range children[min(in.Offset, uint64(len(children))):] {
		fits := out.AddDirEntry(fuse.DirEntry{Name: child.Name, Mode: fileType(child.Entry), Ino: uint64(child.Inode)})
		if !fits {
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
	value, errno := f.tree.Attribute(f.find(in.NodeId), name)
	if errno != 0 {
		return 0, fuse.Status(errno)
	}
	if len(into) < len(value) {
		return uint32(len(value)), fuse.ERANGE
	}
	return uint32(copy(into, value)), fuse.OK
}

func (f *fileSystem) Unlink(_ <-chan struct{}, in *fuse.InHeader, name string) fuse.Status {
	return fuse.Status(f.tree.Unlink(f.find(in.NodeId), name))
}

func (f *fileSystem) Rename(_ <-chan struct{}, in *fuse.RenameIn, from, to string) fuse.Status {
	return fuse.Status(f.tree.Rename(f.find(in.NodeId), from, f.find(in.Newdir), to, in.Flags))
}

// Nothing else can be made or removed.

func (*fileSystem) Create(<-chan struct{}, *fuse.CreateIn, string, *fuse.CreateOut) fuse.Status {
	return fuse.EACCES
}

func (*fileSystem) Mknod(<-chan struct{}, *fuse.MknodIn, string, *fuse.EntryOut) fuse.Status {
	return fuse.EPERM
}

func (*fileSystem) Mkdir(<-chan struct{}, *fuse.MkdirIn, string, *fuse.EntryOut) fuse.Status {
	return fuse.EPERM
}

func (*fileSystem) Symlink(<-chan struct{}, *fuse.InHeader, string, string, *fuse.EntryOut) fuse.Status {
	return fuse.EPERM
}

func (*fileSystem) Link(<-chan struct{}, *fuse.LinkIn, string, *fuse.EntryOut) fuse.Status {
	return fuse.EPERM
}

func (*fileSystem) Rmdir(<-chan struct{}, *fuse.InHeader, string) fuse.Status { return fuse.EPERM }
