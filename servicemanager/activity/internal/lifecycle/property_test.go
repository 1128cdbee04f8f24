package lifecycle

import (
	"errors"
	"flag"
	"os"
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"
)

func TestMain(m *testing.M) {
	// Defaults, which the command line overrides.
	if err := errors.Join(flag.Set("rapid.seed", "1"), flag.Set("rapid.steps", "80"), flag.Set("rapid.checks", "300")); err != nil {
		panic(err)
	}
	os.Exit(m.Run())
}

// TestAnyOrderOfEvents mixes binds, unbinds, deaths, late answers and time. The
// world checks each call of the machine; once all behave, everyone must be served.
func TestAnyOrderOfEvents(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		rapid.SyncTest(t, func(t *rapid.T) {
			w := newWorld(t)
			defer w.m.Close()
			t.Repeat(w.actions())
			w.calmDown()
			w.checkEveryoneIsServed()
			for _, c := range w.clients {
				c.unbind()
			}
			w.calmDown()
			w.checkNothingIsLeft()
		})
	})
}

// on makes an action that acts on one of the items that suit it, if there is any.
func on[T any](items *[]T, suits func(T) bool, act func(*rapid.T, T)) func(*rapid.T) {
	return func(t *rapid.T) {
		if suitable := slices.DeleteFunc(slices.Clone(*items), func(item T) bool { return !suits(item) }); len(suitable) > 0 {
			act(t, suitable[rapid.IntRange(0, len(suitable)-1).Draw(t, "which")])
		}
	}
}

func (w *world) actions() map[string]func(*rapid.T) {
	bound := func(c *fakeClient) bool { return !c.unbound }
	answer := on(&w.hosts, func(h *fakeHost) bool { return len(h.steps) > 0 }, func(t *rapid.T, h *fakeHost) {
		result := Result{Rebind: rapid.Bool().Draw(t, "rebind")}
		switch rapid.IntRange(0, 9).Draw(t, "outcome") {
		case 5:
			result.Err = errors.New("refused")
		case 6: // a null binding
		default:
			result.Binder = w.newBinder()
		}
		h.answer(rapid.IntRange(0, len(h.steps)-1).Draw(t, "step"), result)
	})
	return map[string]func(*rapid.T){
		"": func(*rapid.T) { w.check() },
		"bind": func(t *rapid.T) {
			w.bind(rapid.IntRange(0, 2).Draw(t, "service"), rapid.SampledFrom([]string{"x", "y"}).Draw(t, "intent"), rapid.IntRange(0, 2).Draw(t, "flags") < 2)
		},
		"unbind": on(&w.clients, bound, func(_ *rapid.T, c *fakeClient) { c.unbind() }),
		"client dies": on(&w.clients, bound, func(_ *rapid.T, c *fakeClient) {
			c.unbound = true
			c.died()
		}),
		"buffer fills or drains": on(&w.clients, bound, func(_ *rapid.T, c *fakeClient) { c.full = !c.full }),
		"attach":                 on(&w.hosts, func(h *fakeHost) bool { return !h.attached }, func(_ *rapid.T, h *fakeHost) { h.attach() }),
		"answer":                 answer,
		"answer too":             answer,
		"behave":                 func(*rapid.T) { w.behave() },
		"death notice":           on(&w.hosts, func(h *fakeHost) bool { return h.attached }, func(_ *rapid.T, h *fakeHost) { h.died() }),
		"exit":                   on(&w.hosts, func(h *fakeHost) bool { return !h.ended }, func(_ *rapid.T, h *fakeHost) { h.end(errCrash) }),
		"time passes": func(t *rapid.T) {
			w.sleep(rapid.SampledFrom([]time.Duration{time.Second, 4 * time.Second, 11 * time.Second, 21 * time.Second}).Draw(t, "time"))
		},
	}
}

func (w *world) calmDown() {
	for _, c := range w.clients {
		c.full = false
	}
	for range 5 {
		w.behave()
		w.sleep(w.declared.Limits.IdleTimeout)
	}
	w.behave()
	w.check()
}

func (w *world) checkEveryoneIsServed() {
	for _, spec := range w.declared.Services {
		clients := slices.DeleteFunc(slices.Clone(w.clients), func(c *fakeClient) bool { return !c.live() || c.request.Service != spec })
		held := slices.ContainsFunc(clients, func(c *fakeClient) bool { return c.request.AutoCreate })
		s := w.service(spec.Component)
		w.require(held == (s != nil), "%s is held: %t, and created: %t", spec.Component, held, s != nil)
		for _, c := range clients {
			w.require(c.connected == held, "a client of %s has heard only %q", spec.Component, c.history)
			if b := c.binding(); c.connected {
				w.require(b != nil && b.binder == c.binder && !b.rebind, "a client of %s is out of step with its host", spec.Component)
			}
		}
		if s == nil {
			continue
		}
		for intent, b := range s.intents {
			used := slices.ContainsFunc(clients, func(c *fakeClient) bool { return c.request.Intent == intent })
			w.require(used || !b.bound, "%s is owed OnUnbind for %s", spec.Component, intent)
		}
	}
	w.check()
}

func (w *world) checkNothingIsLeft() {
	for _, h := range w.hosts {
		w.require(h.ended && !h.watched, "a host is left")
	}
	for _, c := range w.clients {
		w.require(!c.watched, "a client is still watched")
	}
	for _, b := range w.binders {
		w.require(b.released, "a binder was not released")
	}
	w.require(len(w.m.connections)+len(w.m.perPID) == 0, "connections are left")
	w.check()
}
