package state

import (
	"maps"
	"slices"
	"time"

	"github.com/binderfuse/binderfuse/internal/inspect/names"
	"github.com/binderfuse/binderfuse/kernelmodel"
)

// Patience is how long a call may wait for a thread before that is a problem.
// A deadlock is one at once.
const Patience = time.Second

// ProblemKind says why calls are stuck.
type ProblemKind string

// The kinds of problem.
const (
	Deadlock  ProblemKind = "deadlock"
	Exhausted ProblemKind = "exhausted" // a thread pool
)

// A Problem is a group of calls that wait for one another, or for a thread.
type Problem struct {
	Kind      ProblemKind   `json:"kind"`
	Processes []names.Party `json:"processes"` // those that have no thread to spare
	Calls     []uint32      `json:"calls"`     // oldest first
}

// A flight is a call that has not ended.
type flight struct {
	kernelmodel.Transaction
	stage Stage
}

type flights map[kernelmodel.ID]*flight

func findFlights(procs []kernelmodel.ProcState) flights {
	all := flights{}
	for i := range procs {
		p := &procs[i]
		all.addQueue(p.Queue, Queued)
		for _, n := range p.Nodes {
			all.addQueue(n.Oneways, Queued)
		}
		for _, t := range p.Threads {
			all.addQueue(t.Queue, Moving)
			for _, call := range t.Stack {
				if x := call.Transaction; x.From.Proc != p.Party.Proc {
					all[x.ID] = &flight{x, Served}
				} else if all[x.ID] == nil {
					all[x.ID] = &flight{x, Moving} // unless its receiver knows better
				}
			}
		}
	}
	return all
}

func (all flights) addQueue(queue []kernelmodel.Work, stage Stage) {
	for _, work := range queue {
		if x := work.Transaction; x != nil && x.Transaction.Kind != kernelmodel.Reply {
			all[x.Transaction.ID] = &flight{x.Transaction, stage}
		}
	}
}

// A waitGraph says who waits for whom. A calling thread waits for the thread
// that serves its call or, while that is queued, for any one of a pool.
type waitGraph struct {
	flights flights
	procs   map[kernelmodel.ProcID]*kernelmodel.ProcState
	pools   map[kernelmodel.ProcID][]kernelmodel.Party
	awaits  map[kernelmodel.Party]*flight
	serves  map[kernelmodel.Party]*flight
}

func newWaitGraph(procs []kernelmodel.ProcState, all flights) *waitGraph {
	g := &waitGraph{
		flights: all, procs: map[kernelmodel.ProcID]*kernelmodel.ProcState{}, pools: map[kernelmodel.ProcID][]kernelmodel.Party{},
		awaits: map[kernelmodel.Party]*flight{}, serves: map[kernelmodel.Party]*flight{},
	}
	for i := range procs {
		p := &procs[i]
		g.procs[p.Party.Proc] = p
		for _, t := range p.Threads {
			g.addThread(p, t)
		}
	}
	return g
}

func (g *waitGraph) addThread(p *kernelmodel.ProcState, t kernelmodel.ThreadState) {
	thread := p.Party
	thread.TID = t.TID
	if inPool(t) {
		g.pools[thread.Proc] = append(g.pools[thread.Proc], thread)
	}
	for _, call := range t.Stack {
		if call.Transaction.From.Proc != thread.Proc {
			g.serves[thread] = g.flights[call.Transaction.ID]
		}
	}
	woken := slices.ContainsFunc(t.Queue, func(w kernelmodel.Work) bool {
		return w.Kind == kernelmodel.WorkTransaction || w.Kind == kernelmodel.WorkError
	})
	if activityOf(p, t) == Calling && !woken {
		g.awaits[thread] = g.flights[t.Stack[0].Transaction.ID]
	}
}

// blockers returns the threads of which one must act for the call to go on.
func (g *waitGraph) blockers(f *flight) []kernelmodel.Party {
	switch f.stage {
	case Served:
		return []kernelmodel.Party{f.To}
	case Queued:
		return g.pools[f.To.Proc]
	}
	return nil
}

// stuck returns the threads that wait only for one another.
func (g *waitGraph) stuck() map[kernelmodel.Party]*flight {
	stuck := maps.Clone(g.awaits)
	moves := func(thread kernelmodel.Party) bool { return stuck[thread] == nil }
	for before := -1; before != len(stuck); {
		before = len(stuck)
		for thread, f := range stuck {
			blockers := g.blockers(f)
			growing := f.stage == Queued && g.procs[f.To.Proc].RequestedThreads > 0 && time.Since(f.Sent) < Patience
			if len(blockers) == 0 || growing || slices.ContainsFunc(blockers, moves) {
				delete(stuck, thread)
			}
		}
	}
	return stuck
}

// chain adds a call, the calls that it is nested in, and all that it waits for.
func (g *waitGraph) chain(f *flight, into flights) {
	if f == nil || into[f.ID] != nil {
		return
	}
	into[f.ID] = f
	g.chain(g.flights[f.Serving], into)
	for _, thread := range g.blockers(f) {
		g.chain(g.serves[thread], into)
		g.chain(g.awaits[thread], into)
	}
}

func findProblems(procs []kernelmodel.ProcState, all flights, directory *names.Directory) (problems []Problem) {
	g := newWaitGraph(procs, all)
	stuck := g.stuck()
	type group struct {
		kind  ProblemKind
		calls flights
	}
	var groups []group
	for _, id := range slices.Sorted(maps.Keys(all)) {
		f, kind := all[id], Deadlock
		if f.Kind != kernelmodel.Call || f.stage != Queued {
			continue
		}
		if stuck[f.From] != f {
			kind = Exhausted
			if time.Since(f.Sent) < Patience || g.procs[f.To.Proc].IdleThreads > 0 {
				continue
			}
		}
		// Calls that wait for the same thing are one problem.
		calls := flights{}
		g.chain(f, calls)
		if at := slices.IndexFunc(groups, func(other group) bool { return other.kind == kind && other.calls.touches(calls) }); at >= 0 {
			maps.Copy(groups[at].calls, calls)
		} else {
			groups = append(groups, group{kind, calls})
		}
	}
	for _, each := range groups {
		problems = append(problems, each.calls.problem(each.kind, directory))
	}
	return problems
}

// touches reports whether both groups wait for a thread of the same pool.
func (all flights) touches(others flights) bool {
	pools := map[kernelmodel.ProcID]bool{}
	for _, f := range all {
		if f.stage == Queued {
			pools[f.To.Proc] = true
		}
	}
	for _, f := range others {
		if f.stage == Queued && pools[f.To.Proc] {
			return true
		}
	}
	return false
}

func (all flights) problem(kind ProblemKind, directory *names.Directory) Problem {
	problem := Problem{Kind: kind}
	for _, id := range slices.Sorted(maps.Keys(all)) {
		problem.Calls = append(problem.Calls, uint32(id))
		if pool := directory.Party(all[id].To); all[id].stage == Queued && !slices.Contains(problem.Processes, pool) {
			problem.Processes = append(problem.Processes, pool)
		}
	}
	return problem
}
