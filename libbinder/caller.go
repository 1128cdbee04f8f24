package libbinder

import (
	"context"
	"os"
)

// Caller is the identity behind a call, as the driver vouches for it.
type Caller struct {
	PID int // 0 for a oneway call
	UID int // the effective uid
	// SecurityContext is set for an object made [WithSecurityContext].
	SecurityContext string
}

type callerKey struct{}

// callerContext is [context.WithValue] that can be embedded, to save allocations.
type callerContext struct {
	context.Context
	caller Caller
}

func (c *callerContext) Value(key any) any {
	if key == (callerKey{}) {
		return &c.caller
	}
	return c.Context.Value(key)
}

// CallerFrom returns who made the call that a handler's context belongs to.
// With no such call, it is this process. As in Android, a call to a local
// object keeps the identity that its context has.
func CallerFrom(ctx context.Context) Caller {
	if caller, ok := ctx.Value(callerKey{}).(*Caller); ok {
		return *caller
	}
	return self()
}

// ClearCallingIdentity returns a context in which this process is the caller,
// for calling local objects on its own authority. To restore the identity, go
// back to ctx.
func ClearCallingIdentity(ctx context.Context) context.Context { return WithCaller(ctx, self()) }

// WithCaller returns a context in which local objects see the given caller.
// Other processes always see the true one.
func WithCaller(ctx context.Context, caller Caller) context.Context {
	return &callerContext{ctx, caller}
}

func self() Caller { return Caller{PID: os.Getpid(), UID: os.Geteuid()} }
