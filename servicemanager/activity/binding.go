package activity

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/binderfuse/binderfuse/libbinder"
	"github.com/binderfuse/binderfuse/servicemanager/activity/internal/protocol"
)

// unbindTimeout bounds Close, in case the manager is stopped or frozen.
const unbindTimeout = 10 * time.Second

// ServiceConnection holds a binding's callbacks, any of which may be nil. They
// come in order, one at a time, on a goroutine of the binding's own. They may
// block, bind and close.
type ServiceConnection struct {
	// OnServiceConnected gives the service's binder, again after each restart.
	// It is the binding's, so do not release it.
	OnServiceConnected func(name ComponentName, service libbinder.Binder)
	// OnServiceDisconnected says that the service is gone: its host died, or
	// nothing holds it any more. The binding stays, and waits for the next.
	OnServiceDisconnected func(name ComponentName)
	// OnNullBinding comes instead of OnServiceConnected if OnBind returned nil.
	OnNullBinding func(name ComponentName)
	// OnBindingDied is the last callback. The cause wraps [ErrBindingDied]. To
	// try again, close the binding and make another.
	OnBindingDied func(name ComponentName, cause error)
}

// Binding is a client's hold on a service. It lasts until it is closed, or the
// process ends. It is safe for concurrent use.
type Binding struct {
	manager   managerLink
	stub      protocol.IServiceConnection
	callbacks ServiceConnection
	component ComponentName
	closeOnce sync.Once

	mu      sync.Mutex
	state   bindingState
	changed chan struct{}  // closed and replaced with each state
	pending []bindingState // that the callbacks have yet to hear of
}

// bindingState with neither field set is waiting.
type bindingState struct {
	service libbinder.Binder
	err     error
}

func (s bindingState) final() bool { return s.err != nil && !errors.Is(s.err, ErrNullBinding) }

func newBinding(manager managerLink, callbacks ServiceConnection) *Binding {
	b := &Binding{manager: manager, callbacks: callbacks, changed: make(chan struct{})}
	b.stub = protocol.NewIServiceConnectionStub(connectionServer{b})
	context.AfterFunc(manager.alive, func() {
		b.enter(bindingState{err: fmt.Errorf("%w: %w", ErrBindingDied, context.Cause(manager.alive))})
	})
	return b
}

// Component returns the service that the intent resolved to.
func (b *Binding) Component() ComponentName { return b.component }

// Service waits until the binding is connected, and returns the service's
// binder, which is the binding's: do not release it. Ask again after a restart.
// It fails with [ErrNullBinding], [ErrBindingDied], [ErrUnbound] or ctx's error.
//
// It does not wait for callbacks, so it may be ahead of them. Just after a
// host's death, it may still return the dead binder.
func (b *Binding) Service(ctx context.Context) (libbinder.Binder, error) {
	for {
		b.mu.Lock()
		state, changed := b.state, b.changed
		b.mu.Unlock()
		if state.service != nil || state.err != nil {
			return state.service, state.err
		}
		select {
		case <-changed:
		case <-ctx.Done():
			return nil, ctx.Err()
		}
	}
}

// Close unbinds, as Android's unbindService does. Callbacks that were still
// queued are dropped; one that is under way is not waited for. Closing again
// does nothing.
func (b *Binding) Close() (err error) {
	b.closeOnce.Do(func() {
		b.mu.Lock()
		b.pending = nil
		b.setLocked(bindingState{err: ErrUnbound})
		b.mu.Unlock()
		defer b.manager.close()
		ctx, cancel := context.WithTimeout(context.Background(), unbindTimeout)
		defer cancel()
		err = b.manager.UnbindService(ctx, b.stub)
	})
	if errors.Is(err, libbinder.ErrDeadObject) || errors.Is(err, libbinder.ErrClosed) {
		return nil // The binding went with the manager, or with the connection.
	}
	return err
}

func (b *Binding) enter(state bindingState) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.state.final() {
		return
	}
	if state.final() && b.state.service != nil {
		b.pending = append(b.pending, bindingState{}) // A manager that died could not say so.
	}
	b.pending = append(b.pending, state)
	b.setLocked(state)
}

func (b *Binding) setLocked(state bindingState) {
	b.state = state
	close(b.changed)
	b.changed = make(chan struct{})
}

// next waits for a state that the callbacks have yet to hear of.
func (b *Binding) next() (state bindingState, ok bool) {
	b.mu.Lock()
	defer b.mu.Unlock()
	for len(b.pending) == 0 {
		if b.state.final() {
			return state, false
		}
		changed := b.changed
		b.mu.Unlock()
		<-changed
		b.mu.Lock()
	}
	state, b.pending = b.pending[0], b.pending[1:]
	return state, true
}

// deliver runs the callbacks, off the thread pool, until the binding ends.
func (b *Binding) deliver() {
	on, connected := b.callbacks, false
	for state, ok := b.next(); ok; state, ok = b.next() {
		switch {
		case state.service != nil && on.OnServiceConnected != nil:
			on.OnServiceConnected(b.component, state.service)
		case state.final() && on.OnBindingDied != nil:
			on.OnBindingDied(b.component, state.err)
		case errors.Is(state.err, ErrNullBinding) && on.OnNullBinding != nil:
			on.OnNullBinding(b.component)
		case state == bindingState{} && connected && on.OnServiceDisconnected != nil:
			on.OnServiceDisconnected(b.component)
		}
		connected = state.service != nil
	}
}

// connectionServer hears from the manager.
type connectionServer struct{ binding *Binding }

func (s connectionServer) Connected(_ context.Context, service libbinder.Binder) error {
	state := bindingState{service: service}
	if service == nil {
		state.err = ErrNullBinding
	}
	s.binding.enter(state)
	return nil
}

func (s connectionServer) Disconnected(context.Context) error {
	s.binding.enter(bindingState{})
	return nil
}

func (s connectionServer) Died(_ context.Context, cause string) error {
	s.binding.enter(bindingState{err: fmt.Errorf("%w: %s", ErrBindingDied, printable(cause))})
	return nil
}
