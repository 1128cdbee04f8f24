package bind

import (
	"fmt"
	"os"
	"path/filepath"
	"syscall"
	"testing"

	"github.com/binderfuse/binderfuse/libbinder"
	"github.com/binderfuse/binderfuse/servicemanager/activity"
)

func (c *client) diesOf(want string) {
	c.s.Helper()
	cause := c.hears(bindingDied).cause
	c.s.is(cause, activity.ErrBindingDied)
	c.s.contains(cause, want)
	_, err := c.Service(c.s.ctx)
	c.s.is(err, cause)
	c.unbind()
}

func TestClientDeathUnbinds(t *testing.T) {
	play(t, twoServices, nil, func(s *stage) {
		client, outcome := s.startClient("A")
		s.equal(outcome, "<nil>")
		s.hostSays("start", "OnCreate A", "OnBind A")
		s.kill(client)
		s.hostSays("OnUnbind A", "OnDestroy A")
	})
}

func TestHostDeathReconnects(t *testing.T) {
	play(t, twoServices, nil, func(s *stage) {
		c, host := s.connect("x")
		old := c.last.service
		s.kill(host)
		c.hears(disconnected)
		host = s.hostSays("start", "OnCreate A", "OnBind A x")
		c.hears(connected)
		s.equal(c.ask("pids"), fmt.Sprint(os.Getpid(), host))
		s.is(libbinder.Ping(s.ctx, old), libbinder.ErrDeadObject)
	})
}

func TestRestartWaitsForTheBackOff(t *testing.T) {
	play(t, twoServices, []limit{{"restart_delay", `"1h"`}}, func(s *stage) {
		c, host := s.connect("")
		s.kill(host)
		c.hears(disconnected)
		s.awaitDump(`test: restarting, restart 1 of 4, last ended with "signal: killed"`)
	})
}

func TestHostThatKeepsDying(t *testing.T) {
	play(t, twoServices, []limit{{"max_restarts", "2"}}, func(s *stage) {
		c := s.bind("A", "")
		s.hold("start").answer(crash)
		s.hostSays("start")
		s.hold("OnCreate A").answer(crash)
		s.hostSays("start", "OnCreate A")
		s.hold("OnBind A").answer(crash)
		c.diesOf("the process test keeps dying (exit status 3), and has had its 2 restarts")
		s.connect("")
	})
}

func TestHostThatNeverAttaches(t *testing.T) {
	const services = "[[service]]\ncomponent = 'test/.A'\ncommand = ['sleep', '3600']"
	play(t, services, []limit{{"step_timeout", `"200ms"`}}, func(s *stage) {
		s.bind("A", "").diesOf("the process test did not attach within 200ms")
		s.awaitDump(`test: stopped, last ended with "signal: killed"`)
	})
}

func TestStepThatNeverFinishes(t *testing.T) {
	// The steps before it must fit in the limit too, on a loaded machine.
	play(t, twoServices, []limit{{"step_timeout", `"5s"`}}, func(s *stage) {
		other, host := s.connect("")
		ended := s.watchEnd(host)
		stuck := s.bind("B", "")
		s.hostSays("OnCreate B")
		s.hold("OnBind B")
		stuck.diesOf("OnBind of test/.B did not return within 5s")
		ended()
		s.hostSays("start", "OnCreate A", "OnBind A")
		other.hears(disconnected, connected)
	})
}

func TestServiceErrors(t *testing.T) {
	const more = `
[[service]]
component = "test/.Forgotten"
[[service]]
component = "missing/.A"
command = ["./nothing"]
`
	play(t, twoServices+more, nil, func(s *stage) {
		good, _ := s.connect("")
		c := s.bind("B", "")
		s.hold("OnCreate B").answer(fail)
		c.diesOf(`OnCreate of test/.B failed: no\x1bdisk`)
		c = s.bind("A", "bad")
		s.hold("OnBind A bad").answer(fail)
		c.diesOf("OnBind of test/.A failed: not that")
		s.bind("Forgotten", "").diesOf("its process does not serve it")
		s.bindIntent(activity.Intent{Component: "missing/.A"}, activity.BindAutoCreate).
			diesOf(filepath.Join(s.dir, "nothing") + ": no such file or directory")
		good.unbind()
		s.hostSays("OnUnbind A", "OnDestroy A")
	})
}

// wrapped has a script start the host, and outlive it.
const wrapped = `
[[service]]
component = "test/.A"
command = ["sh", "-c", "./player host A; sleep 3600"]
`

func TestWrapperEndsWithItsHost(t *testing.T) {
	play(t, wrapped, nil, func(s *stage) {
		c, host := s.connect("")
		script, err := syscall.Getpgid(host)
		s.must(err)
		ended := s.watchEnd(script)
		s.kill(host)
		ended()
		s.hostSays("start", "OnCreate A", "OnBind A")
		c.hears(disconnected, connected)
	})
}

func TestHostsEndWithTheManager(t *testing.T) {
	for name, test := range map[string]struct {
		services string
		signal   syscall.Signal
	}{
		"terminated":         {twoServices, syscall.SIGTERM},
		"killed":             {twoServices, syscall.SIGKILL},
		"terminated wrapped": {wrapped, syscall.SIGTERM},
		"killed wrapped":     {wrapped, syscall.SIGKILL},
	} {
		t.Run(name, func(t *testing.T) {
			play(t, test.services, nil, func(s *stage) {
				c, host := s.connect("")
				ended := s.watchEnd(host)
				s.must(s.manager.Process.Signal(test.signal))
				c.hears(disconnected)
				c.diesOf("activity manager")
				if name == "killed wrapped" { // No signal reaches it, so Serve must notice.
					s.hostSays("end " + activity.ErrNoManager.Error())
				}
				ended()
			})
		})
	}
}
