package hwbinder

import (
	"context"
	"errors"

	"github.com/binderfuse/binderfuse/internal/hidlwire"
	"github.com/binderfuse/binderfuse/libbinder"
)

// DefaultDevice is the device on which Android keeps HIDL.
const DefaultDevice = "/dev/hwbinder"

// Handle is HIDL's handle. It has the fields Files, a []*os.File, and Ints, an
// []int32. Its method Close closes the files.
type Handle = hidlwire.Handle

// Memory is HIDL's memory: a region that processes share by mapping a descriptor.
type Memory struct {
	Handle *Handle
	Size   uint64
	Name   string // of its kind, such as "ashmem"
}

// None stands for no arguments, or no results.
type None = struct{}

// Method is a method of a HIDL interface. In is a struct with a field for each
// argument, and Out one with a field for each result. Any other type stands for
// a single value, so only a single value that is itself a struct needs wrapping.
type Method[In, Out any] struct {
	// Interface is the one that declares the method, even where a later version
	// inherits it: "android.hardware.light@2.0::ILight", for example.
	Interface string
	// Code counts from 1 in the order of the .hal file. A derived interface goes
	// on where its parent ends.
	Code libbinder.Code
	// Oneway says that callers do not wait.
	Oneway bool
}

// Call calls the method on b. A failure is a [libbinder.Status] or a
// [*libbinder.Exception], as for AIDL.
func (m Method[In, Out]) Call(ctx context.Context, b libbinder.Binder, in In) (out Out, err error) {
	var flags libbinder.Flags
	if m.Oneway {
		flags = libbinder.FlagOneway
	}
	reply, err := b.Transact(ctx, m.Code, hidlwire.NewRequest(m.Interface, in), flags)
	if reply == nil {
		return out, err
	}
	defer reply.Release()
	return hidlwire.ReadResults[Out](reply)
}

// Serve has [NewObject] answer the method with f, which is called as a
// [libbinder.Handler] is, and whose errors reach the caller in the same way.
func (m Method[In, Out]) Serve(f func(context.Context, In) (Out, error)) Option {
	serve := func(ctx context.Context, data, reply *libbinder.Parcel) error {
		in, err := hidlwire.ReadArgs[In](data, m.Interface)
		if err != nil {
			return err
		}
		var cleanups cleanups
		defer cleanups.run()
		out, err := f(context.WithValue(ctx, cleanupsKey{}, &cleanups), in)
		if err != nil {
			return writeFailure(reply, err)
		}
		hidlwire.WriteResults(reply, out)
		return nil
	}
	return func(s *service) { s.methods[m.Code] = serve }
}

// writeFailure writes an exception, unless err is a bare status, which it returns.
func writeFailure(reply *libbinder.Parcel, err error) error {
	e, isException := errors.AsType[*libbinder.Exception](err)
	code, isCode := errors.AsType[libbinder.ExceptionCode](err)
	_, isStatus := errors.AsType[libbinder.Status](err)
	switch {
	case isException:
	case isCode:
		e = &libbinder.Exception{Code: code, Message: err.Error()}
	case isStatus:
		return err
	default:
		e = &libbinder.Exception{Code: libbinder.ExIllegalState, Message: err.Error()}
	}
	hidlwire.WriteException(reply, e)
	return nil
}

type cleanupsKey struct{}

type cleanups []func()

func (c *cleanups) run() {
	for _, f := range *c {
		f()
	}
}

// AfterReturn has f called once the results of the call that ctx belongs to have
// been written: to close a file or release a binder that is among them. Only
// the goroutine that serves the call may use it.
func AfterReturn(ctx context.Context, f func()) {
	c, serving := ctx.Value(cleanupsKey{}).(*cleanups)
	if !serving {
		panic("hwbinder: AfterReturn needs the context of a call that is being served")
	}
	*c = append(*c, f)
}
