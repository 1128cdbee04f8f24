package libbinder

import (
	"context"
	"fmt"
	"runtime"
	"sync"
	"sync/atomic"
	"weak"

	"github.com/binderfuse/binderfuse/kernelmodel/uapi"
)

// Proxy stands for an object in another process. A connection has one proxy
// for each object, however often it is received.
type Proxy struct {
	conn   *Conn
	handle uapi.Handle

	refs       atomic.Int64 // falls to 0 only under the table's lock
	abandoned  atomic.Int32 // cancelled calls that await their replies
	dead       atomic.Bool
	stability  atomic.Uint32
	dialect    atomic.Pointer[Dialect]
	descriptor atomic.Pointer[string]

	// These are guarded by the table's lock.
	cleanup runtime.Cleanup
	death   *deathWatch
	freeze  *freezeWatch
}

// proxyTable maps handles to proxies. Each entry stands for one strong and one
// weak count in the driver. The lock is held while commands about references
// are written, so the driver sees them in the order in which they were decided.
type proxyTable struct {
	conn    *Conn
	manager *Proxy // handle 0, which lasts as long as the connection

	mu              sync.Mutex
	byHandle        map[uapi.Handle]weak.Pointer[Proxy]
	managerAcquired bool
	lastCookie      uapi.Cookie
	deaths          map[uapi.Cookie]*deathWatch
	freezes         map[uapi.Cookie]*freezeWatch
}

func (t *proxyTable) init(c *Conn) {
	t.conn = c
	t.manager = &Proxy{conn: c, handle: uapi.ContextManager}
	t.manager.dialect.Store(&c.dialect)
	t.byHandle = map[uapi.Handle]weak.Pointer[Proxy]{}
	t.forgetWatches()
}

func (t *proxyTable) forgetWatches() {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.deaths = map[uapi.Cookie]*deathWatch{}
	t.freezes = map[uapi.Cookie]*freezeWatch{}
}

// getLocked returns the proxy for a received handle, with a new reference. It
// appends to commands any that must be written before the lock is dropped.
func (t *proxyTable) getLocked(handle uapi.Handle, commands []byte) (*Proxy, []byte) {
	if handle == uapi.ContextManager {
		return t.manager, commands
	}
	entry, held := t.byHandle[handle]
	p := entry.Value()
	if p == nil {
		// If the last proxy was collected but not yet cleaned up, this one
		// inherits its counts.
		p = &Proxy{conn: t.conn, handle: handle}
		entry = weak.Make(p)
		t.byHandle[handle] = entry
		p.cleanup = runtime.AddCleanup(p, func(entry weak.Pointer[Proxy]) { go t.collect(handle, entry) }, entry)
	}
	if !held {
		commands = appendHandleCommands(commands, handle, uapi.BCIncRefs, uapi.BCAcquire)
	}
	p.refs.Add(1)
	return p, commands
}

// acquireManagerLocked appends the commands that give handle 0 a reference. It
// needs none to be called, only to be sent or watched.
func (t *proxyTable) acquireManagerLocked(commands []byte) []byte {
	if t.managerAcquired {
		return commands
	}
	t.managerAcquired = true
	return appendHandleCommands(commands, uapi.ContextManager, uapi.BCIncRefs, uapi.BCAcquire)
}

func (t *proxyTable) collect(handle uapi.Handle, entry weak.Pointer[Proxy]) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.byHandle[handle] == entry {
		t.dropLocked(handle)
	}
}

func (t *proxyTable) dropLocked(handle uapi.Handle) {
	delete(t.byHandle, handle)
	// If this fails, the connection is closed, and the counts went with it.
	_ = t.conn.command(appendHandleCommands(nil, handle, uapi.BCRelease, uapi.BCDecRefs))
}

func appendHandleCommands(b []byte, handle uapi.Handle, commands ...uapi.Command) []byte {
	for _, command := range commands {
		b = le.AppendUint32(command.Append(b), uint32(handle))
	}
	return b
}

// Retain takes one more reference, to keep a proxy that somebody else may
// release. It fails with [ErrReleased] if the last has gone already.
func (p *Proxy) Retain() error {
	for p.handle != uapi.ContextManager {
		refs := p.refs.Load()
		if refs == 0 {
			return ErrReleased
		}
		if p.refs.CompareAndSwap(refs, refs+1) {
			break
		}
	}
	return nil
}

// Release gives up one reference. Each read of the proxy from a parcel gives
// one, as does each lookup. When the last is gone, the owner learns that this
// process no longer holds the object, and calls fail with [ErrReleased].
//
// Releasing is optional, as the garbage collector does it in the end. It is for
// when the moment matters, as it does to a lazy service.
func (p *Proxy) Release() {
	for p.handle != uapi.ContextManager {
		refs := p.refs.Load()
		if refs == 0 || refs > 1 && p.refs.CompareAndSwap(refs, refs-1) || refs == 1 && p.releaseLast() {
			return
		}
	}
}

func (p *Proxy) releaseLast() bool {
	t := &p.conn.proxies
	t.mu.Lock()
	defer t.mu.Unlock()
	if !p.refs.CompareAndSwap(1, 0) {
		return false
	}
	p.cleanup.Stop()
	t.dropLocked(p.handle)
	return true
}

// Handle returns the number by which the driver knows the object here.
func (p *Proxy) Handle() uapi.Handle { return p.handle }

// Dialect implements [Binder]: it is that of the parcel from which the proxy
// was first read, so that a callback goes out in the form that its owner used.
func (p *Proxy) Dialect() Dialect {
	if d := p.dialect.Load(); d != nil {
		return *d
	}
	return p.conn.dialect
}

// Stability implements [Binder]. It is 0 if the proxy came in a dialect
// without stability words.
func (p *Proxy) Stability() Stability { return Stability(p.stability.Load()) }

// learn notes what a parcel says about the object.
func (p *Proxy) learn(d Dialect, level Stability) error {
	if p.dialect.Load() == nil {
		p.dialect.CompareAndSwap(nil, new(d))
	}
	if level == 0 || p.handle == uapi.ContextManager {
		return nil
	}
	if !p.stability.CompareAndSwap(0, uint32(level)) && p.Stability() != level {
		return fmt.Errorf("%w: a binder of %v arrived with %v", ErrBadType, p.Stability(), level)
	}
	return nil
}

func (p *Proxy) flatten() uapi.FlatObject {
	return uapi.FlatObject{Type: uapi.TypeHandle, Value: uint64(p.handle)}
}

// Transact implements [Binder]. If ctx ends first, the call is not taken back:
// the service may still act on it, and its reply is thrown away.
func (p *Proxy) Transact(ctx context.Context, code Code, data *Parcel, flags Flags) (*Parcel, error) {
	if data == nil {
		data = NewParcel(p.Dialect())
	}
	data.sensitive = data.sensitive || flags&FlagClearBuffer != 0
	if err := p.begin(ctx, code, data); err != nil {
		data.Release()
		return nil, err
	}
	defer p.Release()
	return call{p, code, flags, data}.send(ctx)
}

// begin checks a call, and takes a reference for its duration.
func (p *Proxy) begin(ctx context.Context, code Code, data *Parcel) error {
	if err := checkSendable(ctx, data); err != nil {
		return err
	}
	if p.dead.Load() {
		return ErrDeadObject
	}
	level, own := p.Stability(), data.Dialect().Header.stability()
	if code >= FirstCall && code <= LastCall && level != 0 && level&own != own {
		return fmt.Errorf("%w: code of %v cannot call a binder of %v", ErrBadType, own, level)
	}
	return p.Retain()
}

// Descriptor implements [Binder]. The object is asked only once.
func (p *Proxy) Descriptor(ctx context.Context) (string, error) {
	if known := p.descriptor.Load(); known != nil {
		return *known, nil
	}
	descriptor, err := query(ctx, p, CodeInterface, (*Parcel).ReadString)
	if err == nil {
		p.descriptor.Store(&descriptor)
	}
	return descriptor, err
}

// StrongCount returns the driver's count of strong holds on the object: one
// for each process that has it, and one for each call to it in progress. Only
// the context manager may ask.
func (p *Proxy) StrongCount() (int, error) {
	if err := p.Retain(); err != nil {
		return 0, err
	}
	defer p.Release()
	arg := uapi.NodeInfoForRef{Handle: p.handle}.Append(nil)
	err := p.conn.ioctl(uapi.IoctlGetNodeInfoForRef, arg)
	return int(uapi.DecodeNodeInfoForRef(arg).Strong), err
}
