package mock

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"sync"
	"time"

	"go.uber.org/zap"

	"github.com/binderfuse/binderfuse/internal/aidl"
	"github.com/binderfuse/binderfuse/internal/aidl/dynamic"
	"github.com/binderfuse/binderfuse/libbinder"
)

// identity is what an object says of itself.
type identity struct {
	descriptor string
	iface      *aidl.Decl // nil for an object that has no AIDL
	version    int32
	hash       string
	stability  libbinder.Stability
}

func identityOf(iface *aidl.Decl) identity {
	id := identity{descriptor: iface.Descriptor, iface: iface, version: iface.File.Version, hash: iface.File.Hash}
	if iface.VINTF() {
		id.stability = libbinder.StabilityVINTF
	}
	return id
}

// An object is one mocked binder. A service is an object that is registered.
type object struct {
	*Mocks
	identity
	name      string
	place     place
	dir       string // which its rules' paths start from
	isService bool
	binder    *libbinder.Object
	rules     []*rule
	kept      []*keptBinder // what its callers give it, and rules call later
	heard     func(Call)    // may be nil
	drained   chan struct{}

	mu      sync.Mutex
	history history
	warned  map[string]bool
}

func (m *Mocks) newObject(name string, id identity) *object {
	o := &object{Mocks: m, identity: id, name: name, drained: make(chan struct{}, 1), warned: map[string]bool{}}
	o.binder = libbinder.NewObject(id.descriptor, o, libbinder.WithStability(id.stability))
	return o
}

// OnTransact implements [libbinder.Handler].
func (o *object) OnTransact(ctx context.Context, code libbinder.Code, data, reply *libbinder.Parcel) error {
	if code > libbinder.LastCall {
		return o.serveDrain(code, reply)
	}
	q, err := o.readRequest(code, data)
	if err != nil {
		o.warnOnce(label(nil, code)+": refused a call", zap.Error(err))
		return err
	}
	defer q.release()
	if o.heard != nil {
		call := Call{Code: code, Data: q.data}
		if q.refusal == nil {
			call.Method, call.Args = q.method.Name, q.text
		}
		o.heard(call)
	}
	r := o.choose(q)
	switch {
	case o.heard != nil && o.iface == nil:
		r = new(rule) // All that can be said without AIDL is that nothing was thrown.
	case r == nil && q.refusal != nil:
		o.warnOnce(label(q.method, code)+": refused a call", zap.Error(q.refusal))
		return q.refusal
	case r == nil:
		r = o.defaultRule(q)
	}
	return o.answer(ctx, r, q, reply)
}

// choose returns the rule that answers, or nil, and counts the call.
func (o *object) choose(q *request) (chosen *rule) {
	o.mu.Lock()
	defer o.mu.Unlock()
	for _, r := range o.rules {
		if r.matches(q) {
			chosen = r
			r.answered++
			break
		}
	}
	o.history.add(o.describeCall(q, chosen))
	return chosen
}

// defaultRule answers a call that no rule has matched.
func (o *object) defaultRule(q *request) *rule {
	r := &rule{method: q.method}
	switch q.method {
	case aidl.GetVersion:
		r.results = map[string]dynamic.Value{dynamic.ReturnKey: json.Number(fmt.Sprint(cmp.Or(o.version, 1)))}
	case aidl.GetHash:
		r.results = map[string]dynamic.Value{dynamic.ReturnKey: cmp.Or(o.hash, "notfrozen")} // as Android's build has it
	default:
		o.warnOnce(q.method.Name+": no rule matches, so it gets the default answer", argumentsField(o.showArguments(q)))
	}
	return r
}

// argumentsField spares JSON a second round of quoting.
func argumentsField(text string) zap.Field {
	if json.Valid([]byte(text)) {
		return zap.Reflect("args", json.RawMessage(text))
	}
	return zap.String("args", text)
}

func (o *object) answer(ctx context.Context, r *rule, q *request, reply *libbinder.Parcel) error {
	if r.failure == nil {
		for _, kept := range o.kept {
			kept.update(q)
		}
	}
	o.sleep(ctx, r.wait)
	o.callBack(ctx, r.callbacks, q)
	switch {
	case r.failure != nil:
		return r.failure
	case r.reply != nil:
		reply.WriteRaw(r.reply)
		return nil
	case r.method == nil: // a rule by code that gives no bytes
		reply.WriteNoException()
		return nil
	case r.method.Oneway:
		return nil
	}
	if err := o.encoder(ctx, q).Reply(reply, r.method, r.results, q.args); err != nil {
		o.warnOnce(r.method.Name+": cannot answer", zap.Error(err))
		return libbinder.Throw(libbinder.ExIllegalState, "the mock cannot answer %s: %v", r.method.Name, err)
	}
	return nil
}

// sleep reports false if it was cut short, because ctx ended or the mocks have.
func (m *Mocks) sleep(ctx context.Context, d time.Duration) bool {
	if d <= 0 {
		return true
	}
	select {
	case <-time.After(d):
		return true
	case <-ctx.Done():
	case <-m.running.Done():
	}
	return false
}

// maxWarnings bounds the messages of one object, since callers choose the codes.
const maxWarnings = 1000

// warnOnce logs a message unless the object has done so before.
func (o *object) warnOnce(message string, fields ...zap.Field) {
	o.mu.Lock()
	isNew := !o.warned[message] && len(o.warned) < maxWarnings
	if isNew {
		o.warned[message] = true
	}
	o.mu.Unlock()
	if isNew {
		o.log.Warn(o.name+": "+message, fields...)
	}
}
