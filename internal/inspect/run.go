package inspect

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"slices"
	"syscall"

	"github.com/binderfuse/binderfuse/internal/aidl"
	"github.com/binderfuse/binderfuse/internal/inspect/fault"
	"github.com/binderfuse/binderfuse/internal/inspect/render"
	"github.com/binderfuse/binderfuse/internal/inspect/strict"
	"github.com/binderfuse/binderfuse/internal/inspect/trace"
)

// Plan says what to do to the clients of one run.
type Plan struct {
	Traces []string // paths, as for [render.Create]
	Filter trace.Filter
	Extent trace.Extent
	AIDL   *aidl.Set // may be nil
	Strict bool
	Faults []fault.Rule
	Seed   *uint64 // nil for a random one
}

// Run is a plan being carried out.
type Run struct {
	notices  io.Writer
	checker  *strict.Checker
	faults   []*fault.Armed
	endTrace func() error
}

// Start carries out a plan. Lines for the user go to notices.
func (in *Inspector) Start(plan Plan, notices io.Writer) (*Run, error) {
	r := &Run{notices: notices, endTrace: func() error { return nil }}
	seed := rand.Uint64N(1e9)
	if plan.Seed != nil {
		seed = *plan.Seed
	}
	for _, rule := range plan.Faults {
		if err := rule.Bind(plan.AIDL); err != nil {
			return nil, err
		}
		r.faults = append(r.faults, in.injector.Arm(rule, seed))
	}
	if len(plan.Traces) > 0 {
		sink, err := render.Create(plan.Traces...)
		if err != nil {
			return nil, err
		}
		r.endTrace = in.traceTo(plan.Filter.Apply(sink), plan.AIDL, plan.Extent, r.noteDropped)
	}
	if plan.Seed == nil && slices.ContainsFunc(plan.Faults, func(rule fault.Rule) bool { return rule.Chance < 1 }) {
		r.sayf("to repeat these faults, add --seed %d", seed)
	}
	if plan.Strict {
		r.checker = strict.Watch(in.driver, in.directory)
	}
	return r, nil
}

func (r *Run) sayf(format string, args ...any) {
	fmt.Fprintf(r.notices, "binderfuse: "+format+"\n", args...)
}

func (r *Run) noteDropped(count uint64) {
	r.sayf("the trace was written too slowly, and lacks %d of the driver's events", count)
}

// traceTo traces within this process until end, which closes the sink.
func (in *Inspector) traceTo(sink trace.Sink, set *aidl.Set, extent trace.Extent, noteDropped func(uint64)) (end func() error) {
	recorder, stop := in.record(extent)
	ending, ended := make(chan struct{}), make(chan error)
	var dropped uint64
	go func() {
		assembler := trace.NewAssembler(recorder.Started, set, extent, sink)
		err := recorder.Drain(ending, func(batch *trace.Batch, _ bool) error {
			dropped += batch.Dropped
			return assembler.Add(batch)
		})
		stop()
		ended <- cmp.Or(err, sink.Close())
	}()
	return func() error {
		stop()
		close(ending)
		err := <-ended
		if dropped > 0 {
			noteDropped(dropped)
		}
		return err
	}
}

// Finish ends the trace and says what was found. It reports whether --strict
// found fault with a client, and whether the trace could not be written.
func (r *Run) Finish() (misused, traceFailed bool) {
	// A reader that has seen enough is no failure.
	if err := r.endTrace(); err != nil && !errors.Is(err, syscall.EPIPE) {
		r.sayf("the trace is incomplete: %v", err)
		traceFailed = true
	}
	for _, armed := range r.faults {
		if count := armed.Count(); count.Fired == 0 {
			r.sayf("warning: fault rule %q never fired; calls that matched it: %d%s", armed.Rule.Text, count.Matched, lacksAIDL(&armed.Rule, count))
		}
	}
	return r.checker != nil && r.checker.Report(r.notices, "binderfuse: strict: "), traceFailed
}

// lacksAIDL is for a method, such as get, that was accepted only because one of the managers has it too.
func lacksAIDL(rule *fault.Rule, count fault.Count) string {
	if rule.Method == "" || len(rule.Methods) > 0 || count.Matched > 0 {
		return ""
	}
	return "; if the method is a service's own, it needs that AIDL (-I DIR)"
}
