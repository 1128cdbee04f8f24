package kernelmodel

import (
	"maps"
	"slices"
	"sync/atomic"
	"syscall"

	"github.com/google/btree"

	"github.com/binderfuse/binderfuse/kernelmodel/alloc"
	"github.com/binderfuse/binderfuse/kernelmodel/uapi"
)

// ProcID tells the opens of a driver apart. It starts at 1 and is never reused.
type ProcID uint64

// Opener describes who opens a device.
type Opener struct {
	Process Process
	UID     uapi.UID // whose limits apply
	Nice    Nice     // of the opening thread; idle threads return to it
}

// Proc is the state behind one open of a device. It is safe for concurrent use.
type Proc struct {
	driver  *Driver
	context *Context
	process Process
	account *account
	id      ProcID
	pid     uapi.PID
	inAll   link[*Proc]
	inPolls link[*Proc]

	threads     map[TID]*thread
	idle        list[*thread] // asleep and available, newest first
	pollers     list[*thread]
	ready       func(TID) Readiness // for a ReadinessWatcher; nil until the first poll
	todo        list[work]
	defaultNice Nice
	// The pool: threads asked for, threads that then came, and the most to ask for.
	requested, started, maxThreads uint32

	nodes *btree.BTreeG[nodeEntry]
	refs  refTable

	mapping   Mapping
	allocator *alloc.Allocator // nil until the mapping is found
	buffers   map[int]*buffer  // by offset

	deliveredDeaths  list[work]
	deliveredFreezes list[work]
	detectsSpam      bool
	freezeState

	records int          // see Limits.RecordsPerProc
	files   atomic.Int64 // see Limits.FilesPerProc
	words   wordCounts

	ioctls  int // in progress; they put off the release
	pins    int // users of the mapping outside the lock; they put off Process.Close
	closing bool
	dead    bool
}

// Open starts a proc. It fails with ENOMEM at [Limits.OpensPerUID].
func (c *Context) Open(opener Opener) (*Proc, error) {
	d := c.driver
	d.mu.Lock()
	defer d.mu.Unlock()
	p := &Proc{
		driver:      d,
		context:     c,
		process:     opener.Process,
		account:     d.accounts[opener.UID],
		pid:         opener.Process.PID(),
		threads:     map[TID]*thread{},
		defaultNice: opener.Nice,
		nodes:       btree.NewG(16, lowerPtr),
		buffers:     map[int]*buffer{},
		pins:        1,
	}
	if p.account == nil {
		p.account = &account{uid: opener.UID}
		d.accounts[opener.UID] = p.account
	}
	if d.atLimit(p.party(), p.account.opens, d.limits.OpensPerUID, "opens for each user") {
		return nil, syscall.ENOMEM
	}
	p.account.opens++
	d.lastProc++
	p.id, p.inAll.value, p.inPolls.value = d.lastProc, p, p
	d.procs.pushFront(&p.inAll)
	d.stats.procs.add()
	p.announce(Opened)
	return p, nil
}

// Poll reports whether the thread has something to read. From now on, its
// work leads to [Process.NotifyPoll]. It fails with ENOMEM at a limit.
func (p *Proc) Poll(tid TID) (bool, error) {
	p.driver.mu.Lock()
	defer p.driver.mu.Unlock()
	t, errno := p.thread(tid)
	if errno != 0 {
		return false, errno
	}
	if t.looper&LooperPoll == 0 {
		t.looper |= LooperPoll
		p.pollers.pushBack(&t.inPollers)
	}
	p.reportReadiness(PollBegun)
	return t.hasWork(t.available()), nil
}

// Nudge makes a sleeping ioctl look again at [Caller.Interrupted] and
// [Caller.Nonblocking]. Call it after either has become true.
func (p *Proc) Nudge(tid TID) {
	p.driver.mu.Lock()
	defer p.driver.settle()
	if t := p.threads[tid]; t != nil && t.asleep {
		if t.caller.Interrupted() || t.looper&LooperWaiting != 0 && t.caller.Nonblocking() {
			t.resume()
		}
	}
}

// Flush makes every thread's read return, as closing any descriptor does
// (binder_deferred_flush).
func (p *Proc) Flush() {
	p.driver.mu.Lock()
	defer p.driver.settle()
	for _, t := range p.threads {
		t.needReturn = true
		if t.looper&LooperWaiting != 0 {
			t.wake()
		}
	}
}

// Release ends the proc, as the last close does. Ioctls that are still asleep
// fail with EBADF, as do later ones.
func (p *Proc) Release() {
	p.driver.mu.Lock()
	defer p.driver.settle()
	p.closing = true
	for _, t := range p.threads {
		t.resume()
	}
	p.releaseIfUnused()
}

// releaseIfUnused ends a closed proc once no ioctl is inside it. The order is that
// of binder_deferred_release. Threads go before nodes, so a call that was being served
// fails before any death notice is queued. The mapping goes with the last pin,
// since a sender may still be copying into it.
func (p *Proc) releaseIfUnused() {
	if !p.closing || p.ioctls > 0 || p.dead {
		return
	}
	d := p.driver
	p.announce(Released)
	p.inAll.unlink()
	if manager := p.context.manager; manager != nil && manager.owner == p {
		p.context.manager = nil
	}
	p.dead = true
	p.thaw()
	for _, tid := range slices.Sorted(maps.Keys(p.threads)) {
		p.threads[tid].exit()
	}
	for entry, ok := p.nodes.DeleteMin(); ok; entry, ok = p.nodes.DeleteMin() {
		entry.node.orphan()
	}
	for r := range p.refs.all() {
		r.remove()
	}
	discardAll(&p.todo)
	discardAll(&p.deliveredDeaths)
	discardAll(&p.deliveredFreezes)
	p.abandonBuffers()
	p.account.opens--
	if p.account.opens == 0 {
		delete(d.accounts, p.account.uid)
	}
	d.stats.procs.remove()
	p.unpin()
}

func (p *Proc) pin() { p.pins++ }

func (p *Proc) unpin() {
	p.pins--
	if p.pins == 0 {
		p.driver.later(p.process.Close)
	}
}

// enqueue gives work to whichever thread comes first.
func (p *Proc) enqueue(w *link[work]) {
	p.todo.pushBack(w)
	p.wake()
}

// wake rouses the newest idle thread, or else all that could be polling.
func (p *Proc) wake() {
	if !p.idle.empty() {
		p.idle.pop().wake()
		return
	}
	for t := range p.pollers.all() {
		if t.available() {
			t.wake()
		}
	}
}

func (p *Proc) party() Party {
	return Party{Context: p.context.name, Proc: p.id, PID: p.pid}
}
