package bind

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/binderfuse/binderfuse/libbinder"
	"github.com/binderfuse/binderfuse/servicemanager/activity"
)

// TestLeavingDuringEachStep has the only client go while its host is held.
func TestLeavingDuringEachStep(t *testing.T) {
	steps := []string{"start", "OnCreate A", "OnBind A"}
	for i, then := range [][]string{nil, {"OnDestroy A"}, {"OnUnbind A", "OnDestroy A"}} {
		for _, how := range []string{"unbinds", "dies"} {
			t.Run(how+" in "+steps[i], func(t *testing.T) {
				play(t, twoServices, nil, func(s *stage) {
					var leave func()
					if how == "unbinds" {
						leave = s.bind("A", "").unbind
					} else {
						pid, _ := s.startClient("A")
						leave = func() { s.kill(pid) }
					}
					s.hostSays(steps[:i]...)
					held := s.hold(steps[i])
					leave()
					s.awaitDump(noConnections)
					held.answer(proceed)
					s.hostSays(then...)
					next := s.bind("A", "next")
					s.hostSays("OnCreate A", "OnBind A next")
					next.hears(connected)
				})
			})
		}
	}
}

// TestBindingDuringTeardown wants a new instance, whether the old ends well or not.
func TestBindingDuringTeardown(t *testing.T) {
	steps := []string{"OnUnbind A", "OnDestroy A"}
	for i, step := range steps {
		for _, word := range []string{askRebind, crash} {
			t.Run(step+" "+word, func(t *testing.T) {
				play(t, twoServices, nil, func(s *stage) {
					first, _ := s.connect("")
					first.unbind()
					s.hostSays(steps[:i]...)
					held := s.hold(step)
					next := s.bind("A", "")
					held.answer(word)
					if word == crash {
						s.hostSays("start")
					} else {
						s.hostSays(steps[i+1:]...)
					}
					s.hostSays("OnCreate A", "OnBind A")
					if next.hears(connected).service == first.last.service {
						s.Fatal("got the binder of a destroyed service")
					}
				})
			})
		}
	}
}

func TestBindingDuringOnBindAndOnUnbind(t *testing.T) {
	play(t, twoServices, nil, func(s *stage) {
		s.connect("held")
		first := s.bind("A", "x")
		held := s.hold("OnBind A x")
		second := s.bind("A", "x")
		first.unbind()
		held.answer(proceed)
		kept := second.hears(connected).service

		second.unbind()
		held = s.hold("OnUnbind A x")
		if s.bind("A", "x").hears(connected).service != kept {
			s.Fatal("the binder was not kept")
		}
		held.answer(askRebind)
		s.hostSays("OnRebind A x")
		if len(first.events) > 0 {
			s.Fatalf("a closed binding heard %+v", <-first.events)
		}
	})
}

func TestCancelledBindLeavesNothing(t *testing.T) {
	play(t, twoServices, nil, func(s *stage) {
		ctx, cancel := context.WithCancel(s.ctx)
		defer cancel()
		intent := activity.Intent{Component: component("A")}
		intent.Payload.Set(&tripwire{written: cancel})
		binding, err := activity.BindService(ctx, intent, activity.ServiceConnection{}, activity.BindAutoCreate)
		if err == nil { // The answer was there as soon as the cancellation.
			s.must(binding.Close())
		} else {
			s.is(err, context.Canceled)
		}
		s.hold("start")
		s.awaitDump("test/.A in test: not created")
	})
}

// tripwire is a payload that tells when its request is about to go out.
type tripwire struct {
	parcel
	written func()
}

func (w *tripwire) WriteToParcel(*libbinder.Parcel) { w.written() }

// TestStorm lets clients come and go while hosts crash, with nothing held.
func TestStorm(t *testing.T) {
	limits := []limit{{"max_restarts", "1000"}, {"stable_after", `"1ns"`}, {"idle_timeout", `"1ms"`}}
	play(t, twoServices, limits, func(s *stage) {
		go s.refereeHosts()
		var clients sync.WaitGroup
		for seed := range uint64(6) {
			clients.Go(func() {
				random := rand.New(rand.NewPCG(seed, 0))
				for range 40 {
					if err := s.visit(random); err != nil {
						s.Error(err)
						return
					}
				}
			})
		}
		clients.Wait()
		s.awaitDump("test: stopped")
		s.awaitDump(noConnections)
	})
}

// refereeHosts answers every report, crashes some hosts, and checks that what
// each one hears makes sense.
func (s *stage) refereeHosts() {
	random := rand.New(rand.NewPCG(1, 1))
	follows := map[string][]string{
		"OnCreate": {"", "OnDestroy"}, "OnDestroy": {"OnCreate"},
		"OnBind": {""}, "OnUnbind": {"OnBind", "OnRebind"}, "OnRebind": {"OnUnbind"},
	}
	last, lives := map[string]string{}, map[string]int{}
	for c := range s.reports {
		if words := strings.Fields(c.text); follows[words[0]] != nil {
			// A service in a process, or an intent in one life of that.
			subject := fmt.Sprint(c.pid, words[1])
			if len(words) > 2 {
				subject = fmt.Sprint(subject, " ", lives[subject], words[2])
			} else {
				lives[subject]++
			}
			if !slices.Contains(follows[words[0]], last[subject]) {
				s.Errorf("%q follows %q", c.text, last[subject])
			}
			last[subject] = words[0]
		}
		if random.IntN(40) == 0 {
			c.answer(crash)
		} else {
			c.answer([]string{proceed, askRebind}[random.IntN(2)])
		}
	}
}

// visit binds, perhaps calls the service until it answers, and unbinds.
func (s *stage) visit(random *rand.Rand) error {
	intent := activity.Intent{Component: component([]string{"A", "B"}[random.IntN(2)]), Data: fmt.Sprint(random.IntN(3))}
	offered, isConnected := make(chan libbinder.Binder, 1000), false
	alternate := func(now bool) {
		if now == isConnected {
			s.Errorf("connected is %t twice in a row", now)
		}
		isConnected = now
	}
	binding, err := activity.BindService(s.ctx, intent, activity.ServiceConnection{
		OnServiceConnected: func(_ activity.ComponentName, service libbinder.Binder) {
			alternate(true)
			offered <- service
		},
		OnServiceDisconnected: func(activity.ComponentName) { alternate(false) },
		OnBindingDied:         func(_ activity.ComponentName, cause error) { s.Error(cause) },
	}, activity.BindAutoCreate)
	if err != nil {
		return err
	}
	for done := random.IntN(3) == 0; !done; {
		select {
		case service := <-offered:
			answer, err := exchange(service, "intent")
			done = !errors.Is(err, libbinder.ErrDeadObject)
			if done && !strings.HasPrefix(answer, intent.String()) {
				return fmt.Errorf("the service of %v answered %q, %w", intent, answer, err)
			}
		case <-s.ctx.Done():
			return fmt.Errorf("%v was never served\n%s", intent, s.dumpsys())
		}
	}
	return binding.Close()
}
