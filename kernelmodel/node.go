package kernelmodel

import "github.com/binderfuse/binderfuse/kernelmodel/uapi"

// A strength says which of the two counts is meant.
type strength bool

const (
	weak   strength = false
	strong strength = true
)

// A node is an object that a proc has shown to others. As a work item, it
// tells its owner how the demand for the object has changed. The package comment
// gives the race that each of its counts prevents.
type node struct {
	link   link[work]
	inDead link[*node]
	driver *Driver
	owner  *Proc // nil once the owner is gone
	id     ID
	ptr    uapi.Ptr
	cookie uapi.Cookie
	flags  uapi.NodeFlags

	refs       list[*ref] // newest first
	strongRefs int        // how many of them have a strong count
	// Held by the owner's buffers, by notices not yet acknowledged, and by
	// being the context manager.
	localStrong, localWeak int
	holds                  int // by the driver, while it works on the node

	hasStrong, hasWeak         bool // what the owner was last told
	pendingStrong, pendingWeak bool // the owner owes an acknowledgement

	onewayBusy bool       // a oneway call is in flight
	oneways    list[work] // those waiting behind it
}

type nodeEntry struct {
	ptr  uapi.Ptr
	node *node
}

func lowerPtr(a, b nodeEntry) bool { return a.ptr < b.ptr }

func (p *Proc) findNode(ptr uapi.Ptr) *node {
	entry, _ := p.nodes.Get(nodeEntry{ptr: ptr})
	return entry.node
}

// holdNode finds or makes the node for a local object, and holds it.
// It returns nil at the limit.
func (p *Proc) holdNode(object uapi.FlatObject) *node {
	d := p.driver
	n := p.findNode(object.Ptr())
	if n == nil {
		if d.atLimit(p.party(), p.nodes.Len(), d.limits.NodesPerProc, "nodes for each open") {
			return nil
		}
		n = &node{driver: d, owner: p, id: d.nextID(), ptr: object.Ptr(), cookie: object.Cookie, flags: object.Flags}
		n.link.value, n.inDead.value = n, n
		p.nodes.ReplaceOrInsert(nodeEntry{n.ptr, n})
		d.stats.nodes.add()
	}
	n.hold()
	return n
}

func (p *Proc) nodeAfter(ptr uapi.Ptr) (info uapi.NodeDebugInfo) {
	p.nodes.AscendGreaterOrEqual(nodeEntry{ptr: ptr}, func(e nodeEntry) bool {
		if e.ptr == ptr {
			return true
		}
		info = uapi.NodeDebugInfo{Ptr: e.ptr, Cookie: e.node.cookie, HasStrong: e.node.hasStrong, HasWeak: e.node.hasWeak}
		return false
	})
	return info
}

func (n *node) hold() { n.holds++ }

func (n *node) unhold() {
	n.holds--
	n.lostHolder(weak)
}

func (n *node) raiseLocal(s strength) {
	if s == strong {
		n.localStrong++
	} else {
		n.localWeak++
	}
}

func (n *node) lowerLocal(s strength) {
	switch {
	case n.owner == nil:
		return // Its local counts went with it.
	case s == strong:
		n.localStrong--
	default:
		n.localWeak--
	}
	n.lostHolder(s)
}

func (n *node) wantedStrongly() bool { return n.strongRefs > 0 || n.localStrong > 0 }

func (n *node) heldWeakly() bool { return !n.refs.empty() || n.localWeak > 0 || n.holds > 0 }

// lostHolder tells the owner, or deletes the node, if that was the last holder
// of its strength. Any of the owner's threads may read that, since a late
// release does no harm.
func (n *node) lostHolder(s strength) {
	switch {
	case s == strong && n.wantedStrongly(), s == weak && n.heldWeakly():
	case n.owner != nil && (n.hasStrong || n.hasWeak):
		if !n.link.queued() {
			n.owner.enqueue(&n.link)
		}
	case !n.wantedStrongly() && !n.heldWeakly():
		n.remove()
	}
}

// gainedHolder has the thread that is sending the node hear of a first holder
// before its completion, while it still keeps the object alive. As in
// binder_inc_node_nilocked, a strong holder takes over a notice that is queued
// elsewhere, and a weak one does not.
func (n *node) gainedHolder(s strength, sender *thread) {
	if s == strong && !n.hasStrong || s == weak && !n.hasWeak && !n.link.queued() {
		sender.todo.pushBack(&n.link)
	}
}

func (n *node) remove() {
	n.link.unlink()
	n.inDead.unlink()
	if n.owner != nil {
		n.owner.nodes.Delete(nodeEntry{ptr: n.ptr})
	}
	n.driver.stats.nodes.remove()
}

// orphan marks the owner's death. A node with refs stays, so that their handles
// fail as dead, not as bad, and a later death request is still answered.
// Precondition: n has left the owner's tree.
func (n *node) orphan() {
	discardAll(&n.oneways)
	n.link.unlink()
	n.owner, n.localStrong, n.localWeak = nil, 0, 0
	if !n.heldWeakly() {
		n.remove()
		return
	}
	n.driver.deadNodes.pushFront(&n.inDead)
	for r := range n.refs.all() {
		if r.death != nil {
			r.holder.enqueue(&r.death.link)
		}
	}
}

// deliver works out what has changed only now, so that changes which cancel
// out say nothing. Weak comes before strong and goes after it, since the owner
// needs its weak reference to take or drop the strong one.
func (n *node) deliver(t *thread) bool {
	wantStrong := n.wantedStrongly()
	wantWeak := wantStrong || n.heldWeakly()
	if wantWeak && !n.hasWeak {
		n.pendingWeak = true
		n.localWeak++
		t.output.staleError = false
		n.tell(t, uapi.BRIncRefs)
	}
	if wantStrong && !n.hasStrong {
		n.pendingStrong = true
		n.localStrong++
		n.tell(t, uapi.BRAcquire)
	}
	if !wantStrong && n.hasStrong {
		n.tell(t, uapi.BRRelease)
	}
	if !wantWeak && n.hasWeak {
		n.tell(t, uapi.BRDecRefs)
	}
	n.hasStrong, n.hasWeak = wantStrong, wantWeak
	if !wantWeak {
		n.remove()
	}
	t.output.staleErrorHit = t.output.staleError // see returnWriter
	return t.output.staleErrorHit
}

func (n *node) tell(t *thread, word uapi.Return) {
	if t.output.staleError {
		return
	}
	t.emit(word)
	t.output.pending = uapi.PtrCookie{Ptr: n.ptr, Cookie: n.cookie}.Append(t.output.pending)
}

func (n *node) discard() {}

func (n *node) describe() Work {
	return Work{Kind: WorkNode, Node: n.id, Ptr: n.ptr, Cookie: n.cookie}
}

// acknowledgeCount runs BC_INCREFS_DONE or BC_ACQUIRE_DONE.
func (t *thread) acknowledgeCount(command uapi.Command, object uapi.PtrCookie) {
	n := t.proc.findNode(object.Ptr)
	if n == nil {
		t.misuse("%v for unknown object %#x", command, object.Ptr)
		return
	}
	n.hold()
	defer n.unhold()
	s, pending := weak, &n.pendingWeak
	if command == uapi.BCAcquireDone {
		s, pending = strong, &n.pendingStrong
	}
	switch {
	case object.Cookie != n.cookie:
		t.misuse("%v for object %#x with the wrong cookie", command, object.Ptr)
	case !*pending:
		t.misuse("%v for object %#x, which was not asked for", command, object.Ptr)
	default:
		*pending = false
		n.lowerLocal(s)
	}
}
