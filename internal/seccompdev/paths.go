package seccompdev

import (
	"os"

	"golang.org/x/sys/unix"

	"github.com/binderfuse/binderfuse/internal/binderfs"
	"github.com/binderfuse/binderfuse/internal/remote"
	"github.com/binderfuse/binderfuse/internal/seccomp"
)

// onPath serves a call whose first two arguments are a directory and a path.
func (s *Server) onPath(call seccomp.Call) {
	if call.Op == seccomp.OpenHow { // The flags come first in the struct.
		if how := load(call, call.Args[2], 8); len(how) == 8 {
			call.Args[2] = le.Uint64(how)
		}
		call.Op = seccomp.Open
	}
	name, readable := loadString(call.TID, call.Args[1])
	if !readable {
		s.explainUnreadable(call)
		call.Continue()
		return
	}
	p, ours := s.resolve(call, call.FD(), name, followsLinks(call))
	switch {
	case !ours:
		call.Continue()
	case !call.Waiting():
	case call.Op == seccomp.Open:
		p.open(call, call.Args.Int(2))
	case p.errno != 0:
		call.Answer(p.errno)
	default:
		s.onEntry(call, p)
	}
}

// explainUnreadable cannot know what path a process asks for. It speaks only of
// an open with the flags that a device would get, so that most say nothing.
func (s *Server) explainUnreadable(call seccomp.Call) {
	const telling = unix.O_ACCMODE | unix.O_CREAT | unix.O_NOCTTY | unix.O_DIRECTORY | unix.O_APPEND | unix.O_TRUNC
	if call.Op == seccomp.Open && call.Args.Int(2)&telling == unix.O_RDWR && os.IsPermission(remote.CheckAccess(call.TID)) {
		s.refuse(call.TID, "a process that we may not inspect finds no binder devices")
	}
}

func followsLinks(call seccomp.Call) bool {
	switch call.Op {
	case seccomp.Open:
		return call.Args.Int(2)&unix.O_NOFOLLOW == 0
	case seccomp.Readlink, seccomp.Unlink, seccomp.Rename:
		return false
	case seccomp.Chmod:
		return true
	}
	return call.Args.Int(3)&unix.AT_SYMLINK_NOFOLLOW == 0
}

// onEntry serves a call on something that exists.
func (s *Server) onEntry(call seccomp.Call, p place) {
	switch call.Op {
	case seccomp.Stat:
		answerWith(call, call.Args[2], encodeStat(call.Convention, p.stat()), 0)
	case seccomp.Statx:
		answerWith(call, call.Args[2], encodeStatx(p.stat()), 0)
	case seccomp.Access:
		call.Answer(p.check(call.TID, uint32(call.Args[2])))
	case seccomp.Readlink:
		p.readlink(call)
	case seccomp.GetXattr:
		p.getXattr(call)
	case seccomp.ListXattr:
		call.Return(0)
	case seccomp.Chmod:
		call.Answer(p.chmod(call.TID, uint32(call.Args[2])))
	case seccomp.Unlink:
		call.Answer(p.unlink(call.TID, call.Args.Int(2)))
	case seccomp.Rename:
		call.Answer(s.rename(call, p))
	}
}

// answerWith stores data for the thread, and ends its call with the result.
func answerWith(call seccomp.Call, addr uint64, data []byte, result int) {
	if store(call, addr, data) {
		call.Return(result)
	} else {
		call.Answer(unix.EFAULT)
	}
}

func (p place) open(call seccomp.Call, flags int) {
	if errno := p.checkOpen(call.TID, flags); errno != 0 {
		call.Answer(errno)
		return
	}
	switch {
	case p.link != "" || flags&unix.O_PATH != 0 && p.entry.Kind != binderfs.Directory:
		openText(call, nil, flags) // It only has to name something.
	case p.entry.Kind == binderfs.Device:
		p.tree.openDevice(call, p.entry, flags)
	case p.entry.Kind == binderfs.Control:
		p.tree.control.answer(call, flags)
	case p.entry.Kind == binderfs.Text:
		call.ExpectDelay()
		openText(call, p.entry.Text(), flags)
	default:
		p.openDirectory(call, flags)
	}
}

func (p place) checkOpen(tid, flags int) unix.Errno {
	const exclusive = unix.O_CREAT | unix.O_EXCL
	wanted := [...]uint32{unix.R_OK, unix.W_OK, unix.R_OK | unix.W_OK, unix.R_OK | unix.W_OK}[flags&unix.O_ACCMODE]
	isDir := p.entry != nil && p.entry.Kind == binderfs.Directory
	switch {
	case p.errno == unix.ENOENT && p.dir != nil && flags&unix.O_CREAT != 0:
		return unix.EACCES
	case p.errno != 0:
		return p.errno
	case flags&exclusive == exclusive:
		return unix.EEXIST
	case flags&unix.O_DIRECTORY != 0 && !isDir:
		return unix.ENOTDIR
	case flags&unix.O_PATH != 0:
		return 0
	case p.link != "":
		return unix.ELOOP
	case wanted&unix.W_OK != 0 && isDir:
		return unix.EISDIR
	case wanted&unix.W_OK != 0 && p.entry.Kind == binderfs.Text:
		return unix.EACCES
	}
	return p.check(tid, wanted)
}

// check is access(2). It knows only owners and others, since chown is not caught.
func (p place) check(tid int, wanted uint32) unix.Errno {
	stat := p.stat()
	granted := uint32(stat.Mode)
	switch euid, _ := remote.EUID(tid); euid {
	case 0:
		granted = unix.R_OK | unix.W_OK | granted&unix.X_OK
	case stat.Uid:
		granted >>= 6
	}
	if wanted&^granted&(unix.R_OK|unix.W_OK|unix.X_OK) != 0 {
		return unix.EACCES
	}
	return 0
}

// openText fixes the text at the open, so that it can be read in pieces.
func openText(call seccomp.Call, text []byte, flags int) {
	file, err := newSealedFile("binderfs", text)
	if err != nil {
		call.Fail(err)
		return
	}
	defer file.close()
	file.answer(call, flags)
}

func (p place) readlink(call seccomp.Call) {
	size := min(call.Args.Int(3), len(p.link))
	if size <= 0 {
		call.Answer(unix.EINVAL)
		return
	}
	answerWith(call, call.Args[2], []byte(p.link[:size]), size)
}

func (p place) getXattr(call seccomp.Call) {
	name, _ := loadString(call.TID, call.Args[2])
	value, errno := p.tree.names.Attribute(p.entry, name)
	switch room := call.Args[5]; {
	case errno != 0:
		call.Answer(errno)
	case room == 0:
		call.Return(len(value))
	case room < uint64(len(value)):
		call.Answer(unix.ERANGE)
	default:
		answerWith(call, call.Args[4], []byte(value), len(value))
	}
}

func (p place) chmod(tid int, mode uint32) unix.Errno {
	if euid, _ := remote.EUID(tid); euid != 0 && euid != p.stat().Uid {
		return unix.EPERM
	}
	p.tree.names.ChangeAccess(p.entry, func(access *binderfs.Access) { access.Permissions = mode & 0o7777 })
	return 0
}

// checkChange says whether a thread may remove or replace the name.
func (p place) checkChange(tid int) unix.Errno {
	if p.dir == nil {
		return unix.EPERM
	}
	return place{tree: p.tree, entry: p.dir}.check(tid, unix.W_OK)
}

func (p place) unlink(tid, flags int) unix.Errno {
	if errno := p.checkChange(tid); errno != 0 {
		return errno
	}
	if flags&unix.AT_REMOVEDIR != 0 && p.entry.Kind != binderfs.Directory {
		return unix.ENOTDIR
	}
	return p.tree.names.Unlink(p.dir, p.name)
}

func (s *Server) rename(call seccomp.Call, from place) unix.Errno {
	name, readable := loadString(call.TID, call.Args[3])
	if !readable {
		return unix.EFAULT
	}
	to, ours := s.resolve(call, call.Args.Int(2), name, false)
	switch errno := from.checkChange(call.TID); {
	case !ours || to.tree != from.tree:
		return unix.EXDEV
	case errno != 0:
		return errno
	case to.dir == nil:
		return unix.EPERM
	}
	return from.tree.names.Rename(from.dir, from.name, to.dir, to.name, uint32(call.Args[4]))
}
