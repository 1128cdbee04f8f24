package fusedev

import (
	"errors"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/hanwen/go-fuse/v2/fuse"
	"golang.org/x/sys/unix"

	"github.com/binderfuse/binderfuse/internal/binderfs"
	"github.com/binderfuse/binderfuse/internal/host"
	"github.com/binderfuse/binderfuse/internal/remote"
)

// A deviceNode is one lookup of a device, and to the kernel an inode.
//
// FUSE maps by inode. Each lookup makes a new node, so most opens have one to
// themselves, and their payloads are its content. An open through a bind mount
// or /proc/PID/fd comes with no lookup. The node is then shared: its content is
// zeros, and each open's payloads are written into its own client's mapping.
type deviceNode struct {
	server     *Server
	id         uint64
	device     *binderfs.Entry
	lookedUpBy int // a thread
	shared     atomic.Bool

	// opening is held for the whole of an open, unless the node is shared by then.
	opening sync.Mutex
	owner   *deviceFile // the open whose payloads are the content, if any

	mu      sync.Mutex
	users   int           // opens that the kernel has not released
	backing int32         // with one copy and any users, the id of the content
	opens   []*deviceFile // oldest first, until each has ended
}

func (n *deviceNode) fileID() remote.FileID {
	return remote.FileID{Device: n.server.mount.device, Inode: n.id}
}

// admit runs start, which begins an open by a thread, with a buffer that suits the node.
func (n *deviceNode) admit(file *deviceFile, tid int, start func() error) error {
	n.opening.Lock()
	// An open with no lookup of its own is usually followed by others, so it shares the node
	// from the start. Where sharing takes ptrace, that is put off until a second open comes.
	if n.owner == nil && !n.shared.Load() && (tid == n.lookedUpBy || !remote.ForcesWithoutTracing()) {
		defer n.opening.Unlock()
		return n.admitOwner(file, start)
	}
	err := n.share()
	n.opening.Unlock()
	if err != nil {
		return err
	}
	return n.admitSharer(file, start)
}

func (n *deviceNode) admitOwner(file *deviceFile, start func() error) (err error) {
	if n.server.copyMode == OneCopy {
		file.buffer.memory, n.backing, err = n.server.newBacking()
	} else {
		file.buffer.memory, err = newPrivateMemory()
	}
	if err != nil {
		return err
	}
	n.users = 1
	if err := n.start(file, start); err != nil {
		return err
	}
	n.owner = file
	return nil
}

func (n *deviceNode) admitSharer(file *deviceFile, start func() error) (err error) {
	if err := n.useZeros(); err != nil {
		return err
	}
	file.buffer.memory, err = newPrivateMemory()
	if err != nil {
		n.release()
		return err
	}
	file.buffer.apart.Store(true)
	return n.start(file, start)
}

// start undoes the admission if the open fails.
func (n *deviceNode) start(file *deviceFile, start func() error) error {
	if err := start(); err != nil {
		n.release()
		return err
	}
	n.mu.Lock()
	defer n.mu.Unlock()
	n.opens = append(n.opens, file)
	return nil
}

// errCannotShare marks the reasons why a node can serve only one open.
var errCannotShare = errors.New("cannot serve an open through a bind mount or /proc/PID/fd")

// share takes the owner's payloads out of the content. Precondition: n.opening is held.
func (n *deviceNode) share() error {
	if n.owner != nil {
		n.server.readers.ExpectDelay()
		if err := n.owner.moveApart(); err != nil {
			return fmt.Errorf("%w: %w", errCannotShare, err)
		}
	}
	n.owner = nil
	n.shared.Store(true)
	return nil
}

// useZeros adds a user of the shared content. The kernel insists that all
// opens of an inode pass through to the same file, or that none does.
func (n *deviceNode) useZeros() error {
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.users == 0 && n.server.copyMode == OneCopy {
		view, backing, err := n.server.newBacking()
		if err != nil {
			return err
		}
		view.Close()
		n.backing = backing
	}
	n.users++
	return nil
}

// release removes a user.
func (n *deviceNode) release() {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.users--
	if n.users == 0 && n.server.copyMode == OneCopy {
		n.server.conn.closeBacking(n.backing)
	}
}

func (n *deviceNode) remove(file *deviceFile) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.opens = slices.DeleteFunc(n.opens, func(f *deviceFile) bool { return f == file })
}

// describe tells the kernel how to map an open. With direct I/O, read and write
// come to us to be refused, but before Linux 6.6 it rules out MAP_SHARED.
//
// Without FOPEN_KEEP_CACHE the kernel empties the page cache before the open
// returns, which is what removes a former owner's payloads from there.
func (n *deviceNode) describe(out *fuse.OpenOut) {
	n.mu.Lock()
	defer n.mu.Unlock()
	switch {
	case n.server.copyMode == OneCopy:
		out.OpenFlags, out.BackingID = fuse.FOPEN_PASSTHROUGH|fuse.FOPEN_DIRECT_IO, n.backing
	case n.server.files.mapsDirectIO:
		out.OpenFlags = fuse.FOPEN_DIRECT_IO
	}
}

// newBacking returns our view of a memory file that the kernel can map in place of a node, and its id.
func (s *Server) newBacking() (host.SealedBuffer, int32, error) {
	view, fd, err := host.NewSealedBuffer()
	if err != nil {
		return nil, 0, err
	}
	defer unix.Close(fd)
	backing, err := s.conn.openBacking(fd)
	if err != nil {
		view.Close()
		return nil, 0, err
	}
	return view, backing, nil
}
