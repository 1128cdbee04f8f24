package bind

import (
	"context"
	"errors"
	"fmt"
	"os"
	"testing"

	"github.com/binderfuse/binderfuse/libbinder"
	"github.com/binderfuse/binderfuse/servicemanager/activity"
)

func (s *stage) is(err, want error) {
	s.Helper()
	if !errors.Is(err, want) {
		s.Fatalf("got %v, want %v", err, want)
	}
}

func TestBindCallUnbind(t *testing.T) {
	play(t, twoServices, nil, func(s *stage) {
		s.contains(s.dumpsys(), "test: stopped")
		c, host := s.connect("x")
		s.equal(c.ask("pids"), fmt.Sprint(os.Getpid(), host))
		s.equal(c.ask("dir"), s.dir)
		if service, err := c.Service(s.ctx); service != c.last.service {
			s.Fatalf("Service gave %v, %v", service, err)
		}
		s.equal(s.dumpsys(), fmt.Sprintf(`Processes:
  test: running, pid %d
Services:
  test/.A in test: created
  test/.B in test: not created
Connections:
  pid %d uid %d to {component="test/.A" data="x"}: connected, BIND_AUTO_CREATE
`, host, os.Getpid(), os.Geteuid()))
		c.unbind()
		s.hostSays("OnUnbind A x", "OnDestroy A")
		_, err := c.Service(s.ctx)
		s.is(err, activity.ErrUnbound)
		c.unbind()
	})
}

func TestIntentReachesTheService(t *testing.T) {
	play(t, twoServices, nil, func(s *stage) {
		intent := activity.Intent{Action: "test.PLAY", Package: "test", Type: "a/b", Categories: []string{"z", "y"}, Extras: map[string]string{"k": "v"}}
		intent.Payload.Set(&parcel{binder: answering(func(context.Context, string) string { return "from the client" })})
		c := s.bindIntent(intent, activity.BindAutoCreate)
		s.hostSays("start", "OnCreate A", "OnBind A")
		s.equal(string(c.hears(connected).component), "test/.A")
		s.equal(c.ask("intent"), `{component="test/.A" action="test.PLAY" type="a/b" categories=["y" "z"]} map[k:v]`)
		s.equal(c.ask("payload"), "from the client")

		same := s.bindIntent(activity.Intent{Component: "test/test.A", Action: "test.PLAY", Type: "a/b", Categories: []string{"y", "z", "y"}}, 0)
		if same.hears(connected).service != c.last.service {
			s.Fatal("the same intent in other words got another binder")
		}
	})
}

func TestOnBindOnceForEachIntent(t *testing.T) {
	play(t, twoServices, nil, func(s *stage) {
		first, _ := s.connect("x")
		second, other := s.bind("A", "x"), s.bind("A", "y")
		s.hostSays("OnBind A y")
		if second.hears(connected).service != first.last.service || other.hears(connected).service == first.last.service {
			s.Fatal("binders are not kept by intent")
		}
		first.unbind()
		other.unbind()
		s.hostSays("OnUnbind A y")
		second.unbind()
		s.hostSays("OnUnbind A x", "OnDestroy A")
	})
}

func TestOneProcessHostsSeveralServices(t *testing.T) {
	play(t, twoServices, nil, func(s *stage) {
		a := s.bind("A", "")
		s.hostSays("start")
		slow := s.hold("OnCreate A")
		b := s.bind("B", "")
		s.hostSays("OnCreate B", "OnBind B")
		b.hears(connected)
		slow.answer(proceed)
		s.hostSays("OnBind A")
		a.hears(connected)
		s.equal(a.ask("pids"), b.ask("pids"))
		a.unbind()
		s.hostSays("OnUnbind A", "OnDestroy A")
		s.contains(b.ask("intent"), "test/.B")
	})
}

func TestWithoutAutoCreate(t *testing.T) {
	play(t, twoServices, nil, func(s *stage) {
		waiter := s.bindIntent(activity.Intent{Component: component("A")}, 0)
		s.contains(s.dumpsys(), "test: stopped")
		holder, _ := s.connect("")
		waiter.hears(connected)
		holder.unbind()
		waiter.hears(disconnected)
		s.hostSays("OnUnbind A", "OnDestroy A")
		s.bind("A", "")
		s.hostSays("OnCreate A", "OnBind A")
		waiter.hears(connected)
	})
}

func TestNullBinding(t *testing.T) {
	play(t, twoServices, nil, func(s *stage) {
		c := s.bind("A", "")
		host := s.hostSays("start", "OnCreate A")
		s.hold("OnBind A").answer(giveNull)
		c.hears(nullBinding)
		_, err := c.Service(s.ctx)
		s.is(err, activity.ErrNullBinding)
		s.bind("A", "").hears(nullBinding)
		s.kill(host)
		s.hostSays("start", "OnCreate A", "OnBind A")
		c.hears(connected) // and not disconnected, as it never was connected
	})
}

func TestRebindOnlyIfAsked(t *testing.T) {
	play(t, twoServices, nil, func(s *stage) {
		holder, _ := s.connect("held")
		c := s.bind("A", "x")
		s.hostSays("OnBind A x")
		kept := c.hears(connected).service
		c.unbind()
		s.hold("OnUnbind A x").answer(askRebind)
		s.awaitDump("test/.A in test: created")

		c = s.bind("A", "x")
		s.hostSays("OnRebind A x")
		c.unbind()
		s.hostSays("OnUnbind A x")

		c = s.bind("A", "x")
		if c.hears(connected).service != kept {
			s.Fatal("the binder was not kept")
		}
		c.unbind()
		holder.unbind()
		s.hostSays("OnUnbind A held", "OnDestroy A")
	})
}

func TestIdleHostEnds(t *testing.T) {
	play(t, twoServices, []limit{{"idle_timeout", `"1ms"`}}, func(s *stage) {
		c, host := s.connect("")
		ended := s.watchEnd(host)
		c.unbind()
		s.hostSays("OnUnbind A", "OnDestroy A")
		leaving := s.hold("end <nil>")
		c = s.bind("A", "")
		s.contains(s.dumpsys(), "test: exiting")
		leaving.answer(proceed)
		ended()
		s.hostSays("start", "OnCreate A", "OnBind A")
		c.hears(connected)
	})
}

func TestCallbacksComeInOrderOneAtATime(t *testing.T) {
	play(t, twoServices, nil, func(s *stage) {
		entered, leave := make(chan string, 10), make(chan bool)
		block := func(name string) {
			entered <- name
			<-leave
		}
		_, err := activity.BindService(s.ctx, activity.Intent{Component: component("A")}, activity.ServiceConnection{
			OnServiceConnected:    func(activity.ComponentName, libbinder.Binder) { block(connected) },
			OnServiceDisconnected: func(activity.ComponentName) { block(disconnected) },
		}, 0)
		s.must(err)
		witness, host := s.connect("")
		for range 2 {
			s.kill(host)
			host = s.hostSays("start", "OnCreate A", "OnBind A")
			witness.hears(disconnected, connected)
		}
		for _, want := range []string{connected, disconnected, connected, disconnected, connected} {
			s.equal(receive(s, entered, want), want)
			if len(entered) > 0 {
				s.Fatal("callbacks overlap")
			}
			leave <- true
		}
	})
}

func TestCloseFromACallback(t *testing.T) {
	play(t, twoServices, nil, func(s *stage) {
		own, closed := make(chan *activity.Binding, 1), make(chan error)
		binding, err := activity.BindService(s.ctx, activity.Intent{Component: component("A")}, activity.ServiceConnection{
			OnServiceConnected: func(activity.ComponentName, libbinder.Binder) { closed <- (<-own).Close() },
		}, activity.BindAutoCreate)
		s.must(err)
		own <- binding
		s.hostSays("start", "OnCreate A", "OnBind A", "OnUnbind A", "OnDestroy A")
		s.must(receive(s, closed, "Close"))
	})
}
