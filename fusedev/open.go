package fusedev

import (
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"

	"github.com/binderfuse/binderfuse/internal/remote"
	"github.com/binderfuse/binderfuse/kernelmodel"
	"github.com/binderfuse/binderfuse/kernelmodel/uapi"
)

// defaultLabel stands in where no security module gives one. Linux would fail
// the call instead, and Android's service managers all ask for labels.
const defaultLabel = "u:r:unconfined:s0"

// An open is one open of a device: the driver's [kernelmodel.Process].
type open struct {
	server  *Server
	node    uint64 // its FUSE node, inode number and file handle
	proc    *kernelmodel.Proc
	process *remote.Process
	label   []byte
	window  window
	mapping *remote.MappingWatch
	gate    gate

	fileOffset  atomic.Int64 // of the mapping
	pollHandle  atomic.Uint64
	nonblocking atomic.Bool  // as last seen
	fdHint      atomic.Int32 // where the client last had its descriptor
	checking    atomic.Bool  // a look for remaining descriptors is due
	deferred    deferredFDs
}

func (s *Server) openDevice(context *kernelmodel.Context, node uint64, tid int, flags uint32) (_ *open, err error) {
	o := &open{server: s, node: node}
	if o.process, err = remote.OpenProcess(tid); err != nil {
		return nil, err
	}
	defer func() {
		if err != nil {
			o.Close()
		}
	}()
	if o.mapping, err = o.process.WatchMapping(tid, o.fileID()); err != nil {
		return nil, err
	}
	window, err := s.newWindow(node)
	if err != nil {
		return nil, err
	}
	o.window = window
	if o.label = o.process.Label(); len(o.label) == 0 {
		o.label = []byte(defaultLabel)
	}
	o.label = append(o.label, 0)
	uid := o.process.EUID(tid)
	o.gate = s.gates.newGate(uid)
	o.nonblocking.Store(flags&unix.O_NONBLOCK != 0)
	o.proc, err = context.Open(kernelmodel.Opener{Process: o, UID: uapi.UID(uid), Nice: kernelmodel.Nice(remote.Nice(tid))})
	if err != nil {
		return nil, err
	}
	s.opens.add(o)
	return o, nil
}

func (o *open) fileID() remote.FileID {
	return remote.FileID{Device: o.server.mount.device, Inode: o.node}
}

func (o *open) PID() uapi.PID { return uapi.PID(o.process.PID) }
func (o *open) Label() []byte { return o.label }

func (o *open) PIDOf(other kernelmodel.Process) uapi.PID {
	if other, ours := other.(*open); ours {
		return uapi.PID(o.process.PIDOf(other.process))
	}
	return 0
}

func (o *open) UIDOf(uid uapi.UID) uapi.UID { return uapi.UID(o.process.UIDOf(uint32(uid))) }

// Mapping looks every time, since FUSE tells us of neither mmap nor munmap.
func (o *open) Mapping() (kernelmodel.Mapping, bool) {
	region, mapped := o.mapping.Region()
	if !mapped || region.Offset >= windowSize {
		return kernelmodel.Mapping{}, false
	}
	o.fileOffset.Store(int64(region.Offset))
	memory := o.window.memory()[region.Offset:]
	memory = memory[:min(uint64(len(memory)), region.End-region.Start)]
	return kernelmodel.Mapping{Base: uapi.Addr(region.Start), Memory: memory}, true
}

func (o *open) Publish(offset, size int) {
	if o.server.copyMode == TwoCopies {
		o.gate.enter()
		defer o.gate.leave()
	}
	o.window.publish(int(o.fileOffset.Load())+offset, size)
}

func (o *open) NotifyPoll() { o.server.conn.wakePollers(o.pollHandle.Load()) }

func (o *open) Close() {
	o.server.files.forgetOpen(o)
	if o.window != nil {
		o.window.close()
	}
	if o.mapping != nil {
		o.mapping.Close()
	}
	o.process.Close()
}

// refreshNonblocking reads O_NONBLOCK through a thread that has the file open.
// FUSE tells us of it only at the open.
func (o *open) refreshNonblocking(tid int) bool {
	if fd, flags, found := remote.FindFD(tid, o.node, int(o.fdHint.Load())); found {
		o.fdHint.Store(int32(fd))
		o.nonblocking.Store(flags&unix.O_NONBLOCK != 0)
	}
	return o.nonblocking.Load()
}

// release follows the last close. On Linux the mapping holds the file too. With
// passthrough it does not, so then we wait for it to go, looking ever less often.
func (o *open) release(wait time.Duration) {
	const longestWait = 100 * time.Millisecond
	if _, mapped := o.mapping.Region(); mapped && o.server.copyMode == OneCopy && !o.mapping.SpaceGone() {
		time.AfterFunc(wait, func() {
			o.server.noteActivity()
			o.release(min(2*wait, longestWait))
		})
		return
	}
	o.proc.Release()
}

// flush follows every close. Linux keeps the mapping from a forked child; FUSE
// cannot, and in the page cache that copy holds the file. So if the opener is
// gone and no release follows, we look for who still has a descriptor.
func (o *open) flush() {
	const grace = 100 * time.Millisecond
	o.proc.Flush()
	if o.server.copyMode == OneCopy || o.checking.Swap(true) {
		return
	}
	time.AfterFunc(grace, func() {
		o.checking.Store(false)
		if o.server.opens.find(o.node) != nil && o.mapping.SpaceGone() && !remote.AnyoneHolds(o.node) {
			o.server.noteActivity()
			o.proc.Release()
		}
	})
}

// An openTable finds opens by node.
type openTable struct {
	mu     sync.RWMutex
	byNode map[uint64]*open
}

func (t *openTable) add(o *open) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.byNode == nil {
		t.byNode = map[uint64]*open{}
	}
	t.byNode[o.node] = o
}

func (t *openTable) find(node uint64) *open {
	t.mu.RLock()
	defer t.mu.RUnlock()
	return t.byNode[node]
}

func (t *openTable) take(node uint64) *open {
	t.mu.Lock()
	defer t.mu.Unlock()
	o := t.byNode[node]
	delete(t.byNode, node)
	return o
}

func (t *openTable) all() []*open {
	t.mu.RLock()
	defer t.mu.RUnlock()
	return slices.Collect(maps.Values(t.byNode))
}
