package lifecycle

import (
	"errors"
	"fmt"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/binderfuse/binderfuse/servicemanager/activity/internal/manifest"
)

const (
	serviceA = iota
	serviceB
)

var limits = manifest.DefaultLimits

func inWorld(t *testing.T, test func(w *world)) {
	synctest.Test(t, func(t *testing.T) {
		w := newWorld(t)
		defer w.m.Close()
		test(w)
		w.check()
	})
}

func (w *world) want(history []string, want string) {
	w.t.Helper()
	if got := strings.Join(history, ", "); got != want {
		w.t.Fatalf("got %q, want %q\n%s", got, want, w.m.Dump())
	}
}

func (w *world) wantCause(c *fakeClient, want string) {
	w.t.Helper()
	w.want([]string{fmt.Sprint(c.cause)}, want)
}

// wantRestartAfter kills the host, and checks when the next is launched.
func (w *world) wantRestartAfter(delay time.Duration) {
	w.t.Helper()
	old := w.lastHost()
	old.end(errCrash)
	w.sleep(delay - 1)
	if w.lastHost() != old {
		w.t.Fatalf("restarted sooner than %v", delay)
	}
	w.sleep(1)
	if w.lastHost() == old {
		w.t.Fatalf("not restarted after %v", delay)
	}
}

func TestBackOffDoublesThenGivesUp(t *testing.T) {
	inWorld(t, func(w *world) {
		c, bystander := w.bind(serviceA, "x", true), w.bind(serviceB, "x", false)
		for _, ms := range []time.Duration{500, 1000, 2000, 4000} {
			w.wantRestartAfter(ms * time.Millisecond)
		}
		w.lastHost().end(errCrash)
		w.wantCause(c, "the process shared keeps dying (signal: killed), and has had its 4 restarts")
		w.want(bystander.history, "")

		w.bind(serviceA, "x", true)
		w.wantRestartAfter(500 * time.Millisecond)
	})
}

func TestBackOffHasACeiling(t *testing.T) {
	inWorld(t, func(w *world) {
		w.m.limits.MaxRestarts = 100
		w.bind(serviceA, "x", true)
		for _, ms := range []time.Duration{500, 1000, 2000, 4000, 8000, 16000} {
			w.wantRestartAfter(ms * time.Millisecond)
		}
		for range 90 {
			w.wantRestartAfter(30 * time.Second)
		}
	})
}

func TestALongLifeEndsTheSeries(t *testing.T) {
	inWorld(t, func(w *world) {
		w.bind(serviceA, "x", true)
		w.wantRestartAfter(500 * time.Millisecond)
		w.behave()
		w.sleep(limits.StableAfter - 1)
		w.wantRestartAfter(time.Second)
		w.behave()
		w.sleep(limits.StableAfter)
		w.wantRestartAfter(500 * time.Millisecond)
	})
}

func TestUnbindDuringBackOffCancelsTheRestart(t *testing.T) {
	inWorld(t, func(w *world) {
		c := w.bind(serviceA, "x", true)
		w.lastHost().end(errCrash)
		c.unbind()
		w.sleep(time.Hour)
		w.require(len(w.hosts) == 1, "the host was restarted for nobody")
	})
}

func TestHostThatNeverAttaches(t *testing.T) {
	inWorld(t, func(w *world) {
		c := w.bind(serviceA, "x", true)
		w.sleep(limits.StepTimeout - 1)
		w.want(c.history, "")
		w.sleep(1)
		w.wantCause(c, "the process shared did not attach within 20s")
		w.require(w.lastHost().killed, "the host was not killed")
	})
}

func TestStuckStepCostsOnlyItsOwnService(t *testing.T) {
	inWorld(t, func(w *world) {
		other := w.bind(serviceB, "x", true)
		w.behave()
		stuck := w.bind(serviceA, "x", true)
		w.sleep(limits.StepTimeout)
		w.wantCause(stuck, "OnCreate of A did not return within 20s")
		w.calmDown()
		w.want(other.history, "connected, disconnected, connected")
	})
}

func TestStuckDestroyDoesNotCostTheNextClient(t *testing.T) {
	inWorld(t, func(w *world) {
		first := w.bind(serviceA, "x", true)
		w.behave()
		first.unbind()
		w.lastHost().answer(0, Result{})
		next := w.bind(serviceA, "x", true)
		w.sleep(limits.StepTimeout)
		w.calmDown()
		w.want(next.history, "connected")
	})
}

func TestHostThatSurvivesKilling(t *testing.T) {
	inWorld(t, func(w *world) {
		w.bind(serviceA, "x", true)
		w.behave()
		w.lastHost().died()
		w.sleep(limits.StepTimeout + limits.RestartDelay)
		w.require(len(w.hosts) == 2, "the manager waits for ever")
	})
}

func TestIdleHostIsReusedThenDismissed(t *testing.T) {
	inWorld(t, func(w *world) {
		for range 2 {
			c := w.bind(serviceA, "x", true)
			w.behave()
			c.unbind()
			w.behave()
			w.sleep(limits.IdleTimeout - 1)
		}
		first := w.lastHost()
		w.require(len(w.hosts) == 1 && !first.dismissed, "the host was not kept")
		w.sleep(1)
		w.require(first.dismissed && !first.killed, "the host was not asked to end")

		c := w.bind(serviceA, "x", true)
		w.require(len(w.hosts) == 1, "two lives overlap")
		w.behave()
		w.want(c.history, "connected")
	})
}

func TestDismissedHostIsKilledInTheEnd(t *testing.T) {
	inWorld(t, func(w *world) {
		w.bind(serviceA, "x", true).unbind()
		w.behave()
		w.sleep(limits.IdleTimeout + limits.StepTimeout)
		w.require(w.lastHost().killed, "the host lingers")
	})
}

func TestFullClientCatchesUp(t *testing.T) {
	inWorld(t, func(w *world) {
		c := w.bind(serviceA, "x", true)
		w.behave()
		c.full = true
		for range 3 {
			w.lastHost().end(errCrash)
			w.sleep(limits.IdleTimeout)
			w.behave()
		}
		c.full = false
		w.sleep(retryDelay)
		w.want(c.history, "connected, disconnected, connected")
		w.checkEveryoneIsServed()
	})
}

func TestStrangersAreRefused(t *testing.T) {
	inWorld(t, func(w *world) {
		c := w.bind(serviceA, "x", true)
		stranger := &fakeHost{fakePeer: fakePeer{w: w}}
		w.require(w.m.Attach("", stranger) != nil && w.m.Attach("guess", stranger) != nil, "a wrong token was taken")
		h := w.lastHost()
		h.attach()
		w.require(w.m.Attach(h.token, stranger) != nil, "a token worked twice")
		w.require(w.m.Finish(stranger, h.steps[0].ID, Result{}) != nil, "a stranger finished a step")
		w.require(w.m.Finish(h, h.steps[0].ID+1, Result{}) != nil, "a host finished a step that it lacks")
		w.require(w.m.Bind(c.request) != nil, "a connection was bound twice")
	})
}

func TestLimits(t *testing.T) {
	inWorld(t, func(w *world) {
		for i := range MaxIntents {
			w.bind(serviceA, fmt.Sprint(i), false)
		}
		_, err := w.tryBind(serviceA, "one more", false)
		w.want([]string{fmt.Sprint(err)}, "A has had 1000 distinct intents, which is the limit")
		for range MaxConnections - MaxIntents {
			w.bind(serviceA, "0", false)
		}
		_, err = w.tryBind(serviceB, "x", false)
		w.want([]string{fmt.Sprint(err)}, "the process has 3000 bindings, which is the limit: close some")
		w.clients[0].unbind()
		w.bind(serviceB, "x", false)
	})
}

func TestClose(t *testing.T) {
	inWorld(t, func(w *world) {
		c := w.bind(serviceA, "x", true)
		w.behave()
		w.m.Close()
		w.want(c.history, "connected, disconnected, died")
		_, err := w.tryBind(serviceA, "x", true)
		w.require(errors.Is(err, errClosed), "Bind gave %v", err)
		w.calmDown()
		w.checkNothingIsLeft()
	})
}

func TestDump(t *testing.T) {
	inWorld(t, func(w *world) {
		w.bind(serviceA, "x", true)
		w.wantRestartAfter(limits.RestartDelay)
		w.behave()
		w.bind(serviceA, "y", false)
		w.want([]string{w.m.Dump()}, `Processes:
  shared: running, pid 1001, restart 1 of 4, last ended with "signal: killed"
  own: stopped
Services:
  A in shared: in OnBind
  B in shared: not created
  C in own: not created
Connections:
  pid 7 uid 8 to x: connected, BIND_AUTO_CREATE
  pid 7 uid 8 to y: waiting
`)
	})
}
