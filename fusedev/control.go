package fusedev

import (
	"strings"

	"github.com/hanwen/go-fuse/v2/fuse"
	"golang.org/x/sys/unix"

	"github.com/binderfuse/binderfuse/kernelmodel/uapi"
)

const (
	// maxDevices is as with binderfs's max= option.
	maxDevices = 4096
	// deviceMajor is only reported: our devices are regular files.
	deviceMajor = 511
)

// ioctl serves the files that are not devices.
func (f *fileSystem) ioctl(r request) {
	var answer []byte
	errno := unix.ENOTTY
	if r.fileHandle() == controlNode {
		errno = unix.EINVAL
		if uapi.Ioctl(r.ioctlNumber()) == uapi.IoctlCtlAdd {
			answer, errno = f.controlAdd(uapi.DecodeBinderfsDevice(r.ioctlArgument()).Name)
		}
	}
	f.server.conn.answerIoctl(r.ticket(), errno, answer)
}

func (f *fileSystem) controlAdd(name string) ([]byte, unix.Errno) {
	f.mu.Lock()
	defer f.mu.Unlock()
	switch {
	case f.vacantMinor() > maxDevices:
		return nil, unix.ENOSPC
	case name == "" || name == "." || name == ".." || strings.Contains(name, "/"):
		return nil, unix.EACCES
	case f.root.children[name] != nil:
		return nil, unix.EEXIST
	}
	return uapi.BinderfsDevice{Name: name, Major: deviceMajor, Minor: f.addDevice(name).minor}.Append(nil), 0
}

func (f *fileSystem) addDevice(name string) *entry {
	e := &entry{mode: unix.S_IFREG | 0o600, owner: f.owner, context: f.server.driver.NewContext(name), minor: f.vacantMinor()}
	f.root.children[name] = e
	return e
}

// vacantMinor starts at 1, since binder-control has 0.
func (f *fileSystem) vacantMinor() uint32 {
	used := map[uint32]bool{}
	for _, e := range f.root.children {
		used[e.minor] = true
	}
	minor := uint32(1)
	for used[minor] {
		minor++
	}
	return minor
}

func (f *fileSystem) Unlink(_ <-chan struct{}, in *fuse.InHeader, name string) fuse.Status {
	f.mu.Lock()
	defer f.mu.Unlock()
	if !f.isDevice(in.NodeId, name) {
		return fuse.EPERM
	}
	delete(f.root.children, name)
	return fuse.OK
}

func (f *fileSystem) Rename(_ <-chan struct{}, in *fuse.RenameIn, from, to string) fuse.Status {
	f.mu.Lock()
	defer f.mu.Unlock()
	names := f.root.children
	moved, replaced := names[from], names[to]
	switch {
	case !f.isDevice(in.NodeId, from) || in.Newdir != f.root.node || replaced != nil && !f.isDevice(in.Newdir, to):
		return fuse.EPERM
	case in.Flags&unix.RENAME_WHITEOUT != 0:
		return fuse.EINVAL
	case in.Flags&unix.RENAME_EXCHANGE != 0 && replaced != nil:
		names[from] = replaced
	default:
		delete(names, from)
	}
	names[to] = moved
	return fuse.OK
}

func (f *fileSystem) isDevice(dir uint64, name string) bool {
	e := f.root.children[name]
	return dir == f.root.node && e != nil && e.context != nil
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
