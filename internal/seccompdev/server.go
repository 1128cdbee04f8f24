// Package seccompdev owns the transport that needs no mount, namespace or
// privilege. A seccomp filter brings it its clients' system calls. It answers
// those that name a binder path or descriptor, and lets the others continue.
//
// A client's descriptor of a device is at first the sealed memory file that it
// maps. That cannot be polled, so once it is mapped we put a pipe in its place.
//
// The process that serves must not be under the filter itself, and needs the
// right to read its clients' memory, which an ancestor of the same user has.
package seccompdev

import (
	"cmp"
	"errors"
	"io/fs"
	"path"
	"slices"
	"sync"
	"sync/atomic"

	"go.uber.org/zap"

	"github.com/binderfuse/binderfuse/internal/binderfs"
	"github.com/binderfuse/binderfuse/internal/host"
	"github.com/binderfuse/binderfuse/internal/remote"
	"github.com/binderfuse/binderfuse/internal/seccomp"
	"github.com/binderfuse/binderfuse/kernelmodel"
)

// StandardDir is where programs expect a binderfs. /dev/binder and its two
// siblings are links into it.
const StandardDir = "/dev/binderfs"

// Options holds a server's settings.
type Options struct {
	// Debuggable forbids ptrace for anything that can be done without.
	Debuggable bool
	// StandardDirOf, if set, names the tree that a thread finds at [StandardDir],
	// or returns "" if it finds none.
	StandardDirOf func(tid int) string
	// Logger gets what concerns no one tree. If it is nil, nothing is logged.
	Logger *zap.Logger
}

// A Server serves the clients of one filter. It is safe for concurrent use.
type Server struct {
	options Options
	closes  *closeWatch
	refused refusals
	// listed says that some client has a descriptor of one of our directories,
	// so that any relative path may be ours.
	listed atomic.Bool

	mu       sync.RWMutex
	trees    []*Tree
	devices  map[remote.FileID]*device // by memory file, and by pipe
	controls map[remote.FileID]*Tree
	// numbers are those at which any client has had a device. No other
	// descriptor in a poll is worth a closer look.
	numbers map[int]bool
}

// New returns a server with no trees.
func New(options Options) (*Server, error) {
	if err := remote.CheckProc(); err != nil {
		return nil, err
	}
	closes, err := newCloseWatch()
	if err != nil {
		return nil, err
	}
	options.Logger = cmp.Or(options.Logger, zap.NewNop())
	return &Server{
		options: options, closes: closes,
		devices: map[remote.FileID]*device{}, controls: map[remote.FileID]*Tree{}, numbers: map[int]bool{},
	}, nil
}

// Start calls start, and serves the processes that it starts. If the filter
// cannot be installed, start is not called.
func (s *Server) Start(start func()) error {
	return explain(seccomp.Under(seccomp.Devices, s.Handle, start))
}

// Check says why Start would fail, or returns nil.
func Check() error { return explain(seccomp.Check(seccomp.Devices)) }

// ErrNested is how Start says that it would need a second listener.
var ErrNested = errors.New("this process is under a seccomp listener already, such as that of an outer " +
	"`binderfuse run` or of bindertest, and Linux allows only one")

func explain(err error) error {
	if errors.Is(err, seccomp.ErrNested) {
		return ErrNested
	}
	return err
}

// Handle serves a call that a filter of scope [seccomp.Devices] has caught.
func (s *Server) Handle(call seccomp.Call) {
	switch call.Op {
	case seccomp.Ioctl:
		s.ioctl(call)
	case seccomp.Mmap:
		s.onDevice(call, descriptor.mmap)
	case seccomp.Dup:
		s.onDevice(call, descriptor.dup)
	case seccomp.EpollCtl:
		s.onDevice(call, descriptor.epollCtl)
	case seccomp.Poll, seccomp.TimedPoll, seccomp.Select:
		s.poll(call)
	default:
		s.onPath(call)
	}
}

// TreeOptions holds the settings of one binderfs.
type TreeOptions struct {
	// Mode is the permission of binder, hwbinder and vndbinder; 0600 if zero.
	Mode   fs.FileMode
	Limits kernelmodel.Limits
	// Attributes are extended attributes for the root.
	Attributes map[string]string
	// Listings is a real directory in which we may make empty files, for the
	// kernel to list in place of ours. Without one, directories cannot be opened.
	Listings string
	Logger   *zap.Logger
}

// A Tree is one binderfs, with a driver of its own.
type Tree struct {
	server   *Server
	dir      string
	host     *host.Host
	names    *binderfs.Tree
	control  *lentFile
	listings listings
}

// Add shows clients a new binderfs at dir, an absolute path that need not exist.
func (s *Server) Add(dir string, options TreeOptions) (*Tree, error) {
	dir = path.Clean(dir)
	control, err := newSealedFile("binder-control", nil)
	if err != nil {
		return nil, err
	}
	t := &Tree{server: s, dir: dir, control: control, listings: listings{dir: options.Listings}}
	t.host = host.New(host.Config{Limits: options.Limits, Logger: options.Logger})
	t.host.SetHearsThreadExit(true)
	t.names = binderfs.New(t.Driver(), cmp.Or(options.Mode, 0o600), options.Attributes)
	s.mu.Lock()
	defer s.mu.Unlock()
	s.trees = append(slices.Clip(s.trees), t)
	s.controls[control.id] = t
	return t, nil
}

// Driver returns the state behind the tree's devices.
func (t *Tree) Driver() *kernelmodel.Driver { return t.host.Driver() }

// Pause is [host.Host.Pause]. A thread in poll needs none, since it waits on a pipe.
func (t *Tree) Pause() (resume func()) { return t.host.Pause(nil) }

// Close removes the tree. Clients that still have a device open get errors.
func (t *Tree) Close() {
	s := t.server
	s.mu.Lock()
	s.trees = slices.DeleteFunc(slices.Clone(s.trees), func(other *Tree) bool { return other == t })
	delete(s.controls, t.control.id)
	s.mu.Unlock()
	t.host.ReleaseAll()
	t.control.close()
}

// allTrees returns a list that nobody changes.
func (s *Server) allTrees() []*Tree {
	s.mu.RLock()
	defer s.mu.RUnlock()
	return s.trees
}

func (s *Server) register(id remote.FileID, d *device) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.devices[id] = d
}

func (s *Server) unregister(id remote.FileID) {
	s.mu.Lock()
	defer s.mu.Unlock()
	delete(s.devices, id)
}

// behind returns what a file is to us: a device, a tree's binder-control, or neither.
func (s *Server) behind(id remote.FileID) (*device, *Tree) {
	s.mu.RLock()
	defer s.mu.RUnlock()
	return s.devices[id], s.controls[id]
}

func (s *Server) noteNumber(fd int) {
	if !s.mayBeDevice(fd) {
		s.mu.Lock()
		defer s.mu.Unlock()
		s.numbers[fd] = true
	}
}

func (s *Server) mayBeDevice(fd int) bool {
	s.mu.RLock()
	defer s.mu.RUnlock()
	return s.numbers[fd]
}
