package libbinder

import (
	"context"
	"os"

	"github.com/binderfuse/binderfuse/kernelmodel/uapi"
)

// Code says which method a transaction calls.
type Code uint32

// The codes of an interface's own methods lie from FirstCall to LastCall.
const (
	FirstCall Code = 0x00000001
	LastCall  Code = 0x00ffffff

	CodeInterfaceVersion = LastCall     // getInterfaceVersion of a versioned interface
	CodeInterfaceHash    = LastCall - 1 // getInterfaceHash of a versioned interface
)

// The reserved codes, which an [Object] answers by itself. They carry neither
// an interface token nor an exception header.
const (
	CodePing         Code = 0x5f504e47
	CodeInterface    Code = 0x5f4e5446
	CodeDump         Code = 0x5f444d50
	CodeShellCommand Code = 0x5f434d44
	CodeSysProps     Code = 0x5f535052
	CodeExtension    Code = 0x5f455854
	CodeDebugPID     Code = 0x5f504944
)

// Flags modify a transaction.
type Flags uint32

// The transaction flags.
const (
	// FlagOneway sends without waiting: there is no reply.
	FlagOneway = Flags(uapi.TFOneWay)
	// FlagClearBuffer has request and reply wiped after use, as @SensitiveData asks.
	FlagClearBuffer = Flags(uapi.TFClearBuf)
	// FlagUpdate lets a oneway call replace its like that waits for a frozen process.
	FlagUpdate = Flags(uapi.TFUpdateTxn)
)

// Binder is something to call: an [*Object] of this process, or a [*Proxy] for
// one elsewhere. Two binders are the same object exactly if they are equal.
type Binder interface {
	// Transact sends data, which may be nil, and waits for the reply. It
	// consumes data whatever the outcome. The reply is nil for a oneway call.
	Transact(ctx context.Context, code Code, data *Parcel, flags Flags) (*Parcel, error)
	// Descriptor returns the name of the interface that the object implements.
	Descriptor(ctx context.Context) (string, error)
	// Dialect returns the dialect in which to write requests to the object.
	Dialect() Dialect
	// Stability returns the object's stability level.
	Stability() Stability
	// LinkToDeath arranges for died to be called once, on a thread of the pool,
	// when the object's process ends. Calling unlink cancels that.
	LinkToDeath(died func()) (unlink func(), err error)
	// Retain takes one more reference. See [Proxy.Retain].
	Retain() error
	// Release gives up one reference. See [Proxy.Release].
	Release()

	flatten() uapi.FlatObject
}

func isNil(b Binder) bool {
	return b == nil || b == (*Object)(nil) || b == (*Proxy)(nil)
}

// NewRequest returns a parcel for a call to b that holds the interface token,
// ready for the arguments.
func NewRequest(b Binder, descriptor string) *Parcel {
	p := NewParcel(b.Dialect())
	p.WriteInterfaceToken(descriptor)
	return p
}

// Call calls an AIDL method: it is Transact followed by [Parcel.ReadException].
// The reply is positioned at the result, and is nil for a oneway call.
func Call(ctx context.Context, b Binder, code Code, data *Parcel, flags Flags) (*Parcel, error) {
	reply, err := b.Transact(ctx, code, data, flags)
	if reply == nil {
		return nil, err
	}
	if err := reply.ReadException(); err != nil {
		reply.Release()
		return nil, err
	}
	return reply, nil
}

// query sends a reserved code that takes no arguments, and reads its result.
func query[T any](ctx context.Context, b Binder, code Code, read func(*Parcel) T) (result T, err error) {
	reply, err := b.Transact(ctx, code, nil, 0)
	if err != nil {
		return result, err
	}
	defer reply.Release()
	return read(reply), reply.Err()
}

// Ping checks that b is alive and serving.
func Ping(ctx context.Context, b Binder) error {
	reply, err := b.Transact(ctx, CodePing, nil, 0)
	reply.Release()
	return err
}

// Extension returns the binder that b's owner attached to it, or nil.
func Extension(ctx context.Context, b Binder) (Binder, error) {
	return query(ctx, b, CodeExtension, (*Parcel).ReadNullableBinder)
}

// DebugPID returns the process id that b's owner reports for itself.
func DebugPID(ctx context.Context, b Binder) (int, error) {
	pid, err := query(ctx, b, CodeDebugPID, (*Parcel).ReadInt32)
	return int(pid), err
}

// Dump asks b to write its state to out, as dumpsys does.
func Dump(ctx context.Context, b Binder, out *os.File, args ...string) error {
	data := NewParcel(b.Dialect())
	data.WriteFileDescriptor(out)
	WriteArray(data, args, (*Parcel).WriteString)
	reply, err := b.Transact(ctx, CodeDump, data, 0)
	reply.Release()
	return err
}
