package kernelmodel

import (
	"maps"
	"slices"
)

// Snapshot copies the driver's state.
func (d *Driver) Snapshot() State { return d.SnapshotForPrinting(nil) }

// SnapshotForPrinting has the side effect of Linux's debug files, which hold
// each node that they print. Letting go of one that only a buffer holds queues
// work for its owner, and that can reorder later notices (print_binder_proc).
//
// It is exported only for binderfuse's own packages.
func (d *Driver) SnapshotForPrinting(prints func(owner Party, onewayInFlight bool) bool) State {
	d.mu.Lock()
	defer d.settle()
	d.findMappings()
	if prints != nil {
		d.touchNodes(prints)
	}
	s := &d.stats
	state := State{
		Traffic:  s.words.traffic(),
		Census:   Census{s.procs, s.threads, s.nodes, s.refs, s.deaths, s.watches, s.transactions, s.completions},
		Log:      s.log.oldestFirst(),
		Failures: s.failures.oldestFirst(),
	}
	for p := range d.procs.all() {
		state.Procs = append(state.Procs, p.state())
	}
	for n := range d.deadNodes.all() {
		state.DeadNodes = append(state.DeadNodes, n.state())
	}
	return state
}

func (d *Driver) touchNodes(chosen func(owner Party, onewayInFlight bool) bool) {
	var nodes []*node
	for p := range d.procs.all() {
		p.nodes.Ascend(func(e nodeEntry) bool {
			if chosen(p.party(), e.node.onewayBusy) {
				nodes = append(nodes, e.node)
			}
			return true
		})
	}
	for _, n := range nodes {
		n.hold()
		n.unhold()
	}
}

// findMappings looks for the mappings that no transaction has needed yet.
func (d *Driver) findMappings() {
	for _, p := range slices.Collect(d.procs.all()) {
		if p.dead || p.allocator != nil {
			continue
		}
		var mapping Mapping
		var mapped bool
		p.pin()
		d.unlocked(func() { mapping, mapped = p.process.Mapping() })
		if mapped {
			p.adopt(mapping)
		}
		p.unpin()
	}
}

func (p *Proc) state() ProcState {
	state := ProcState{
		Party:            p.party(),
		Queue:            describeAll(&p.todo),
		Traffic:          p.words.traffic(),
		Manager:          p.context.manager != nil && p.context.manager.owner == p,
		Frozen:           p.frozen,
		DeliveredDeaths:  p.deliveredDeaths.count(),
		DeliveredFreezes: p.deliveredFreezes.count(),
		IdleThreads:      p.idle.count(),
		RequestedThreads: p.requested,
		StartedThreads:   p.started,
		MaxThreads:       p.maxThreads,
		MappingSize:      len(p.mapping.Memory),
	}
	if p.allocator != nil {
		state.OnewaySpace, state.HighWater = p.allocator.OnewaySpace(), p.allocator.HighWater()
	}
	for _, tid := range slices.Sorted(maps.Keys(p.threads)) {
		state.Threads = append(state.Threads, p.threads[tid].state())
	}
	p.nodes.Ascend(func(e nodeEntry) bool {
		node := e.node.state()
		node.Manager = e.node == p.context.manager
		state.Nodes = append(state.Nodes, node)
		return true
	})
	for r := range p.refs.all() {
		state.Refs = append(state.Refs, r.state())
	}
	for _, offset := range slices.Sorted(maps.Keys(p.buffers)) {
		state.Buffers = append(state.Buffers, p.buffers[offset].state())
	}
	return state
}

func describeAll(queue *list[work]) (items []Work) {
	for item := range queue.all() {
		items = append(items, item.describe())
	}
	return items
}

func (t *thread) state() ThreadState {
	state := ThreadState{TID: t.id, Looper: t.looper, NeedReturn: t.needReturn, Queue: describeAll(&t.todo)}
	for _, call := range slices.Backward(t.stack) {
		state.Stack = append(state.Stack, call.state())
	}
	return state
}

func (n *node) state() NodeState {
	state := NodeState{
		ID:             n.id,
		Ptr:            n.ptr,
		Cookie:         n.cookie,
		HasStrong:      n.hasStrong,
		HasWeak:        n.hasWeak,
		LocalStrong:    n.localStrong,
		LocalWeak:      n.localWeak,
		StrongRefs:     n.strongRefs,
		OnewayInFlight: n.onewayBusy,
		Oneways:        describeAll(&n.oneways),
	}
	for r := range n.refs.all() {
		state.Holders = append(state.Holders, r.holder.party())
	}
	return state
}

func (r *ref) state() RefState {
	return RefState{
		ID:          r.id,
		Handle:      r.handle,
		Node:        r.node.id,
		Dead:        r.node.owner == nil,
		Strong:      r.strong,
		Weak:        r.weak,
		DeathWanted: r.death != nil,
	}
}

func (b *buffer) state() BufferState {
	return BufferState{
		Transaction: b.id,
		Offset:      b.offset,
		Size:        b.size,
		DataSize:    b.dataSize,
		OffsetsSize: b.offsetsSize,
		ExtraSize:   b.extraSize,
		Oneway:      b.oneway,
		Active:      b.transaction != nil,
		Delivered:   b.delivered,
	}
}

func (x *transaction) state() TransactionState {
	state := TransactionState{
		Transaction:  x.info,
		SenderWaits:  x.sender != nil,
		ReceiverGone: x.target == nil,
		BufferFreed:  x.buffer == nil,
	}
	if x.buffer != nil {
		state.BufferOffset = x.buffer.offset
	}
	return state
}
