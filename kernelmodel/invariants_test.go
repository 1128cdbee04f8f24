package kernelmodel

import (
	"errors"
	"fmt"
	"maps"
	"slices"
)

// An audit recounts, from the links alone, all that the driver keeps count of.
type audit struct {
	d        *Driver
	problems []error

	census       Census
	transactions map[*transaction]bool
	buffers      map[*buffer]bool
	notified     map[work]bool // deaths and watches
	records      map[*Proc]int
	outstanding  map[*Proc]int
	localStrong  map[*node]int
	localWeak    map[*node]int
	oneways      map[*node]int // buffers
	files        map[*Proc]int
}

// checkInvariants holds whenever no goroutine is inside the driver, and no
// injected delay is running. Files is how many the driver has yet to close.
func checkInvariants(d *Driver, files int) error {
	a := &audit{
		d: d, transactions: map[*transaction]bool{}, buffers: map[*buffer]bool{}, notified: map[work]bool{},
		records: map[*Proc]int{}, outstanding: map[*Proc]int{}, files: map[*Proc]int{},
		localStrong: map[*node]int{}, localWeak: map[*node]int{}, oneways: map[*node]int{},
	}
	a.check(!d.Behind(), "work is left for settle")
	for p := range d.procs.all() {
		a.proc(p)
	}
	for n := range d.deadNodes.all() {
		a.check(n.owner == nil && !n.link.queued() && n.oneways.empty(), "dead node %d has an owner or work", n.id)
		a.check(!n.refs.empty(), "dead node %d has no ref", n.id)
		a.node(n)
	}
	a.totals(files)
	a.pools()
	return errors.Join(a.problems...)
}

func checkEmpty(d *Driver) error {
	if !d.procs.empty() || !d.deadNodes.empty() || len(d.accounts) > 0 {
		return fmt.Errorf("%d procs, %d dead nodes and %d accounts remain", d.procs.count(), d.deadNodes.count(), len(d.accounts))
	}
	return checkInvariants(d, 0)
}

func (a *audit) check(ok bool, format string, args ...any) bool {
	if !ok {
		a.problems = append(a.problems, fmt.Errorf(format, args...))
	}
	return ok
}

func wellLinked[T any](q *list[T]) bool {
	var previous *link[T]
	for l := q.head; l != nil; previous, l = l, l.next {
		if l.list != q || l.prev != previous {
			return false
		}
	}
	return q.tail == previous
}

func (a *audit) proc(p *Proc) {
	a.census.Procs.Active++
	a.check(!p.dead && !p.closing && p.pins == 1, "proc %d is closing or pinned", p.id)
	a.check(p.todo.empty() || p.idle.empty(), "proc %d has work, and a thread sleeps", p.id)
	a.check(wellLinked(&p.idle) && wellLinked(&p.pollers), "proc %d has a broken list", p.id)
	ioctls := 0
	for _, t := range p.threads {
		a.thread(t)
		if t.caller != nil {
			ioctls++
		}
	}
	a.check(ioctls == p.ioctls, "proc %d counts %d ioctls, and has %d", p.id, p.ioctls, ioctls)
	a.queue(p, &p.todo)
	a.queue(p, &p.deliveredDeaths)
	a.queue(p, &p.deliveredFreezes)
	a.mapping(p)
	a.refs(p)
	p.nodes.Ascend(func(e nodeEntry) bool {
		n := e.node
		a.check(n.owner == p && n.ptr == e.ptr, "node %d is in the wrong tree", n.id)
		a.queue(p, &n.oneways)
		a.node(n)
		return true
	})
}

func (a *audit) thread(t *thread) {
	a.census.Threads.Active++
	reading := t.looper&LooperWaiting != 0
	a.check(!t.dead && t.asleep == (t.caller != nil), "thread %d is dead, or stuck in an ioctl", t.id)
	a.check(!reading || t.asleep && !t.hasWork(t.output.available), "thread %d sleeps on its work", t.id)
	a.check(t.inIdle.queued() == (reading && t.output.available), "thread %d is wrong about being idle", t.id)
	a.check(t.inPollers.queued() == (t.looper&LooperPoll != 0), "thread %d is wrong about polling", t.id)
	a.queue(t.proc, &t.todo)
	for _, x := range t.stack {
		if a.transaction(x) {
			a.check(x.sync() && (x.sender == t || x.receiver == t), "call %d is on a stranger's stack", x.info.ID)
		}
	}
}

func (a *audit) queue(p *Proc, q *list[work]) {
	a.check(wellLinked(q), "proc %d has a broken queue", p.id)
	for w := range q.all() {
		switch w := w.(type) {
		case *transaction:
			if a.transaction(w) {
				a.check(w.target == p && w.buffer != nil && !w.buffer.delivered, "queued transaction %d cannot be read", w.info.ID)
			}
		case *completion:
			a.check(w.proc == p && !slices.Contains(a.d.completions.spare, w), "a queued completion is not proc %d's", p.id)
			a.census.Completions.Active++
			a.records[p]++
		case *node:
			a.check(p.findNode(w.ptr) == w, "queued node %d is not proc %d's", w.id, p.id)
		case *death:
			a.notification(p, w, &a.census.Deaths)
		case *watch:
			a.notification(p, w, &a.census.FreezeWatches)
		}
	}
}

func (a *audit) notification(p *Proc, w work, population *Population) {
	if !a.notified[w] {
		a.notified[w] = true
		a.records[p]++
		population.Active++
	}
}

// transaction reports whether x is in use, as it must be.
func (a *audit) transaction(x *transaction) bool {
	if !a.check(x.origin != nil, "a freed transaction is referred to") || a.transactions[x] {
		return x.origin != nil
	}
	id := x.info.ID
	a.transactions[x] = true
	a.census.Transactions.Active++
	a.records[x.origin] += count(x.sync())
	a.files[x.filesFor] += len(x.files)
	if x.target != nil {
		a.outstanding[x.target]++
	}
	if b := x.buffer; b != nil {
		a.check(b.transaction == x && x.target != nil && x.target.buffers[b.offset] == b, "transaction %d has a stray buffer", id)
	}
	if t := x.sender; t != nil {
		a.check(!t.dead && slices.Contains(t.stack, x), "call %d is not on its sender's stack", id)
	}
	if x.parent != nil && a.transaction(x.parent) {
		a.check(x.parent.info.ID == x.info.Serving, "call %d has a recycled parent", id)
	}
	return true
}

// mapping checks that the buffers lie apart, and that the allocator agrees.
func (a *audit) mapping(p *Proc) {
	end, onewayBytes := 0, 0
	for _, offset := range slices.Sorted(maps.Keys(p.buffers)) {
		b := p.buffers[offset]
		a.buffers[b] = true
		a.check(b.offset == offset && offset >= end && offset%alignment == 0 && b.size > 0, "buffer %d overlaps", b.id)
		a.check(!b.delivering && !b.freeWanted, "buffer %d is half delivered", b.id)
		end = offset + b.size
		if b.transaction != nil && a.transaction(b.transaction) {
			a.check(b.transaction.buffer == b, "buffer %d has a stray transaction", b.id)
		}
		if b.node != nil {
			a.localStrong[b.node]++
		}
		if b.oneway {
			onewayBytes += b.size
			a.oneways[b.node]++
		}
		for _, held := range b.counts {
			if held.strength == strong {
				a.localStrong[held.node]++
			} else {
				a.localWeak[held.node]++
			}
		}
	}
	if p.allocator != nil {
		size := len(p.mapping.Memory)
		a.check(end <= p.allocator.HighWater() && p.allocator.HighWater() <= size, "proc %d's buffers pass the end", p.id)
		a.check(p.allocator.OnewaySpace() == size/2-onewayBytes, "proc %d's oneway space is off", p.id)
	}
}

func (a *audit) refs(p *Proc) {
	count, holes := 0, 0
	for h, r := range p.refs.byHandle {
		if r == nil {
			holes += min(h, 1)
			continue
		}
		count++
		n := r.node
		a.check(int(r.handle) == h && p.refs.byNode[n] == r && r.inNode.list == &n.refs, "ref %d is misfiled", r.id)
		a.check(r.strong >= 0 && r.weak >= 0 && r.strong+r.weak > 0, "ref %d has counts %d and %d", r.id, r.strong, r.weak)
		a.check(n.owner != p, "proc %d has a ref to its own node", p.id)
		a.check(n.inDead.queued() || n.owner != nil && n.owner.findNode(n.ptr) == n, "ref %d leads to a deleted node", r.id)
		if r.death != nil {
			a.notification(p, r.death, &a.census.Deaths)
		}
		if r.watch != nil {
			a.notification(p, r.watch, &a.census.FreezeWatches)
		}
	}
	a.census.Refs.Active += count
	a.check(count == len(p.refs.byNode) && (p.refs.vacant == nil || holes == p.refs.vacant.Len()), "proc %d's handles are off", p.id)
}

func count(conditions ...bool) (n int) {
	for _, holds := range conditions {
		if holds {
			n++
		}
	}
	return n
}

// node needs its owner's buffers to have been counted.
func (a *audit) node(n *node) {
	a.census.Nodes.Active++
	strongRefs := 0
	for r := range n.refs.all() {
		a.check(!r.holder.dead && r.node == n, "node %d has a stray ref", n.id)
		strongRefs += count(r.strong > 0)
	}
	a.check(n.holds == 0 && n.strongRefs == strongRefs, "node %d counts %d strong refs, and has %d", n.id, n.strongRefs, strongRefs)
	if n.owner == nil {
		return
	}
	manager := n == n.owner.context.manager
	wantStrong, wantWeak := a.localStrong[n]+count(manager, n.pendingStrong), a.localWeak[n]+count(manager, n.pendingWeak)
	a.check(n.localStrong == wantStrong && n.localWeak == wantWeak,
		"node %d has local counts %d and %d, want %d and %d", n.id, n.localStrong, n.localWeak, wantStrong, wantWeak)
	a.check(a.oneways[n] == n.oneways.count()+count(n.onewayBusy) && (n.onewayBusy || n.oneways.empty()),
		"node %d's oneway calls are out of step with their buffers", n.id)
}

func (a *audit) totals(filesHeld int) {
	s, opens, files := &a.d.stats, map[*account]int{}, map[*account]int{}
	kept := []int{
		s.procs.Active, s.threads.Active, s.nodes.Active, s.refs.Active,
		s.deaths.Active, s.watches.Active, s.transactions.Active, s.completions.Active,
	}
	c := a.census
	found := []int{
		c.Procs.Active, c.Threads.Active, c.Nodes.Active, c.Refs.Active,
		c.Deaths.Active, c.FreezeWatches.Active, c.Transactions.Active, c.Completions.Active,
	}
	a.check(slices.Equal(kept, found), "the census is %v, but %v can be reached", kept, found)
	for p, n := range a.files {
		files[p.account] += n
		filesHeld -= n
	}
	a.check(filesHeld == 0, "%d open files belong to no transaction", filesHeld)
	for p := range a.d.procs.all() {
		opens[p.account]++
		a.check(a.d.accounts[p.account.uid] == p.account, "proc %d has a stray account", p.id)
		a.check(p.records == a.records[p], "proc %d counts %d records, and has %d", p.id, p.records, a.records[p])
		a.check(p.outstanding == a.outstanding[p], "proc %d counts %d outstanding, and has %d", p.id, p.outstanding, a.outstanding[p])
		a.check(int(p.files.Load()) == a.files[p], "proc %d miscounts its files", p.id)
	}
	for uid, user := range a.d.accounts {
		a.check(user.opens == opens[user] && int(user.files.Load()) == files[user], "user %d's account is off", uid)
	}
}

func (a *audit) pools() {
	for _, x := range a.d.transactions.spare {
		a.check(!a.transactions[x] && x.origin == nil, "a pooled transaction is in use, or pooled twice")
		a.transactions[x] = true
	}
	for _, b := range a.d.buffers.spare {
		a.check(!a.buffers[b] && b.size == 0 && b.transaction == nil && !b.delivered, "a pooled buffer is in use, or pooled twice")
		a.buffers[b] = true
	}
}
