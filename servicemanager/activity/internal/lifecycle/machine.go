package lifecycle

import (
	"crypto/subtle"
	"errors"
	"fmt"
	"sync"
	"time"

	"go.uber.org/zap"

	"github.com/binderfuse/binderfuse/servicemanager/activity/internal/manifest"
)

// Bounds on what clients can make the machine remember.
const (
	MaxConnections = 3000 // of one client process
	MaxIntents     = 1000 // distinct, in one life of a service
)

var errClosed = errors.New("the activity manager has stopped")

// Machine is the state of every process, service and connection. It is safe
// for concurrent use.
type Machine struct {
	limits manifest.Limits
	launch Launcher
	log    *zap.Logger

	mu          sync.Mutex
	processes   []*process
	services    map[*manifest.Service]*service
	connections map[Client]*connection
	perPID      map[int]int // counts connections
	lastStep    StepID
	closed      bool
}

// New returns a machine in which nothing runs.
func New(declared *manifest.Manifest, launch Launcher, log *zap.Logger) *Machine {
	m := &Machine{
		limits: declared.Limits, launch: launch, log: log,
		services:    map[*manifest.Service]*service{},
		connections: map[Client]*connection{},
		perPID:      map[int]int{},
	}
	processes := map[*manifest.Process]*process{}
	for _, spec := range declared.Processes {
		processes[spec] = &process{m: m, spec: spec, state: stopped, log: log.With(zap.String("process", spec.Name))}
		m.processes = append(m.processes, processes[spec])
	}
	for _, spec := range declared.Services {
		p := processes[spec.Process]
		m.services[spec] = &service{spec: spec, process: p}
		p.services = append(p.services, m.services[spec])
	}
	return m
}

// Bind adds a connection, which lasts until it is unbound, its client dies, or
// it has been told that it died.
func (m *Machine) Bind(request Request) error {
	m.mu.Lock()
	defer m.mu.Unlock()
	s := m.services[request.Service]
	switch {
	case m.closed:
		return errClosed
	case m.connections[request.Client] != nil:
		return errors.New("the connection is bound already")
	case m.perPID[request.PID] >= MaxConnections:
		return fmt.Errorf("the process has %d bindings, which is the limit: close some", MaxConnections)
	}
	d, err := s.demandFor(request.Intent)
	if err != nil {
		return err
	}
	c := &connection{m: m, client: request.Client, pid: request.PID, uid: request.UID, autoCreate: request.AutoCreate}
	c.unwatch, err = c.client.Watch(func() { m.Unbind(c.client) })
	if err != nil {
		return err
	}
	m.connections[c.client] = c
	m.perPID[c.pid]++
	s.add(c, d)
	c.inform()
	s.process.settle()
	return nil
}

// Unbind removes a connection, if it is there. It is told nothing more.
func (m *Machine) Unbind(client Client) {
	m.mu.Lock()
	defer m.mu.Unlock()
	c := m.connections[client]
	if c == nil {
		return
	}
	c.forget()
	if d := c.demand; d != nil {
		d.service.remove(c)
		d.service.process.settle()
	}
}

// Attach accepts a host for the process that was launched with the token.
func (m *Machine) Attach(token string, host Host) error {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.processOf(host) != nil {
		return errors.New("the host has attached already")
	}
	for _, p := range m.processes {
		if p.state == starting && subtle.ConstantTimeCompare([]byte(token), []byte(p.token)) == 1 {
			return p.attach(host)
		}
	}
	return errors.New("only a process that the activity manager has just started may attach, and only once")
}

// Finish ends a step. It takes the result's binder over, whatever it returns.
func (m *Machine) Finish(host Host, id StepID, result Result) error {
	m.mu.Lock()
	defer m.mu.Unlock()
	if p := m.processOf(host); p != nil {
		for _, s := range p.services {
			if s.step != nil && s.step.ID == id {
				s.finish(result)
				p.settle()
				return nil
			}
		}
	}
	release(result.Binder)
	return fmt.Errorf("the host is not at step %d", id)
}

// Close kills every process, and ends every connection.
func (m *Machine) Close() {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.closed = true
	for _, p := range m.processes {
		p.loseHost()
		if p.child != nil {
			p.child.Kill()
		}
		p.child = nil
		p.enter(stopped)
		for _, s := range p.services {
			s.fail(s.connections(), errClosed)
		}
	}
	for _, c := range m.connections {
		c.forget()
	}
}

func (m *Machine) processOf(host Host) *process {
	for _, p := range m.processes {
		if p.host == host {
			return p
		}
	}
	return nil
}

func release(b Binder) {
	if b != nil {
		b.Release()
	}
}

// alarm is a timer that rings under the machine's lock, and never once stopped.
type alarm struct{ timer *time.Timer }

func (a *alarm) set(m *Machine, after time.Duration, ring func()) {
	a.stop()
	var timer *time.Timer
	timer = time.AfterFunc(after, func() {
		m.mu.Lock()
		defer m.mu.Unlock()
		if a.timer == timer {
			a.timer = nil
			ring()
		}
	})
	a.timer = timer
}

func (a *alarm) isSet() bool { return a.timer != nil }

func (a *alarm) stop() {
	if a.timer != nil {
		a.timer.Stop()
		a.timer = nil
	}
}
