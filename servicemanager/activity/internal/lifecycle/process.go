package lifecycle

import (
	"crypto/rand"
	"errors"
	"fmt"
	"slices"
	"time"

	"go.uber.org/zap"

	"github.com/binderfuse/binderfuse/servicemanager/activity/internal/manifest"
)

// maxRestartDelay is where the delay stops doubling.
const maxRestartDelay = 30 * time.Second

type processState string

const (
	stopped    processState = "stopped"
	starting   processState = "starting"   // launched, and yet to attach
	running    processState = "running"    // attached
	exiting    processState = "exiting"    // idle, and asked to end
	dying      processState = "dying"      // killed, and yet to end
	restarting processState = "restarting" // sitting out the back-off
)

// process is a declared process through all its lives. The next life begins
// only when the last has ended, so two never compete for what they own.
type process struct {
	m        *Machine
	spec     *manifest.Process
	services []*service
	log      *zap.Logger

	state    processState
	alarm    alarm // belongs to the state
	restarts int   // in the current series
	lastExit error

	child    Child
	token    string
	host     Host
	unwatch  func()
	attached time.Time
}

func (p *process) enter(state processState) {
	p.state = state
	p.alarm.stop()
}

func (p *process) wanted() bool { return slices.ContainsFunc(p.services, (*service).wanted) }

// settle does whatever is due. Every event ends in it.
func (p *process) settle() {
	switch {
	case p.state == stopped && p.wanted():
		p.start()
	case p.state == stopped:
		p.restarts = 0
	case p.state == running:
		idle := true
		for _, s := range p.services {
			s.advance()
			idle = idle && s.instance == nil
		}
		if !idle {
			p.alarm.stop()
		} else if !p.alarm.isSet() {
			p.alarm.set(p.m, p.m.limits.IdleTimeout, p.retire)
		}
	}
}

func (p *process) start() {
	p.enter(starting)
	p.log.Debug("starting a host")
	token := rand.Text()
	p.token, p.attached = token, time.Time{}
	p.child = p.m.launch(p.spec, token, p.inThisLife(p.exited))
	p.alarm.set(p.m, p.m.limits.StepTimeout, func() {
		p.kill()
		p.giveUp(fmt.Errorf("the process %s did not attach within %v", p.spec.Name, p.m.limits.StepTimeout))
	})
}

// inThisLife makes an event safe to deliver from outside, however late.
func (p *process) inThisLife(event func(error)) func(error) {
	token := p.token
	return func(cause error) {
		p.m.mu.Lock()
		defer p.m.mu.Unlock()
		if p.child != nil && p.token == token {
			event(cause)
		}
	}
}

func (p *process) attach(host Host) (err error) {
	died := p.inThisLife(func(error) {
		if p.state == running {
			p.kill() // Something of it may linger, such as the script that ran it.
		}
	})
	p.unwatch, err = host.Watch(func() { died(nil) })
	if err != nil {
		return err
	}
	p.host, p.attached = host, time.Now()
	p.enter(running)
	p.settle()
	return nil
}

// retire asks an idle host to end.
func (p *process) retire() {
	p.log.Debug("ending an idle host")
	_ = p.host.Exit() // If it does not hear, it is killed.
	p.loseHost()
	p.enter(exiting)
	p.alarm.set(p.m, p.m.limits.StepTimeout, p.kill)
}

func (p *process) kill() {
	p.loseHost()
	p.child.Kill()
	p.enter(dying)
	p.alarm.set(p.m, p.m.limits.StepTimeout, func() { p.exited(errors.New("killed, but still there")) })
}

// loseHost disconnects the clients, and forgets all that the host had.
func (p *process) loseHost() {
	if p.host == nil {
		return
	}
	p.unwatch()
	p.host, p.unwatch = nil, nil
	for _, s := range p.services {
		s.reset()
	}
}

func (p *process) exited(cause error) {
	retired := p.state == exiting
	if retired || !p.attached.IsZero() && time.Since(p.attached) >= p.m.limits.StableAfter {
		p.restarts = 0
	}
	p.loseHost()
	p.child, p.lastExit = nil, cause
	p.enter(stopped)
	switch {
	case retired || !p.wanted():
		p.log.Debug("a host ended", zap.Error(cause))
	case errors.Is(cause, ErrCannotStart):
		p.giveUp(fmt.Errorf("the process %s %w", p.spec.Name, cause))
	case p.restarts >= p.m.limits.MaxRestarts:
		p.giveUp(fmt.Errorf("the process %s keeps dying (%w), and has had its %d restarts", p.spec.Name, cause, p.restarts))
	default:
		p.backOff()
	}
	p.settle()
}

func (p *process) backOff() {
	delay := p.m.limits.RestartDelay
	for range p.restarts {
		if delay < maxRestartDelay {
			delay = min(2*delay, maxRestartDelay)
		}
	}
	p.restarts++
	p.log.Info("a host died", zap.Error(p.lastExit), zap.Duration("restart_in", delay))
	p.enter(restarting)
	p.alarm.set(p.m, delay, func() {
		p.enter(stopped)
		p.settle()
	})
}

// giveUp ends the connections to every service that the process should be running.
func (p *process) giveUp(cause error) {
	for _, s := range p.services {
		if s.wanted() {
			s.fail(s.connections(), cause)
		}
	}
}
