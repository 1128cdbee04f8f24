package binderfs

import (
	"strings"

	"golang.org/x/sys/unix"

	"github.com/binderfuse/binderfuse/kernelmodel/uapi"
)

const (
	// maxDevices is as with binderfs's max= option.
	maxDevices = 4096
	// Major is the devices' major number. It is only reported: no kernel driver has it.
	Major = 511
)

// ControlIoctl serves an ioctl on binder-control, and returns the new argument.
func (t *Tree) ControlIoctl(number uapi.Ioctl, argument []byte) ([]byte, unix.Errno) {
	if number != uapi.IoctlCtlAdd {
		return nil, unix.EINVAL
	}
	if len(argument) < number.ArgSize() {
		return nil, unix.EFAULT
	}
	name := uapi.DecodeBinderfsDevice(argument).Name
	t.mu.Lock()
	defer t.mu.Unlock()
	switch {
	case t.vacantMinor() > maxDevices:
		return nil, unix.ENOSPC
	case name == "" || name == "." || name == ".." || strings.Contains(name, "/"):
		return nil, unix.EACCES
	case t.Root.children[name] != nil:
		return nil, unix.EEXIST
	}
	return uapi.BinderfsDevice{Name: name, Major: Major, Minor: t.addDevice(name).Minor}.Append(nil), 0
}

func (t *Tree) addDevice(name string) *Entry {
	e := t.newEntry(Device, 0o600)
	e.Context, e.Minor = t.driver.NewContext(name), t.vacantMinor()
	t.Root.children[name] = e
	return e
}

// vacantMinor starts at 1, since binder-control has 0.
func (t *Tree) vacantMinor() uint32 {
	used := map[uint32]bool{}
	for _, e := range t.Root.children {
		used[e.Minor] = true
	}
	minor := uint32(1)
	for used[minor] {
		minor++
	}
	return minor
}

// Unlink removes a device's name. Nothing else can be removed.
func (t *Tree) Unlink(dir *Entry, name string) unix.Errno {
	t.mu.Lock()
	defer t.mu.Unlock()
	if !isDevice(dir.children[name]) {
		return unix.EPERM
	}
	delete(dir.children, name)
	return 0
}

// Rename renames a device, with renameat2's flags. Nothing else can be renamed.
func (t *Tree) Rename(dir *Entry, from string, newDir *Entry, to string, flags uint32) unix.Errno {
	t.mu.Lock()
	defer t.mu.Unlock()
	moved, replaced := dir.children[from], newDir.children[to]
	switch {
	case replaced != nil && flags&unix.RENAME_NOREPLACE != 0:
		return unix.EEXIST
	case !isDevice(moved) || newDir != dir || replaced != nil && !isDevice(replaced):
		return unix.EPERM
	case flags&unix.RENAME_WHITEOUT != 0:
		return unix.EINVAL
	case flags&unix.RENAME_EXCHANGE != 0 && replaced != nil:
		dir.children[from] = replaced
	default:
		delete(dir.children, from)
	}
	dir.children[to] = moved
	return 0
}

func isDevice(e *Entry) bool { return e != nil && e.Kind == Device }
