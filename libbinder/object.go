package libbinder

import (
	"context"
	"errors"
	"io"
	"log/slog"
	"os"
	"runtime/debug"
	"sync/atomic"

	"github.com/binderfuse/binderfuse/kernelmodel/uapi"
)

// Handler serves the calls to an [Object].
//
// OnTransact reads data and writes reply, and must not keep either. It may be
// called from several threads at once, except that oneway calls to one object
// come in order, one at a time. ctx holds the [Caller], and is cancelled when
// the connection closes.
//
// An error replaces the reply. An [*Exception] or a [Status] reaches the caller
// as it is, and any other error as [ExIllegalState] with its text. Returning
// nil after either parcel has failed returns that failure. A panic is logged
// and reaches the caller as [ErrUnknown].
type Handler interface {
	OnTransact(ctx context.Context, code Code, data, reply *Parcel) error
}

// HandlerFunc makes a function a [Handler].
type HandlerFunc func(ctx context.Context, code Code, data, reply *Parcel) error

// OnTransact calls f.
func (f HandlerFunc) OnTransact(ctx context.Context, code Code, data, reply *Parcel) error {
	return f(ctx, code, data, reply)
}

// Dumper is a [Handler] that has something to tell dumpsys.
type Dumper interface {
	Dump(ctx context.Context, w io.Writer, args []string) error
}

// Object is a binder that lives in this process. It belongs to no connection:
// each one that sends it keeps it alive for as long as other processes hold it.
type Object struct {
	id         uapi.Ptr
	descriptor string
	handler    Handler
	flags      uapi.NodeFlags
	stability  Stability
	extension  Binder
	unreserved bool // the handler gets the reserved codes too
}

// ObjectOption is a setting for [NewObject].
type ObjectOption func(*Object)

// WithStability marks the object, as @VintfStability does with [StabilityVINTF].
func WithStability(s Stability) ObjectOption { return func(o *Object) { o.stability = s } }

// WithExtension attaches a binder for clients to fetch with [Extension].
func WithExtension(b Binder) ObjectOption { return func(o *Object) { o.extension = b } }

// WithSecurityContext asks for each caller's security label. On Linux's driver
// such an object can be called only if a security module provides labels.
func WithSecurityContext() ObjectOption { return func(o *Object) { o.flags |= uapi.NodeSecurityCtx } }

// WithoutReservedCodes has the handler answer every code, as HIDL needs. It is
// for package hwbinder.
func WithoutReservedCodes() ObjectOption { return func(o *Object) { o.unreserved = true } }

// lowestPriority as a node's minimum lets every call keep its caller's priority.
const lowestPriority uapi.NodeFlags = 19

var lastObjectID atomic.Uint64

// NewObject returns an object that implements the named interface with h. With
// a nil handler it is a mere token, which answers only the reserved codes.
func NewObject(descriptor string, h Handler, options ...ObjectOption) *Object {
	o := &Object{
		id:         uapi.Ptr(lastObjectID.Add(1)),
		descriptor: descriptor,
		handler:    h,
		flags:      uapi.NodeAcceptsFDs | lowestPriority,
	}
	for _, option := range options {
		option(o)
	}
	return o
}

// Handler returns the handler that the object was made with.
func (o *Object) Handler() Handler { return o.handler }

// Descriptor implements [Binder].
func (o *Object) Descriptor(context.Context) (string, error) { return o.descriptor, nil }

// Dialect implements [Binder]: it is the process's default.
func (o *Object) Dialect() Dialect { return processDialect() }

// Stability implements [Binder].
func (o *Object) Stability() Stability { return o.stability }

// LinkToDeath implements [Binder]. A local object does not die before its
// process, so died is never called.
func (o *Object) LinkToDeath(func()) (unlink func(), err error) { return func() {}, nil }

// Release implements [Binder]. It does nothing.
func (o *Object) Release() {}

// Retain implements [Binder]. It does nothing.
func (o *Object) Retain() error { return nil }

func (o *Object) flatten() uapi.FlatObject {
	return uapi.FlatObject{Type: uapi.TypeBinder, Flags: o.flags, Value: uint64(o.id), Cookie: uapi.Cookie(o.id)}
}

// Transact implements [Binder] without the driver. The handler runs on the
// calling goroutine, even for a oneway call.
func (o *Object) Transact(ctx context.Context, code Code, data *Parcel, flags Flags) (*Parcel, error) {
	if data == nil {
		data = NewParcel(o.Dialect())
	}
	defer data.Release()
	if err := checkSendable(ctx, data); err != nil {
		return nil, err
	}
	data.pos = 0
	reply := NewParcel(data.dialect)
	status := o.serve(ctx, code, data, reply, flags, slog.Default())
	if flags&FlagOneway == 0 && status == 0 {
		return reply, nil
	}
	reply.Release()
	if flags&FlagOneway != 0 {
		return nil, nil
	}
	return nil, status
}

func checkSendable(ctx context.Context, data *Parcel) error {
	if err := data.Err(); err != nil {
		return err
	}
	return ctx.Err()
}

// serve handles one call. It leaves the answer in reply and returns 0, or
// returns the status to send instead.
func (o *Object) serve(ctx context.Context, code Code, data, reply *Parcel, flags Flags, log *slog.Logger) (status Status) {
	defer func() {
		if cause := recover(); cause != nil {
			log.Error("binder: panic in a handler",
				"interface", o.descriptor, "code", code, "panic", cause, "stack", string(debug.Stack()))
			status = ErrUnknown
		}
	}()
	data.reply = reply
	data.sensitive = flags&FlagClearBuffer != 0
	reply.sensitive = data.sensitive
	err := o.dispatch(ctx, code, data, reply)
	if err == nil && !errors.Is(data.err, ErrReleased) {
		err = data.err
	}
	if err == nil {
		err = reply.err
	}
	if err == nil {
		return 0
	}
	e, status := classify(err, data.hasToken)
	if e == nil {
		return status
	}
	reply.reset()
	reply.WriteException(e)
	if reply.err != nil {
		return ErrUnknown
	}
	return 0
}

// classify turns a handler's error into an exception or a status. Only a
// caller that sent a token is sure to look for an exception.
func classify(err error, hasToken bool) (*Exception, Status) {
	if e, ok := errors.AsType[*Exception](err); ok {
		return e, 0
	}
	if code, ok := errors.AsType[ExceptionCode](err); ok {
		return &Exception{Code: code, Message: err.Error()}, 0
	}
	status, _ := errors.AsType[Status](err)
	switch {
	case status == ErrDeadObject:
		// It came from a call further on. Android's proxies would take it to
		// mean that this object is dead, for good.
		return nil, ErrFailedTransaction
	case status == ErrUnexpectedNull && hasToken:
		return &Exception{Code: ExNullPointer, Message: err.Error()}, 0
	case status != 0:
		return nil, status
	case hasToken:
		return &Exception{Code: ExIllegalState, Message: err.Error()}, 0
	}
	return nil, ErrUnknown
}

func (o *Object) dispatch(ctx context.Context, code Code, data, reply *Parcel) error {
	if o.unreserved && o.handler != nil {
		return o.handler.OnTransact(ctx, code, data, reply)
	}
	switch code {
	case CodePing:
		if reply.Dialect().API < API30 {
			reply.WriteInt32(0)
		}
	case CodeInterface:
		reply.WriteString(o.descriptor)
	case CodeExtension:
		reply.WriteNullableBinder(o.extension)
	case CodeDebugPID:
		reply.WriteInt32(int32(os.Getpid()))
	case CodeDump:
		return o.dump(ctx, data)
	case CodeShellCommand:
		return declineShellCommand(ctx, data)
	case CodeSysProps:
	default:
		if o.handler == nil {
			return ErrUnknownTransaction
		}
		return o.handler.OnTransact(ctx, code, data, reply)
	}
	return nil
}

func (o *Object) dump(ctx context.Context, data *Parcel) error {
	out := data.ReadFileDescriptor()
	defer out.Close()
	args := ReadArray(data, (*Parcel).ReadString)
	dumper, ok := o.handler.(Dumper)
	if !ok || data.err != nil {
		return nil
	}
	err := dumper.Dump(ctx, out, args)
	if _, isStatus := errors.AsType[Status](err); err != nil && !isStatus {
		return ErrUnknown // The reply to a dump has no room for an exception.
	}
	return err
}

// declineShellCommand tells the result receiver, for which Android's cmd tool
// waits, that the object has no commands.
func declineShellCommand(ctx context.Context, data *Parcel) error {
	data.SetPosition(3 * objectSize)
	ReadArray(data, (*Parcel).ReadString)
	if callback := data.ReadNullableBinder(); callback != nil {
		callback.Release()
	}
	receiver := data.ReadNullableBinder()
	if receiver == nil {
		return nil
	}
	defer receiver.Release()
	result := NewRequest(receiver, "com.android.internal.os.IResultReceiver")
	result.WriteInt32(int32(ErrInvalidOperation))
	result.WriteInt32(0) // Java's receiver also reads a nullable Bundle.
	_, err := receiver.Transact(ctx, FirstCall, result, FlagOneway)
	return err
}
