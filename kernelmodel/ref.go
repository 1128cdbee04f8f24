package kernelmodel

import (
	"iter"
	"syscall"

	"github.com/google/btree"

	"github.com/binderfuse/binderfuse/kernelmodel/uapi"
)

// A ref is one proc's link to another's node.
type ref struct {
	inNode       link[*ref]
	id           ID
	holder       *Proc
	node         *node
	handle       uapi.Handle
	strong, weak int
	death        *death
	watch        *watch
}

// A refTable is a proc's refs, by handle and by node.
type refTable struct {
	byHandle []*ref
	byNode   map[*node]*ref
	vacant   *btree.BTreeG[uapi.Handle] // the holes in byHandle, except 0
}

// find returns the ref that a handle names, if it is at least that strong.
func (table *refTable) find(handle uapi.Handle, s strength) *ref {
	if uint64(handle) >= uint64(len(table.byHandle)) {
		return nil
	}
	r := table.byHandle[handle]
	if r != nil && s == strong && r.strong == 0 {
		return nil
	}
	return r
}

// insert gives r the lowest free handle; 0 only if it leads to the manager.
// A proc that still holds 0 for a dead manager gets another number for the new
// one, as in binder_get_ref_for_node_olocked.
func (table *refTable) insert(r *ref, toManager bool) {
	if table.byNode == nil {
		*table = refTable{make([]*ref, 1), map[*node]*ref{}, btree.NewOrderedG[uapi.Handle](16)}
	}
	if toManager && table.byHandle[uapi.ContextManager] == nil {
		r.handle = uapi.ContextManager
	} else if hole, ok := table.vacant.DeleteMin(); ok {
		r.handle = hole
	} else {
		r.handle = uapi.Handle(len(table.byHandle))
		table.byHandle = append(table.byHandle, nil)
	}
	table.byHandle[r.handle], table.byNode[r.node] = r, r
}

func (table *refTable) delete(r *ref) {
	table.byHandle[r.handle] = nil
	delete(table.byNode, r.node)
	if r.handle != uapi.ContextManager {
		table.vacant.ReplaceOrInsert(r.handle)
	}
}

// all yields the refs by ascending handle. The loop may delete them.
func (table *refTable) all() iter.Seq[*ref] {
	return func(yield func(*ref) bool) {
		for _, r := range table.byHandle {
			if r != nil && !yield(r) {
				return
			}
		}
	}
}

// refTo finds or makes p's ref to n, which the caller must raise at once.
// It returns nil at the limit.
func (p *Proc) refTo(n *node) *ref {
	if r := p.refs.byNode[n]; r != nil {
		return r
	}
	d := p.driver
	if d.atLimit(p.party(), len(p.refs.byNode), d.limits.RefsPerProc, "refs for each open") {
		return nil
	}
	r := &ref{id: d.nextID(), holder: p, node: n}
	r.inNode.value = r
	p.refs.insert(r, n == p.context.manager)
	n.refs.pushFront(&r.inNode)
	d.stats.refs.add()
	return r
}

func (r *ref) count(s strength) *int {
	if s == strong {
		return &r.strong
	}
	return &r.weak
}

// raise adds to a count, and reports whether that was 0.
func (r *ref) raise(s strength) (first bool) {
	count := r.count(s)
	first = *count == 0
	*count++
	if first && s == strong {
		r.node.strongRefs++
	}
	return first
}

// lowerHandle takes from a count, and reports whether there was any to take.
func (p *Proc) lowerHandle(handle uapi.Handle, s strength) bool {
	r := p.refs.find(handle, s)
	if r == nil || *r.count(s) == 0 {
		return false
	}
	*r.count(s)--
	if s == strong && r.strong == 0 {
		r.releaseNode()
	}
	if r.strong == 0 && r.weak == 0 {
		r.remove()
	}
	return true
}

func (r *ref) releaseNode() {
	r.node.strongRefs--
	r.node.lostHolder(strong)
}

// remove deletes the ref, whatever its counts, and its notifications with it.
func (r *ref) remove() {
	r.holder.refs.delete(r)
	if r.strong > 0 {
		r.releaseNode()
	}
	r.inNode.unlink()
	r.node.lostHolder(weak)
	if r.death != nil {
		r.death.free()
	}
	if r.watch != nil {
		r.watch.free()
	}
	r.holder.driver.stats.refs.remove()
}

// raiseRef runs BC_INCREFS or BC_ACQUIRE. BC_ACQUIRE needs a handle that is strong
// already: the owner may have destroyed an object that is held only weakly. As in
// binder_thread_write, handle 0 needs no ref, and means whoever is manager now.
func (t *thread) raiseRef(command uapi.Command, handle uapi.Handle) syscall.Errno {
	p, s := t.proc, strength(command == uapi.BCAcquire)
	r := p.refs.find(handle, s)
	if manager := p.context.manager; handle == uapi.ContextManager && manager != nil {
		if manager.owner == p {
			t.misuse("%v for handle 0 by the context manager", command)
			return syscall.EINVAL
		}
		r = p.refTo(manager)
	}
	if r == nil {
		t.misuse("%v for bad handle %d", command, handle)
		return 0
	}
	r.raise(s)
	return 0
}

// lowerRef runs BC_DECREFS or BC_RELEASE.
func (t *thread) lowerRef(command uapi.Command, handle uapi.Handle) {
	if !t.proc.lowerHandle(handle, strength(command == uapi.BCRelease)) {
		t.misuse("%v for handle %d, which has no such count", command, handle)
	}
}
