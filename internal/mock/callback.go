package mock

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"time"

	"go.uber.org/zap"

	"github.com/binderfuse/binderfuse/internal/aidl"
	"github.com/binderfuse/binderfuse/internal/aidl/dynamic"
	"github.com/binderfuse/binderfuse/libbinder"
)

// A callback is a call that a rule makes to a binder that a mock was given.
type callback struct {
	place place
	// The target is at path in the arguments of the call that the rule answers,
	// unless kept has it from an earlier call.
	path []string
	kept *keptBinder

	iface  *aidl.Decl
	method *aidl.Method
	args   dynamic.Value

	deferred bool // the reply does not wait for it
	after    time.Duration
}

// keptBinder holds the binder that a method was last given at a path in its arguments.
type keptBinder struct {
	method *aidl.Method
	path   []string

	mu     sync.Mutex
	binder libbinder.Binder
}

func (k *keptBinder) update(q *request) {
	if q.method != k.method {
		return
	}
	given := retained(q.binderAt(k.path))
	k.mu.Lock()
	defer k.mu.Unlock()
	if k.binder != nil {
		k.binder.Release()
	}
	k.binder = given
}

// retained returns b with a reference for the caller, or nil.
func retained(b libbinder.Binder) libbinder.Binder {
	if b == nil || b.Retain() != nil {
		return nil
	}
	return b
}

// target returns the binder to call with a reference for the caller, or nil.
func (c *callback) target(q *request) libbinder.Binder {
	if c.kept == nil {
		return retained(q.binderAt(c.path))
	}
	c.kept.mu.Lock()
	defer c.kept.mu.Unlock()
	return retained(c.kept.binder)
}

// callBack makes a rule's calls in their order. Those that are not deferred come
// from the handler's thread, so they reach even a caller that has no other.
func (o *object) callBack(ctx context.Context, callbacks []*callback, q *request) {
	var later []func(start time.Time)
	for _, c := range callbacks {
		target := c.target(q)
		switch {
		case target == nil:
			o.warnOnce(fmt.Sprintf("%s: no binder was given to call %s on", c.place, c.method.Name))
		case c.deferred:
			later = append(later, func(start time.Time) {
				defer target.Release()
				if o.sleep(o.running, c.after-time.Since(start)) {
					o.call(o.running, c, target)
				}
			})
		default:
			o.call(ctx, c, target)
			target.Release()
		}
	}
	if len(later) > 0 {
		go func(start time.Time) {
			for _, call := range later {
				call(start)
			}
		}(time.Now())
	}
}

func (o *object) call(ctx context.Context, c *callback, target libbinder.Binder) {
	data := libbinder.NewRequest(target, c.iface.Descriptor)
	defer data.Release()
	err := o.encoder(ctx, nil).Request(data, c.method, c.args)
	if err == nil {
		var reply *libbinder.Parcel
		reply, err = libbinder.Call(ctx, target, libbinder.Code(c.method.Code), data, dynamic.CallFlags(c.iface, c.method))
		reply.Release()
	}
	// A client that ends before it has heard everything has made no mistake.
	if err != nil && ctx.Err() == nil && !errors.Is(err, libbinder.ErrDeadObject) {
		o.warnOnce(fmt.Sprintf("%s: the call to %s failed", c.place, c.method.Name), zap.Error(err))
	}
}

// readCallbacks reads a rule's "call", which is one callback or a list of them.
func (o *object) readCallbacks(f *fields, answered *aidl.Method) (callbacks []*callback) {
	n := f.get("call")
	if n == nil {
		return nil
	}
	items := []*node{n}
	if n.kind == list {
		items = n.items
	}
	for _, item := range items {
		c, err := o.readCallback(item, answered)
		f.fail(err)
		callbacks = append(callbacks, c)
	}
	return callbacks
}

func (o *object) readCallback(n *node, answered *aidl.Method) (*callback, error) {
	f := fieldsOf(n, "a call", "to", "from", "interface", "method", "args", "after")
	f.require("to", "method")
	c := &callback{
		place: n.place, path: strings.Split(f.text("to"), "."), args: []dynamic.Value{},
		deferred: f.has("after"), after: f.duration("after"),
	}
	given := answered
	if f.has("from") {
		c.kept = o.readFrom(f, c.path)
	}
	if f.err != nil {
		return nil, f.err
	}
	if c.kept != nil {
		given = c.kept.method
	}
	c.iface = o.readTargetInterface(f, given, c.path)
	if c.iface == nil {
		return nil, f.err
	}
	c.method = readMethod(f, c.iface)
	if c.method == nil {
		return nil, f.err
	}
	if args := f.get("args"); args != nil {
		n, c.args = args, args.value()
	}
	var trial libbinder.Parcel
	defer trial.Release()
	return c, n.blame(o.trialEncoder().Request(&trial, c.method, c.args))
}

// readFrom has an object keep the binder that "from" names, which is METHOD, or
// NAME.METHOD for another object's.
func (o *object) readFrom(f *fields, path []string) *keptBinder {
	owner, method := o, f.text("from")
	if dot := strings.LastIndexByte(method, '.'); dot >= 0 {
		owner, method = o.byName[method[:dot]], method[dot+1:]
	}
	if owner == nil || owner.iface == nil || owner.iface.MethodByName(method) == nil {
		f.want("from", "a method of this object, or NAME.METHOD for one of another")
		return nil
	}
	kept := &keptBinder{method: owner.iface.MethodByName(method), path: path}
	owner.kept = append(owner.kept, kept)
	return kept
}

// readTargetInterface returns the interface of the binder at a path in m's
// arguments, or nil after a mistake.
func (o *object) readTargetInterface(f *fields, m *aidl.Method, path []string) *aidl.Decl {
	switch t := typeAt(m, path); {
	case t == nil || t.Kind != aidl.Interface && t.Kind != aidl.Binder:
		f.failf("to", "to: %.60q is no binder among the arguments of %s", f.text("to"), m)
	case f.has("interface"):
		iface, err := FindInterface(o.set, f.text("interface"))
		if err != nil {
			f.failf("interface", "%v", err)
		}
		return iface
	case t.Kind == aidl.Binder:
		f.failf("to", `the AIDL does not say which interface %s has; give "interface"`, f.text("to"))
	default:
		return t.Decl
	}
	return nil
}

// typeAt returns the type at a path in the arguments that m is sent, or nil.
func typeAt(m *aidl.Method, path []string) *aidl.Type {
	i := slices.IndexFunc(m.Args, func(arg *aidl.Arg) bool { return arg.Name == path[0] && arg.Direction&aidl.In != 0 })
	if i < 0 {
		return nil
	}
	slot := dynamic.Slot{Type: m.Args[i].Type}
	for _, step := range path[1:] {
		inner, ok := slot.Inside(step)
		if !ok {
			return nil
		}
		slot = inner
	}
	return slot.Type
}
