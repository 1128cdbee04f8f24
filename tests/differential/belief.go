package main

import (
	"slices"

	"golang.org/x/sys/unix"

	"github.com/binderfuse/binderfuse/kernelmodel/uapi"
	"github.com/binderfuse/binderfuse/tests/internal/rawbinder"
)

// nobody is the owner of a handle that is not known.
const nobody procID = -1

// belief is what the clients think the driver's state is. It serves to choose
// steps that lead somewhere. Being wrong only makes for an invalid command.
type belief struct {
	procs   [procCount]procBelief
	manager procID
	frozen  [processCount]bool
	sent    map[uapi.Code]sending
}

type procBelief struct {
	open, mapped bool
	handles      []handleBelief
	chores       []command // what a good client would write next
	threads      [threadCount]threadBelief
}

type handleBelief struct {
	handle uapi.Handle
	owner  procID
}

type threadBelief struct {
	stack   []frame
	drained bool // it is likely to have nothing to read
	failed  bool // it has an extended error to fetch
}

// frame is a sync call on a thread's stack.
type frame struct {
	incoming bool
	caller   actor
}

// sending is what is remembered of a transaction, whose code is its step's number.
type sending struct {
	from   actor
	owners []procID // of its objects
}

func (b *belief) thread(a actor) *threadBelief { return &b.procs[a.proc].threads[a.thread] }

func (t *threadBelief) serving() bool { return len(t.stack) > 0 && t.stack[len(t.stack)-1].incoming }
func (t *threadBelief) waiting() bool { return len(t.stack) > 0 && !t.serving() }

func (t *threadBelief) pop() frame {
	top := t.stack[len(t.stack)-1]
	t.stack = t.stack[:len(t.stack)-1]
	return top
}

func (b *belief) owner(holder procID, h uapi.Handle) procID {
	if h == uapi.ContextManager {
		return b.manager
	}
	for _, known := range b.procs[holder].handles {
		if known.handle == h {
			return known.owner
		}
	}
	return nobody
}

func (p *procBelief) owe(c rawbinder.Command) {
	p.chores = append(p.chores, command{Command: c, chore: true})
}

func (p *procBelief) forget(h uapi.Handle) {
	p.handles = slices.DeleteFunc(p.handles, func(known handleBelief) bool { return known.handle == h })
}

// alert notes that a proc may have something to read.
func (b *belief) alert(proc procID) {
	if proc != nobody {
		for i := range threadCount {
			b.procs[proc].threads[i].drained = false
		}
	}
}

// alertCallee notes that one of a proc's threads has a call to read.
func (b *belief) alertCallee(proc procID, mayNest bool) {
	if proc != nobody {
		for i := range threadCount {
			if thread := &b.procs[proc].threads[i]; mayNest || len(thread.stack) == 0 {
				thread.drained = false
			}
		}
	}
}

func (b *belief) alertAll() {
	for proc := range procID(procCount) {
		b.alert(proc)
	}
}

func (b *belief) end(proc procID) {
	b.procs[proc] = procBelief{}
	if b.manager == proc {
		b.manager = nobody
	}
	for holder := range b.procs {
		for i, known := range b.procs[holder].handles {
			if known.owner == proc {
				b.procs[holder].handles[i].owner = nobody
			}
		}
	}
	b.alertAll()
}

// learn takes in what came of a step.
func (b *belief) learn(s step, o outcome) {
	switch action := s.action.(type) {
	case open:
		b.procs[s.proc].open = true
	case mmap:
		b.procs[s.proc].mapped = true
	case closeProc:
		b.end(s.proc)
	case kill:
		for proc := range procID(procCount) {
			if proc.process() == s.proc.process() {
				b.end(proc)
			}
		}
	case freeze:
		b.frozen[action.process] = action.enable && o.errno == 0
		if o.errno == 0 {
			b.alertAll()
		}
	case extendedError:
		b.thread(s.actor).failed = false
	case set:
		b.learnIoctl(s.actor, action.code, o.errno)
	case exchange:
		b.learnExchange(s.actor, action, o)
	}
}

func (b *belief) learnIoctl(a actor, code uapi.Ioctl, errno unix.Errno) {
	switch {
	case errno != 0:
	case code == uapi.IoctlSetContextMgr || code == uapi.IoctlSetContextMgrExt:
		b.manager = a.proc
	case code == uapi.IoctlThreadExit:
		*b.thread(a) = threadBelief{}
		b.alertAll()
	}
}

func (b *belief) learnExchange(a actor, x exchange, o outcome) {
	proc, thread := &b.procs[a.proc], b.thread(a)
	for _, c := range x.commands[:o.done] {
		if txn, ok := c.Command.(rawbinder.Transaction); ok {
			b.learnSending(a, txn)
		}
	}
	for i, c := range slices.Backward(x.commands[o.done:]) {
		if refused := i == 0 && o.errno == unix.EINVAL; c.chore && !refused {
			proc.chores = slices.Insert(proc.chores, 0, c)
		}
	}
	if x.readSize > 0 {
		thread.drained = o.errno == unix.EAGAIN
	} else if o.done < len(x.commands) || slices.ContainsFunc(x.commands, command.completesAtOnce) {
		thread.drained = false
	}
	for _, e := range o.events {
		b.learnEvent(a, e, o.payload)
	}
}

func (c command) completesAtOnce() bool {
	txn, ok := c.Command.(rawbinder.Transaction)
	return ok && (txn.IsReply || txn.Flags&uapi.TFOneWay != 0)
}

func (b *belief) learnSending(a actor, txn rawbinder.Transaction) {
	s, thread := sending{from: a}, b.thread(a)
	for _, part := range txn.Parts {
		switch part := part.(type) {
		case rawbinder.Bytes:
		case rawbinder.Flat:
			if part.Type == uapi.TypeBinder || part.Type == uapi.TypeWeakBinder {
				s.owners = append(s.owners, a.proc)
			} else {
				s.owners = append(s.owners, b.owner(a.proc, uapi.Handle(part.Value)))
			}
		default:
			s.owners = append(s.owners, nobody)
		}
	}
	b.sent[txn.Code] = s
	switch {
	case txn.IsReply && thread.serving():
		b.thread(thread.pop().caller).drained = false
	case !txn.IsReply:
		b.alertCallee(b.owner(a.proc, txn.Handle), thread.serving())
		if txn.Flags&uapi.TFOneWay == 0 {
			thread.stack = append(thread.stack, frame{})
		}
	}
}

func (b *belief) learnEvent(a actor, e rawbinder.Event, payload rawbinder.Payload) {
	proc, thread := &b.procs[a.proc], b.thread(a)
	switch e.Word {
	case uapi.BRIncRefs:
		proc.owe(rawbinder.IncRefsDone(e.Ptr, e.Cookie))
	case uapi.BRAcquire:
		proc.owe(rawbinder.AcquireDone(e.Ptr, e.Cookie))
	case uapi.BRDeadBinder:
		proc.owe(rawbinder.DeathDone(e.Cookie))
	case uapi.BRFrozenBinder:
		proc.owe(rawbinder.FreezeDone(e.Cookie))
	case uapi.BRSpawnLooper:
		proc.owe(rawbinder.RegisterLooper)
	case uapi.BRTransaction:
		if e.Txn.Flags&uapi.TFOneWay == 0 {
			thread.stack = append(thread.stack, frame{incoming: true, caller: b.sent[e.Txn.Code].from})
		}
		b.learnPayload(proc, e.Txn.Code, payload)
	case uapi.BRReply:
		b.learnPayload(proc, e.Txn.Code, payload)
		fallthrough
	case uapi.BRFailedReply, uapi.BRDeadReply, uapi.BRFrozenReply:
		thread.failed = e.Word != uapi.BRReply
		if thread.waiting() {
			thread.pop()
		}
	}
}

func (b *belief) learnPayload(proc *procBelief, code uapi.Code, payload rawbinder.Payload) {
	owners := b.sent[code].owners
	for i := range min(len(payload.Offsets), len(owners)) {
		switch payload.Type(i) {
		case uapi.TypeHandle:
			h := payload.Flat(i).Handle()
			if known := (handleBelief{h, owners[i]}); !slices.Contains(proc.handles, known) {
				proc.forget(h)
				proc.handles = append(proc.handles, known)
				proc.owe(rawbinder.Acquire(h))
			}
		case uapi.TypeWeakHandle:
			if code%2 == 0 {
				proc.owe(rawbinder.IncRefs(payload.Flat(i).Handle()))
			}
		}
	}
	proc.chores = append(proc.chores, command{free: code, chore: true})
}
