package lifecycle

import (
	"fmt"
	"strings"
)

// Dump describes processes, services and connections, in the manifest's order.
func (m *Machine) Dump() string {
	m.mu.Lock()
	defer m.mu.Unlock()
	var processes, services, connections strings.Builder
	for _, p := range m.processes {
		fmt.Fprintf(&processes, "  %s: %s\n", p.spec.Name, p.describe())
		for _, s := range p.services {
			fmt.Fprintf(&services, "  %s in %s: %s\n", s.spec.Component, p.spec.Name, s.describe())
			for _, c := range s.connections() {
				fmt.Fprintf(&connections, "  pid %d uid %d to %s: %s\n", c.pid, c.uid, c.demand.intent, c.describe())
			}
		}
	}
	return "Processes:\n" + processes.String() + "Services:\n" + services.String() + "Connections:\n" + connections.String()
}

func (p *process) describe() string {
	text := string(p.state)
	if p.child != nil && p.child.PID() != 0 {
		text += fmt.Sprint(", pid ", p.child.PID())
	}
	if p.restarts > 0 {
		text += fmt.Sprintf(", restart %d of %d", p.restarts, p.m.limits.MaxRestarts)
	}
	if p.lastExit != nil {
		text += fmt.Sprintf(", last ended with %q", p.lastExit)
	}
	return text
}

func (s *service) describe() string {
	switch {
	case s.step != nil:
		return "in " + string(s.step.Kind)
	case s.instance != nil:
		return "created"
	case s.wanted():
		return "waiting for its process"
	}
	return "not created"
}

func (c *connection) describe() string {
	text := "connected"
	if c.told == nil {
		text = "waiting"
	} else if c.told.binder == nil {
		text = "null binding"
	}
	if c.autoCreate {
		text += ", BIND_AUTO_CREATE"
	}
	return text
}
