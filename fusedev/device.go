package fusedev

import (
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/binderfuse/binderfuse/internal/remote"
	"github.com/binderfuse/binderfuse/internal/seccomp"
	"github.com/binderfuse/binderfuse/kernelmodel"
)

// A deviceFile is FUSE's side of one open of a device. With a buffer around it,
// it is the host's [host.File].
type deviceFile struct {
	seccomp.Target
	server *Server
	node   uint64 // its FUSE node, inode number and file handle
	buffer buffer
	forget func() // removes its entry in binder_logs/proc

	pollHandle atomic.Uint64
	parked     atomic.Int32 // ioctls
	fdHint     atomic.Int32 // where the client last had its descriptor
	checking   atomic.Bool  // a look for remaining descriptors is due
}

func (f *deviceFile) ID() remote.FileID {
	return remote.FileID{Device: f.server.mount.device, Inode: f.node}
}

// ReadinessChanged only has to wake pollers, since they then ask again.
func (f *deviceFile) ReadinessChanged(change kernelmodel.ReadinessChange, _ func(kernelmodel.TID) kernelmodel.Readiness) {
	if change == kernelmodel.PollersWoken {
		f.server.conn.wakePollers(f.pollHandle.Load())
	}
}

// release follows the last close. On Linux the mapping holds the file too. With
// passthrough it does not, so then we wait for it to go, looking ever less often.
func (f *deviceFile) release(wait time.Duration) {
	const longestWait = 100 * time.Millisecond
	if f.server.copyMode == OneCopy && f.Open.Mapped() && !f.Open.OpenerGone() {
		time.AfterFunc(wait, func() { f.release(min(2*wait, longestWait)) })
		return
	}
	f.end()
}

func (f *deviceFile) end() {
	f.forget()
	f.Open.Release()
}

// flush follows every close. In the page cache, a forked child's copy of the
// mapping holds the file. So if no release follows, we look for that case.
func (f *deviceFile) flush() {
	const grace = 100 * time.Millisecond
	f.Open.Flush()
	if f.server.copyMode == OneCopy || !f.checking.CompareAndSwap(false, true) {
		return
	}
	time.AfterFunc(grace, func() {
		f.checking.Store(false)
		if f.server.opens.find(f.node) != nil && f.Open.Orphaned() {
			f.end()
		}
	})
}

// An openTable finds the open devices by node.
type openTable struct {
	mu     sync.RWMutex
	byNode map[uint64]*deviceFile
}

func (t *openTable) add(f *deviceFile) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.byNode == nil {
		t.byNode = map[uint64]*deviceFile{}
	}
	t.byNode[f.node] = f
}

func (t *openTable) find(node uint64) *deviceFile {
	t.mu.RLock()
	defer t.mu.RUnlock()
	return t.byNode[node]
}

func (t *openTable) take(node uint64) *deviceFile {
	t.mu.Lock()
	defer t.mu.Unlock()
	f := t.byNode[node]
	delete(t.byNode, node)
	return f
}

func (t *openTable) all() []*deviceFile {
	t.mu.RLock()
	defer t.mu.RUnlock()
	return slices.Collect(maps.Values(t.byNode))
}
