// Package aidlrt supports the code that "binderfuse aidl" generates. Programs
// need only [Interface], [CloseAfterReply] and [ErrUnknownFormat]; the rest is
// for generated code, which will compile against every later release.
package aidlrt

import (
	"context"
	"io"
	"sync"

	"github.com/binderfuse/binderfuse/libbinder"
)

// Interface is what every proxy and stub has.
type Interface interface {
	// AsBinder returns the binder behind the interface.
	AsBinder() libbinder.Binder
}

// NewObject returns the binder of a stub. The server answers dumpsys too, if it
// is a [libbinder.Dumper].
func NewObject(descriptor string, stub Interface, server any, serve libbinder.HandlerFunc, options ...libbinder.ObjectOption) *libbinder.Object {
	dumper, _ := server.(libbinder.Dumper)
	return libbinder.NewObject(descriptor, &handler{stub, serve, dumper}, options...)
}

// Stub returns the stub that b was made for, or nil if b is remote or has none.
func Stub(b libbinder.Binder) Interface {
	if object, ok := b.(*libbinder.Object); ok && object != nil {
		if h, ok := object.Handler().(*handler); ok {
			return h.stub
		}
	}
	return nil
}

type handler struct {
	stub   Interface
	serve  libbinder.HandlerFunc
	dumper libbinder.Dumper
}

func (h *handler) OnTransact(ctx context.Context, code libbinder.Code, data, reply *libbinder.Parcel) error {
	c := &call{Context: ctx}
	defer c.finish()
	return h.serve(c, code, data, reply)
}

func (h *handler) Dump(ctx context.Context, w io.Writer, args []string) error {
	if h.dumper == nil {
		return nil
	}
	return h.dumper.Dump(ctx, w, args)
}

// call is the context of one transaction.
type call struct {
	context.Context
	mu       sync.Mutex
	finished bool
	closers  []io.Closer
}

type callKey struct{}

func (c *call) Value(key any) any {
	if key == (callKey{}) {
		return c
	}
	return c.Context.Value(key)
}

func (c *call) finish() {
	c.mu.Lock()
	closers := c.closers
	c.closers, c.finished = nil, true
	c.mu.Unlock()
	for _, closer := range closers {
		closer.Close()
	}
}

// CloseAfterReply lets a server hand over a file that it returns: file is
// closed once the reply holds a duplicate. ctx is the one that the method was
// given. If that belongs to no transaction, because the stub was called
// directly, the caller receives file itself and it stays open.
func CloseAfterReply(ctx context.Context, file io.Closer) {
	c, ok := ctx.Value(callKey{}).(*call)
	if !ok {
		return
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if !c.finished {
		c.closers = append(c.closers, file)
	}
}
