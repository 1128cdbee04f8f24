package lifecycle

import (
	"errors"
	"fmt"
	"slices"
	"testing/synctest"
	"time"

	"go.uber.org/zap"

	"github.com/binderfuse/binderfuse/servicemanager/activity/internal/manifest"
)

// reporter is what testing.T and rapid.T share.
type reporter interface {
	Helper()
	Errorf(format string, args ...any)
	Fatalf(format string, args ...any)
}

// world stands in for processes and binder, and holds the machine to the rules
// that a host and a client may rely on. It must be used in a synctest bubble.
// Services A and B share the process "shared", and C has "own".
type world struct {
	t        reporter
	m        *Machine
	declared *manifest.Manifest
	hosts    []*fakeHost
	clients  []*fakeClient
	binders  []*fakeBinder
	// faults are kept until check, as the machine's timers may be the finders.
	faults []string
}

func newWorld(t reporter) *world {
	shared, own := &manifest.Process{Name: "shared"}, &manifest.Process{Name: "own"}
	w := &world{t: t, declared: &manifest.Manifest{
		Limits:    manifest.DefaultLimits,
		Processes: []*manifest.Process{shared, own},
		Services:  []*manifest.Service{{Component: "A", Process: shared}, {Component: "B", Process: shared}, {Component: "C", Process: own}},
	}}
	w.m = New(w.declared, w.launch, zap.NewNop())
	return w
}

func (w *world) require(ok bool, format string, args ...any) {
	if !ok {
		w.faults = append(w.faults, fmt.Sprintf(format, args...))
	}
}

func (w *world) check() {
	w.t.Helper()
	if len(w.faults) > 0 {
		w.t.Fatalf("%q\n%s", w.faults, w.m.Dump())
	}
}

func (w *world) sleep(d time.Duration) {
	w.m.Dump() // Its lock orders this goroutine's writes before the timers' reads.
	time.Sleep(d)
	synctest.Wait()
}

type fakeIntent string

func (i fakeIntent) String() string { return string(i) }

type fakeBinder struct {
	w        *world
	released bool
}

func (b *fakeBinder) Release() {
	b.w.require(!b.released, "a binder was released twice")
	b.released = true
}

type fakePeer struct {
	w       *world
	watched bool
	died    func() // kept after stop, since a notice can be on its way
}

func (p *fakePeer) Watch(died func()) (func(), error) {
	p.watched, p.died = true, died
	return func() {
		p.w.require(p.watched, "a watch was stopped twice")
		p.watched = false
	}, nil
}

// fakeHost is one life of a process.
type fakeHost struct {
	fakePeer
	spec                               *manifest.Process
	token                              string
	exited                             func(error)
	attached, killed, dismissed, ended bool
	services                           map[string]*fakeService
	steps                              []Step // unanswered
	history                            []string
}

type fakeService struct{ intents map[Intent]*fakeBinding }

type fakeBinding struct {
	binder                   Binder
	published, bound, rebind bool
}

func (w *world) launch(spec *manifest.Process, token string, exited func(error)) Child {
	for _, h := range w.hosts {
		w.require(h.spec != spec || h.ended || h.killed, "%s runs twice", spec.Name)
		w.require(h.token != token, "a token was used twice")
	}
	h := &fakeHost{fakePeer: fakePeer{w: w}, spec: spec, token: token, exited: exited, services: map[string]*fakeService{}}
	w.hosts = append(w.hosts, h)
	return h
}

func (h *fakeHost) PID() int { return 1000 + slices.Index(h.w.hosts, h) }
func (h *fakeHost) Kill()    { h.killed = true }

func (h *fakeHost) Exit() error {
	h.w.require(len(h.services) == 0 && len(h.steps) == 0, "a busy host was dismissed")
	h.dismissed = true
	return nil
}

func (h *fakeHost) Perform(step Step) error {
	require := func(ok bool) { h.w.require(ok, "%+v may not follow %q", step, h.history) }
	require(h.watched && !h.killed && !h.dismissed)
	require(!slices.ContainsFunc(h.steps, func(other Step) bool { return other.Component == step.Component }))
	s := h.services[step.Component]
	require((s == nil) == (step.Kind == Create))
	if s == nil {
		s = &fakeService{intents: map[Intent]*fakeBinding{}}
		h.services[step.Component] = s
	}
	switch b := s.intents[step.Intent]; step.Kind {
	case Bind:
		require(b == nil)
		s.intents[step.Intent] = &fakeBinding{bound: true}
	case Unbind:
		require(b.bound)
		b.bound = false
	case Rebind:
		require(!b.bound && b.rebind)
		b.bound, b.rebind = true, false
	case Destroy:
		for _, b := range s.intents {
			require(!b.bound)
		}
	}
	h.steps, h.history = append(h.steps, step), append(h.history, string(step.Kind)+" "+step.Component)
	return nil
}

func (h *fakeHost) alive() bool { return !h.ended && !h.killed && !h.dismissed }

func (h *fakeHost) attach() {
	expected := h.alive() && !h.attached
	err := h.w.m.Attach(h.token, h)
	h.w.require((err == nil) == expected, "Attach gave %v", err)
	h.attached = h.attached || err == nil
}

// answer finishes the unanswered step at i.
func (h *fakeHost) answer(i int, result Result) {
	step := h.steps[i]
	h.steps = slices.Delete(h.steps, i, i+1)
	switch s := h.services[step.Component]; {
	case step.Kind == Destroy, step.Kind == Create && result.Err != nil:
		delete(h.services, step.Component)
	case step.Kind == Bind && result.Err != nil:
		delete(s.intents, step.Intent)
	case step.Kind == Bind:
		s.intents[step.Intent].published, s.intents[step.Intent].binder = true, result.Binder
	case step.Kind == Unbind:
		s.intents[step.Intent].rebind = result.Rebind
	}
	expected := h.alive()
	err := h.w.m.Finish(h, step.ID, result)
	h.w.require((err == nil) == expected, "Finish gave %v", err)
}

func (h *fakeHost) end(cause error) {
	h.ended = true
	h.exited(cause)
}

func (w *world) newBinder() Binder {
	w.binders = append(w.binders, &fakeBinder{w: w})
	return w.binders[len(w.binders)-1]
}

var errCrash = errors.New("signal: killed")

// behave lets every host do at once all that it should.
func (w *world) behave() {
	for i := 0; i < len(w.hosts); i++ {
		h := w.hosts[i]
		if h.alive() && !h.attached {
			h.attach()
		}
		for h.alive() && len(h.steps) > 0 {
			h.answer(0, Result{Binder: w.newBinder()})
		}
		if !h.alive() && !h.ended {
			h.end(errCrash)
		}
	}
}

func (w *world) lastHost() *fakeHost { return w.hosts[len(w.hosts)-1] }

type fakeClient struct {
	fakePeer
	request   Request
	full      bool // its buffer, so that nothing reaches it
	unbound   bool
	connected bool
	binder    Binder
	cause     error
	history   []string
}

func (w *world) tryBind(service int, intent string, autoCreate bool) (*fakeClient, error) {
	c := &fakeClient{fakePeer: fakePeer{w: w}}
	c.request = Request{Client: c, PID: 7, UID: 8, Service: w.declared.Services[service], Intent: fakeIntent(intent), AutoCreate: autoCreate}
	err := w.m.Bind(c.request)
	if err == nil {
		w.clients = append(w.clients, c)
	}
	return c, err
}

func (w *world) bind(service int, intent string, autoCreate bool) *fakeClient {
	c, err := w.tryBind(service, intent, autoCreate)
	w.require(err == nil, "Bind gave %v", err)
	return c
}

func (c *fakeClient) unbind() {
	c.unbound = true
	c.w.m.Unbind(c)
}

func (c *fakeClient) live() bool { return !c.unbound && c.cause == nil }

func (c *fakeClient) hear(what string, allowed bool, note func()) error {
	c.w.require(allowed && c.watched && c.live(), "%s may not follow %q", what, c.history)
	if c.full {
		return errors.New("no room")
	}
	c.history = append(c.history, what)
	note()
	return nil
}

func (c *fakeClient) Connected(binder Binder) error {
	b := c.binding()
	c.w.require(b != nil && b.published && b.binder == binder, "a client was given what its intent did not publish")
	if fake, ok := binder.(*fakeBinder); ok {
		c.w.require(!fake.released, "a client was given a released binder")
	}
	return c.hear("connected", !c.connected, func() { c.connected, c.binder = true, binder })
}

func (c *fakeClient) Disconnected() error {
	return c.hear("disconnected", c.connected, func() { c.connected, c.binder = false, nil })
}

func (c *fakeClient) Died(cause error) error {
	return c.hear("died", !c.connected, func() { c.cause = cause })
}

// service returns what a living host has of a component, or nil.
func (w *world) service(component string) *fakeService {
	for _, h := range w.hosts {
		if s := h.services[component]; s != nil && h.alive() {
			return s
		}
	}
	return nil
}

func (c *fakeClient) binding() *fakeBinding {
	if s := c.w.service(c.request.Service.Component); s != nil {
		return s.intents[c.request.Intent]
	}
	return nil
}
