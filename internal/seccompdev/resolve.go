package seccompdev

import (
	"bytes"
	"os"
	"path"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/binderfuse/binderfuse/internal/binderfs"
	"github.com/binderfuse/binderfuse/internal/remote"
	"github.com/binderfuse/binderfuse/internal/seccomp"
)

// A place is where a path leads within one of our trees.
type place struct {
	tree  *Tree
	dir   *binderfs.Entry // that holds the name; nil for the root, and for a link
	name  string
	entry *binderfs.Entry // nil if there is none
	below string          // the path from the tree's root
	// link is the target of /dev/binder or a sibling, if that was not followed.
	link  string
	errno unix.Errno // why there is no entry
}

// maxLinks is how many of a user's links to a device we follow.
const maxLinks = 8

// resolve returns where a path argument leads, unless that is none of our business.
// It runs for every path of every program, so the common answer must be quick.
func (s *Server) resolve(call seccomp.Call, dirFD int, name string, follow bool) (place, bool) {
	if !path.IsAbs(name) {
		if name == "" || !strings.Contains(name, "binder") && !s.listed.Load() {
			return place{}, false
		}
		name = directoryOf(call.TID, dirFD) + "/" + name
	}
	mustBeDir := strings.HasSuffix(name, "/")
	for range maxLinks {
		name = path.Clean(name)
		if p, found := s.locate(call.TID, name, follow || mustBeDir); found {
			if mustBeDir && p.entry != nil && p.entry.Kind != binderfs.Directory {
				p.entry, p.errno = nil, unix.ENOTDIR
			}
			return p, true
		}
		// Reading every path as a link would cost too much, so only those named like a device.
		if !follow || !strings.HasSuffix(name, "binder") {
			break
		}
		target, err := os.Readlink(procPath(call.TID, "root"+name))
		if err != nil {
			break
		}
		if !path.IsAbs(target) {
			target = path.Dir(name) + "/" + target
		}
		name = target
	}
	return place{}, false
}

func procPath(tid int, name string) string { return "/proc/" + strconv.Itoa(tid) + "/" + name }

// directoryOf returns the path of a thread's directory, or "." if it has none.
func directoryOf(tid, fd int) string {
	link := "cwd"
	if fd != unix.AT_FDCWD {
		link = "fd/" + strconv.Itoa(fd)
	}
	dir, err := os.Readlink(procPath(tid, link))
	if err != nil {
		return "."
	}
	return dir
}

// locate is resolve for a clean, absolute path with none of a user's links.
func (s *Server) locate(tid int, name string, follow bool) (place, bool) {
	if base, inDev := strings.CutPrefix(name, "/dev/"); inDev && slices.Contains(binderfs.StandardDevices, base) {
		tree := s.standardTree(tid)
		switch {
		case tree == nil:
			return place{}, false
		case follow:
			return tree.walk(base), true
		}
		return place{tree: tree, name: base, link: path.Base(StandardDir) + "/" + base}, true
	}
	if below, found := cutDir(name, StandardDir); found {
		if tree := s.standardTree(tid); tree != nil {
			return tree.walk(below), true
		}
		return place{}, false
	}
	for _, tree := range s.allTrees() {
		for _, dir := range [...]string{tree.dir, tree.listings.dir} {
			if below, found := cutDir(name, dir); found {
				return tree.walk(below), true
			}
		}
	}
	if follow && strings.Contains(name, "/fd/") {
		return s.locateDescriptor(tid, name)
	}
	return place{}, false
}

// cutDir returns the part of a path that lies below dir.
func cutDir(name, dir string) (below string, found bool) {
	rest, found := strings.CutPrefix(name, dir)
	if !found || dir == "" || rest != "" && rest[0] != '/' {
		return "", false
	}
	return strings.TrimPrefix(rest, "/"), true
}

// standardTree returns the tree that a thread finds at StandardDir, or nil.
func (s *Server) standardTree(tid int) *Tree {
	if hasOwnBinderfs(tid) {
		return nil
	}
	dir := StandardDir
	if s.options.StandardDirOf != nil {
		dir = s.options.StandardDirOf(tid)
	}
	trees := s.allTrees()
	if i := slices.IndexFunc(trees, func(t *Tree) bool { return t.dir == dir }); i >= 0 {
		return trees[i]
	}
	return nil
}

// hasOwnBinderfs reports whether a thread really has a StandardDir that we lack,
// as under a `binderfuse run` further in. The machine's own binderfs, which we
// see too, is no reason to stand aside.
//
// It must not look inside, since the thread may be the one that would answer.
func hasOwnBinderfs(tid int) bool {
	theirs, err := remote.IdentifyPath(procPath(tid, "root"+StandardDir))
	if err != nil {
		return os.IsPermission(err) // FUSE shows itself only within its user namespace.
	}
	ours, _ := remote.IdentifyPath(StandardDir)
	return theirs != ours
}

var descriptorPath = regexp.MustCompile(`^/(?:dev|proc/(?:self|thread-self|(\d+))(?:/task/\d+)?)/fd/(\d+)$`)

// locateDescriptor leads /proc/PID/fd/N to the device that it is an open of.
func (s *Server) locateDescriptor(tid int, name string) (place, bool) {
	match := descriptorPath.FindStringSubmatch(name)
	if match == nil {
		return place{}, false
	}
	if match[1] != "" {
		tid, _ = strconv.Atoi(match[1])
	}
	fd, _ := strconv.Atoi(match[2])
	id, _ := remote.Identify(tid, fd)
	d, _ := s.behind(id)
	if d == nil {
		return place{}, false
	}
	return place{tree: d.tree, entry: d.entry}, true
}

// walk follows a clean path from the tree's root.
func (t *Tree) walk(below string) place {
	p := place{tree: t, entry: t.names.Root, below: below}
	if below == "" {
		return p
	}
	for name := range strings.SplitSeq(below, "/") {
		switch {
		case p.entry == nil:
			return place{tree: t, errno: unix.ENOENT}
		case p.entry.Kind != binderfs.Directory:
			return place{tree: t, errno: unix.ENOTDIR}
		}
		p.dir, p.name, p.entry = p.entry, name, t.names.Lookup(p.entry, name)
	}
	if p.entry == nil {
		p.errno = unix.ENOENT
	}
	return p
}

// loadString reads a thread's C string of up to PATH_MAX bytes. It stays within
// the string's own pages, since a read of the next one could stall.
func loadString(tid int, addr uint64) (text string, ok bool) {
	const pageSize, usual = 4096, 256
	var room [usual]byte
	data := room[:0]
	for len(data) < unix.PathMax {
		size := min(max(usual, len(data)), pageSize-int(addr%pageSize))
		data = slices.Grow(data, size)
		piece := data[len(data):][:size]
		if remote.Read(tid, addr, [][]byte{piece}) < size {
			return "", false
		}
		if end := bytes.IndexByte(piece, 0); end >= 0 {
			return string(data[:len(data)+end]), true
		}
		data, addr = data[:len(data)+size], addr+uint64(size)
	}
	return "", false
}
