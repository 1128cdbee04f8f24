package lifecycle

import (
	"fmt"
	"slices"
	"unique"

	"go.uber.org/zap"

	"github.com/binderfuse/binderfuse/servicemanager/activity/internal/manifest"
)

// service is a declared service: what clients want of it, and what its host has.
type service struct {
	spec    *manifest.Service
	process *process

	demands []*demand // oldest first
	holders int       // connections with AutoCreate

	instance *instance // from the start of Create to the end of Destroy
	step     *step
	deadline alarm // of the step
}

type intentKey = unique.Handle[string]

// demand is the connections that share an intent. It has at least one.
type demand struct {
	service     *service
	key         intentKey
	intent      Intent
	connections []*connection
	binding     *binding // in the instance, unless that is doomed
}

// instance is one life of a service in its host.
type instance struct {
	bindings []*binding
	// doomed is set when the last holder leaves. One that comes later gets a
	// new instance, so what the service sees does not depend on its speed.
	doomed bool
}

// binding is what an instance has made of an intent.
type binding struct {
	key       intentKey
	intent    Intent
	published bool
	binder    Binder
	bound     bool // the host believes that there are clients
	vacated   bool // and the last of them has left
	rebind    bool // the host wants to hear of the next
}

type step struct {
	Step
	binding *binding
}

func (s *service) wanted() bool { return s.holders > 0 }

func (s *service) connections() (all []*connection) {
	for _, d := range s.demands {
		all = append(all, d.connections...)
	}
	return all
}

// demandFor returns the intent's demand, or a new one for add.
func (s *service) demandFor(intent Intent) (*demand, error) {
	fresh := &demand{service: s, key: unique.Make(intent.String()), intent: intent}
	distinct := 0
	for _, d := range s.demands {
		if d.key == fresh.key {
			return d, nil
		}
		if d.binding == nil {
			distinct++
		}
	}
	if in := s.instance; in != nil && !in.doomed {
		if i := slices.IndexFunc(in.bindings, func(b *binding) bool { return b.key == fresh.key }); i >= 0 {
			fresh.binding = in.bindings[i]
			return fresh, nil
		}
		distinct += len(in.bindings)
	}
	if distinct >= MaxIntents {
		return nil, fmt.Errorf("%s has had %d distinct intents, which is the limit", s.spec.Component, MaxIntents)
	}
	return fresh, nil
}

func (s *service) add(c *connection, d *demand) {
	if len(d.connections) == 0 {
		s.demands = append(s.demands, d)
	}
	c.demand, d.connections = d, append(d.connections, c)
	if c.autoCreate {
		s.holders++
	}
}

func (s *service) remove(c *connection) {
	d := c.demand
	c.demand, d.connections = nil, without(d.connections, c)
	if len(d.connections) == 0 {
		s.demands = without(s.demands, d)
		if b := d.binding; b != nil {
			b.vacated = b.bound
		}
	}
	if !c.autoCreate {
		return
	}
	s.holders--
	if s.holders == 0 && s.instance != nil {
		s.instance.doomed = true
		s.disconnect()
	}
}

func without[T comparable](list []T, item T) []T {
	return slices.DeleteFunc(list, func(other T) bool { return other == item })
}

// disconnect takes the instance's binders away from the clients.
func (s *service) disconnect() {
	for _, d := range s.demands {
		d.binding = nil
		d.inform()
	}
}

func (d *demand) inform() {
	for _, c := range d.connections {
		c.inform()
	}
}

// reset forgets the instance.
func (s *service) reset() {
	s.disconnect()
	if s.instance != nil {
		for _, b := range s.instance.bindings {
			release(b.binder)
		}
	}
	s.instance, s.step = nil, nil
	s.deadline.stop()
}

// fail ends connections for good.
func (s *service) fail(connections []*connection, cause error) {
	if len(connections) > 0 && !s.process.m.closed {
		s.process.log.Warn("giving up on bindings", zap.String("service", s.spec.Component), zap.Error(cause))
	}
	for _, c := range slices.Clone(connections) {
		s.remove(c)
		c.cause = cause
		c.inform()
	}
}

// advance gives the running host its next step, if it is free and there is one.
func (s *service) advance() {
	in := s.instance
	if s.step != nil || in == nil && !s.wanted() {
		return
	}
	if in == nil {
		s.instance = new(instance)
		s.perform(Create, nil)
		return
	}
	for _, b := range in.bindings {
		if b.bound && (b.vacated || in.doomed) {
			b.bound, b.vacated = false, false
			s.perform(Unbind, b)
			return
		}
	}
	if in.doomed {
		s.perform(Destroy, nil)
		return
	}
	for _, d := range s.demands {
		switch b := d.binding; {
		case b == nil:
			d.binding = &binding{key: d.key, intent: d.intent, bound: true}
			in.bindings = append(in.bindings, d.binding)
			s.perform(Bind, d.binding)
			return
		case b.rebind:
			b.bound, b.rebind = true, false
			s.perform(Rebind, b)
			return
		}
	}
}

func (s *service) perform(kind StepKind, b *binding) {
	p := s.process
	p.m.lastStep++
	s.step = &step{Step{ID: p.m.lastStep, Kind: kind, Component: s.spec.Component}, b}
	if b != nil {
		s.step.Intent = b.intent
	}
	s.deadline.set(p.m, p.m.limits.StepTimeout, s.timeOut)
	if err := p.host.Perform(s.step.Step); err != nil {
		// Either the host's death is on its way here, or the step times out.
		p.log.Debug("a step did not reach its host", zap.Error(err))
	}
}

// timeOut kills the host. Only the clients of the stuck instance lose their
// bindings: to the others, it is a death like any other.
func (s *service) timeOut() {
	p := s.process
	cause := fmt.Errorf("%s of %s did not return within %v", s.step.Kind, s.spec.Component, p.m.limits.StepTimeout)
	doomed := s.instance.doomed
	p.kill()
	if doomed {
		p.log.Warn("killed a host", zap.Error(cause))
	} else {
		s.fail(s.connections(), cause)
	}
}

func (s *service) finish(result Result) {
	done := s.step
	s.step = nil
	s.deadline.stop()
	if done.Kind == Bind && result.Err == nil {
		done.binding.published, done.binding.binder = true, result.Binder
		if d := s.demandOf(done.binding); d != nil {
			d.inform()
		}
		return
	}
	release(result.Binder)
	switch {
	case done.Kind == Unbind:
		done.binding.rebind = result.Rebind
	case done.Kind == Destroy:
		s.reset()
	case done.Kind == Bind:
		s.instance.bindings = without(s.instance.bindings, done.binding)
		if d := s.demandOf(done.binding); d != nil {
			s.fail(d.connections, done.failure(result.Err))
		}
	case done.Kind == Create && result.Err != nil:
		doomed := s.instance.doomed
		s.reset()
		if !doomed {
			s.fail(s.connections(), done.failure(result.Err))
		}
	}
}

func (s *step) failure(cause error) error {
	return fmt.Errorf("%s of %s failed: %w", s.Kind, s.Component, cause)
}

func (s *service) demandOf(b *binding) *demand {
	for _, d := range s.demands {
		if d.binding == b {
			return d
		}
	}
	return nil
}
