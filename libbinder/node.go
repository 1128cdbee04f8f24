package libbinder

import (
	"fmt"
	"sync"

	"github.com/binderfuse/binderfuse/kernelmodel/uapi"
)

// nodeTable keeps alive the local objects that the driver knows of.
type nodeTable struct {
	mu    sync.Mutex
	nodes map[uapi.Ptr]node
}

// node counts the driver's strong and weak holds and the sends in progress as
// one, so the order in which threads act on the driver's notices is immaterial.
type node struct {
	object *Object
	holds  int
}

func (n *nodeTable) init() {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.nodes = map[uapi.Ptr]node{}
}

func (n *nodeTable) find(id uapi.Ptr) *Object {
	n.mu.Lock()
	defer n.mu.Unlock()
	return n.nodes[id].object
}

func (n *nodeTable) hold(o *Object) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.nodes[o.id] = node{o, n.nodes[o.id].holds + 1}
}

func (n *nodeTable) adjust(id uapi.Ptr, delta int) {
	n.mu.Lock()
	defer n.mu.Unlock()
	entry, known := n.nodes[id]
	entry.holds += delta
	if known && entry.holds > 0 {
		n.nodes[id] = entry
	} else {
		delete(n.nodes, id)
	}
}

// export readies a parcel's objects for sending. If it succeeds, finishSending
// must follow once the driver has taken its own references.
func (c *Conn) export(p *Parcel) error {
	if p.err != nil {
		return p.err
	}
	for _, o := range p.objects {
		// A received buffer's header holds an address in the receive buffer.
		if o.binder == nil && o.fd == nil && (o.scattered == nil || p.readOnly) {
			return fmt.Errorf("%w: only binders and descriptors can be sent on", ErrBadType)
		}
		if proxy, ok := o.binder.(*Proxy); ok {
			if err := c.checkSendable(proxy); err != nil {
				return err
			}
		}
	}
	for _, o := range p.objects {
		if local, ok := o.binder.(*Object); ok {
			c.nodes.hold(local)
			c.pool.start()
		}
	}
	return nil
}

func (c *Conn) checkSendable(p *Proxy) error {
	if p.conn != c {
		return fmt.Errorf("%w: a proxy can be sent only over the connection that received it", ErrInvalidOperation)
	}
	if p.handle != uapi.ContextManager {
		return nil
	}
	c.proxies.mu.Lock()
	defer c.proxies.mu.Unlock()
	return c.command(c.proxies.acquireManagerLocked(nil))
}

// finishSending undoes export and releases the parcel.
func (c *Conn) finishSending(p *Parcel) {
	for _, o := range p.objects {
		if local, ok := o.binder.(*Object); ok {
			c.nodes.adjust(local.id, -1)
		}
	}
	p.Release()
}
