package main

import (
	"math/rand/v2"
	"slices"

	"github.com/binderfuse/binderfuse/kernelmodel/uapi"
	"github.com/binderfuse/binderfuse/tests/internal/rawbinder"
)

// Among free blocks of one size, Linux's choice depends on the shape of a tree,
// which no client can rely on. So no outcome may depend on where buffers lie. In
// a roomy script the mapping never fills. In a tight one it is a page or two, and
// every buffer has the size tightUnit.
const (
	roomyMapping = uapi.MaxMapping
	tightUnit    = 512
)

// flooder is the only process that makes oneway calls in a script with spam
// detection. With several, the verdict would depend on where buffers lie.
const flooder = 1

// generator invents one script, a step at a time.
type generator struct {
	belief
	rand   *rand.Rand
	number uapi.Code // of the step being chosen, from 1

	// The script's temper. Rates are in percent.
	mapping   uint64
	flood     bool
	faults    bool // reads into bad buffers
	mistakes  int
	upheavals int
	oneways   int
	nesting   int
	diligence int
}

func newGenerator(seed uint64) *generator {
	g := &generator{rand: rand.New(rand.NewPCG(seed, 0))}
	g.manager, g.sent = nobody, map[uapi.Code]sending{}
	g.mapping = oneOf[uint64](g, roomyMapping, roomyMapping, roomyMapping, 4096, 8192)
	g.flood = g.tight() && g.chance(50)
	g.faults = g.chance(5)
	g.mistakes = oneOf(g, 1, 2, 4, 15)
	g.upheavals = oneOf(g, 0, 1, 2, 4)
	g.oneways = oneOf(g, 10, 30, 70)
	g.nesting = oneOf(g, 20, 50, 75)
	g.diligence = oneOf(g, 25, 60, 85, 85)
	return g
}

func (g *generator) tight() bool             { return g.mapping != roomyMapping }
func (g *generator) chance(percent int) bool { return g.rand.IntN(100) < percent }
func (g *generator) errs() bool              { return g.chance(g.mistakes) }

func oneOf[T any](g *generator, choices ...T) T { return choices[g.rand.IntN(len(choices))] }

// next chooses the next step.
func (g *generator) next() step {
	g.number++
	a := g.pickActor()
	proc := &g.procs[a.proc]
	switch {
	case !proc.open:
		return step{a, open{}}
	case int(g.number)%250 == 0:
		return step{a, snapshot{}}
	case !proc.mapped && g.chance(70):
		return step{a, mmap{g.mapping}}
	case g.manager == nobody && g.chance(40):
		return step{a, g.becomeManager()}
	case g.flood && a.proc.process() == flooder && g.chance(4):
		return step{a, set{uapi.IoctlEnableOnewaySpamDetection, rawbinder.U32(g.rand.Uint32N(8))}}
	case g.thread(a).failed && g.chance(40):
		return step{a, extendedError{}}
	case g.thread(a).waiting() && g.thread(a).drained && g.chance(15): // the way out of a deadlock
		return step{a, threadExit}
	case g.chance(g.upheavals):
		return step{a, g.upheaval(a)}
	case g.chance(10):
		return step{a, g.ioctl(a)}
	}
	return step{a, g.exchange(a)}
}

// pickActor favours the threads that have something to do.
func (g *generator) pickActor() actor {
	for {
		a := actor{procID(g.rand.IntN(procCount)), g.rand.IntN(threadCount)}
		weight := 35
		switch thread := g.thread(a); {
		case thread.serving():
			weight = 100
		case !thread.drained:
			weight = 70
		case thread.waiting(), g.procs[a.proc].mapped && g.manager != nobody && !g.canCall(a.proc):
			weight = 2
		}
		if g.chance(weight) {
			return a
		}
	}
}

func (g *generator) becomeManager() action {
	if g.chance(15) {
		return set{uapi.IoctlSetContextMgr, rawbinder.U32(0)}
	}
	return set{uapi.IoctlSetContextMgrExt, uapi.FlatObject(g.localObject()).Append(nil)}
}

var threadExit = set{uapi.IoctlThreadExit, rawbinder.U32(0)}

func (g *generator) upheaval(a actor) action {
	switch n := g.rand.IntN(20); {
	case n < 1 && (!g.flood || a.proc.process() != flooder):
		return kill{}
	case n < 7:
		return closeProc{}
	case n < 8:
		return flush{}
	}
	return threadExit
}

func (g *generator) ioctl(a actor) action {
	process := g.rand.IntN(processCount)
	switch n := g.rand.IntN(22); {
	case n < 7:
		return freeze{process, g.frozen[process] == g.chance(15)}
	case n < 9:
		return frozenInfo{process}
	case n < 14:
		return poll{}
	case n < 16:
		return nodeAfter{g.ptr()}
	case n < 18:
		return nodeInfo{g.handle(a.proc)}
	case n < 19:
		return extendedError{}
	case n < 21:
		return set{uapi.IoctlSetMaxThreads, rawbinder.U32(g.rand.Uint32N(4))}
	}
	return oneOf(g, g.becomeManager(), action(set{uapi.IoctlSetIdlePriority, rawbinder.U32(0)}))
}

func (g *generator) exchange(a actor) exchange {
	var x exchange
	proc, thread := &g.procs[a.proc], g.thread(a)
	for len(proc.chores) > 0 && len(x.commands) < 4 && g.chance(g.diligence) {
		i := 0
		if g.chance(8) {
			i = g.rand.IntN(len(proc.chores))
		}
		// Two buffers with one code would be named alike.
		if free := proc.chores[i].free; free != 0 && slices.ContainsFunc(x.commands, func(c command) bool { return c.free == free }) {
			break
		}
		x.commands = append(x.commands, proc.chores[i])
		proc.chores = slices.Delete(proc.chores, i, i+1)
	}
	if g.chance(30) {
		x.commands = append(x.commands, command{Command: g.plain(a.proc)})
	}
	if c, ok := g.transactionFor(a, thread); ok {
		x.commands = append(x.commands, c)
		if g.chance(10) {
			x.commands = append(x.commands, command{Command: g.plain(a.proc)})
		}
	}
	if len(x.commands) == 0 || g.chance(byDrained(thread, 30, 80)) {
		g.addRead(&x)
	}
	return x
}

func (g *generator) transactionFor(a actor, thread *threadBelief) (command, bool) {
	switch {
	case g.errs() && g.chance(25):
		return g.transaction(a, g.chance(50)), true
	case thread.serving() && g.chance(85):
		return g.transaction(a, !g.chance(g.nesting) || len(thread.stack) > 6), true
	case len(thread.stack) == 0 && g.canCall(a.proc) && (g.waiters(a.proc) == 0 || g.chance(15)) && g.chance(byDrained(thread, 95, 45)):
		return g.transaction(a, false), true
	}
	return command{}, false
}

// byDrained chooses a rate by whether the thread is likely to have nothing to read.
func byDrained(thread *threadBelief, drained, otherwise int) int {
	if thread.drained {
		return drained
	}
	return otherwise
}

// waiters counts a proc's threads that wait for a reply, and so serve no new call.
func (g *generator) waiters(proc procID) int {
	count := 0
	for _, thread := range g.procs[proc].threads {
		if thread.waiting() {
			count++
		}
	}
	return count
}

func (g *generator) canCall(proc procID) bool {
	lives := func(known handleBelief) bool { return known.owner != nobody }
	return g.reachesManager(proc) || slices.ContainsFunc(g.procs[proc].handles, lives)
}

func (g *generator) reachesManager(proc procID) bool {
	return g.manager != nobody && g.manager.process() != proc.process()
}

func (g *generator) addRead(x *exchange) {
	x.readSize = 256
	if g.chance(8) {
		x.readSize = oneOf(g, 4, 32, 76, 79, 80, 83, 84, 100, 104, 120)
	}
	if g.chance(3) {
		x.readFrom = uint64(min(oneOf(g, 4, 8), x.readSize))
	}
	x.limitFDs, x.spareFDs = g.chance(4), g.rand.IntN(2)
	x.badBuffer = g.faults && x.readFrom == 0 && g.chance(2)
}

// plain chooses a command other than a transaction.
func (g *generator) plain(proc procID) rawbinder.Command {
	if g.errs() {
		return g.wrongPlain(proc)
	}
	h := g.handle(proc)
	cookie := uapi.Cookie(0xd0 + h%5)
	switch n := g.rand.IntN(24); {
	case n < 2:
		return oneOf(g, rawbinder.IncRefs, rawbinder.Acquire)(h)
	case n < 5:
		g.alert(g.owner(proc, h))
		g.procs[proc].forget(h)
		return rawbinder.Release(h)
	case n < 8:
		return rawbinder.DecRefs(h)
	case n < 14:
		return rawbinder.RequestDeath(h, cookie)
	case n < 17:
		return rawbinder.ClearDeath(h, cookie)
	case n < 19:
		return rawbinder.RequestFreeze(h, cookie)
	case n < 21:
		return rawbinder.ClearFreeze(h, cookie)
	}
	return rawbinder.EnterLooper
}

func (g *generator) wrongPlain(proc procID) rawbinder.Command {
	h, cookie, ptr := g.handle(proc), uapi.Cookie(0xd0+g.rand.IntN(5)), g.ptr()
	return oneOf(g,
		rawbinder.RequestDeath(h, cookie), rawbinder.ClearDeath(h, cookie), rawbinder.DeathDone(cookie),
		rawbinder.RequestFreeze(h, cookie), rawbinder.ClearFreeze(h, cookie), rawbinder.FreezeDone(cookie),
		rawbinder.IncRefsDone(ptr, cookieOf(ptr)), rawbinder.AcquireDone(ptr, cookieOf(ptr)),
		rawbinder.IncRefsDone(ptr, cookie), rawbinder.AcquireDone(ptr, cookie),
		rawbinder.Release(h), rawbinder.Acquire(uapi.ContextManager), rawbinder.Free(rawbinder.BadAddr),
		rawbinder.RegisterLooper, rawbinder.ExitLooper,
		rawbinder.Plain{Word: uapi.BCAcquireResult, Args: rawbinder.U32(0)},
		rawbinder.Plain{Word: uapi.BCAttemptAcquire, Args: rawbinder.U32(0, 0)},
		rawbinder.Plain{Word: uapi.BCEnterLooper + 0x100},
	)
}

// target chooses whom to call: while serving a call, mostly one who waits for it.
func (g *generator) target(a actor) uapi.Handle {
	if thread := g.thread(a); thread.serving() && g.chance(60) {
		for _, known := range g.procs[a.proc].handles {
			if known.owner == thread.stack[len(thread.stack)-1].caller.proc {
				return known.handle
			}
		}
	}
	if g.reachesManager(a.proc) && g.chance(20) {
		return uapi.ContextManager
	}
	return g.handle(a.proc)
}

// handle chooses a handle, mostly one that the proc holds and whose owner lives.
func (g *generator) handle(proc procID) uapi.Handle {
	known := g.procs[proc].handles
	if g.errs() {
		return uapi.Handle(g.rand.IntN(8))
	}
	if len(known) == 0 {
		return uapi.ContextManager
	}
	choice := oneOf(g, known...)
	for try := 0; choice.owner == nobody && try < 2; try++ {
		choice = oneOf(g, known...)
	}
	return choice.handle
}
