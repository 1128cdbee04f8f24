package fusedev

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/hanwen/go-fuse/v2/fuse"
	"go.uber.org/zap"
	"golang.org/x/sys/unix"

	"github.com/binderfuse/binderfuse/internal/remote"
	"github.com/binderfuse/binderfuse/internal/seccomp"
	"github.com/binderfuse/binderfuse/kernelmodel"
)

// A deviceFile is FUSE's side of one open of a device: the [host.File].
type deviceFile struct {
	seccomp.Target
	server *Server
	node   *deviceNode
	handle uint64 // FUSE's name for it
	buffer buffer
	forget func() // removes its entry in binder_logs/proc

	pollHandle atomic.Uint64
	parked     atomic.Int32 // ioctls
	fdHint     atomic.Int32 // where the client last had its descriptor
	checking   atomic.Bool  // a look for remaining descriptors is due

	// These tell it from the other opens of a shared node.
	claim   claim
	lastUse atomic.Uint64 // the id of its latest request
	knownFD atomic.Int32  // one of the opener's descriptors, until it closes any
}

func (f *deviceFile) ID() remote.FileID { return f.node.fileID() }

// open serves a thread's open(2). If it fails, it logs why.
func (f *deviceFile) open(tid, flags int) unix.Errno {
	f.knownFD.Store(unknownFD)
	var refusal unix.Errno
	err := f.node.admit(f, tid, func() error {
		f.Open, refusal = f.server.host.Open(f.node.device.Context, f, tid, flags)
		if refusal != 0 {
			f.Close()
			return refusal
		}
		return f.finishOpen(tid)
	})
	switch {
	case err == nil, refusal != 0:
		return refusal
	case errors.Is(err, errCannotShare):
		f.server.host.Logger().Warn("refused a client", zap.Int("tid", tid), zap.Error(err))
		return unix.ESTALE // If the open came by a name after all, the kernel looks it up again.
	}
	f.server.host.Logger().Warn("cannot serve a client", zap.Error(err))
	return unix.ENOMEM
}

func (f *deviceFile) finishOpen(tid int) error {
	f.buffer.client = f.Open.OpenMemory(tid)
	if f.buffer.apart.Load() {
		if err := f.reachClient(); err != nil {
			f.Open.Release()
			return fmt.Errorf("%w: %w", errCannotShare, err)
		}
		f.node.reviewMappings(f.Open.PID())
		f.Open.Region() // This first look finds the regions that cannot be this open's.
	}
	f.forget = f.server.files.tree.NoteOpen(f.Open.PID())
	return nil
}

func (f *deviceFile) Close() {
	f.node.remove(f)
	f.buffer.close()
}

// read serves READ. A device cannot be read, but its pages can be faulted in.
func (f *deviceFile) read(in *fuse.ReadIn, into []byte) (fuse.ReadResult, fuse.Status) {
	switch {
	case in.ReadFlags&fuse.READ_LOCKOWNER == 0: // Only a read(2) has a lock owner.
		f.buffer.readPages(into, in.Offset)
		return fuse.ReadResultData(into), fuse.OK
	case in.Offset == 0 && (in.Size == 1<<10 || in.Size == 4<<10):
		// So valgrind, by version, looks for an ELF header in every regular file
		// that is mapped. It warns of an error, but not of an empty file.
		return fuse.ReadResultData(nil), fuse.OK
	}
	return nil, fuse.EINVAL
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
func (f *deviceFile) flush(tid int) {
	const grace = 100 * time.Millisecond
	if f.node.shared.Load() && f.Open.Owns(tid) {
		f.knownFD.Store(unknownFD)
		f.node.reviewMappings(f.Open.PID())
	}
	f.Open.Flush()
	if f.server.copyMode == OneCopy || !f.checking.CompareAndSwap(false, true) {
		return
	}
	time.AfterFunc(grace, func() {
		f.checking.Store(false)
		if f.server.opens.find(f.handle) != nil && f.orphaned() {
			f.end()
		}
	})
}

// An openTable finds the open devices by handle.
type openTable struct {
	mu       sync.RWMutex
	byHandle map[uint64]*deviceFile
}

func (t *openTable) add(f *deviceFile) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.byHandle == nil {
		t.byHandle = map[uint64]*deviceFile{}
	}
	t.byHandle[f.handle] = f
}

func (t *openTable) find(handle uint64) *deviceFile {
	t.mu.RLock()
	defer t.mu.RUnlock()
	return t.byHandle[handle]
}

func (t *openTable) take(handle uint64) *deviceFile {
	t.mu.Lock()
	defer t.mu.Unlock()
	f := t.byHandle[handle]
	delete(t.byHandle, handle)
	return f
}

func (t *openTable) all() []*deviceFile {
	t.mu.RLock()
	defer t.mu.RUnlock()
	return slices.Collect(maps.Values(t.byHandle))
}
