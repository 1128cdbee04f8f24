package kernelmodel

import (
	"syscall"

	"github.com/binderfuse/binderfuse/kernelmodel/uapi"
)

// translate turns a binder or handle of the sender's into the target's name
// for the same node, and puts it in the buffer, which holds a count for it.
func (s *sending) translate(o *object, b *buffer) failure {
	kind := o.kind()
	var n *node
	var f failure
	switch kind {
	case uapi.TypeBinder, uapi.TypeWeakBinder:
		n, f = s.holdOwnNode(uapi.DecodeFlatObject(o.bytes))
	case uapi.TypeHandle, uapi.TypeWeakHandle:
		n, f = s.holdReferredNode(uapi.DecodeFlatObject(o.bytes))
	default:
		return failure{}
	}
	if f.failed() {
		return f
	}
	defer n.unhold()
	flat := uapi.FlatObject{Flags: uapi.DecodeFlatObject(o.bytes).Flags}
	held := heldCount{strength: kind == uapi.TypeBinder || kind == uapi.TypeHandle}
	if n.owner == s.to {
		n.raiseLocal(held.strength)
		held.node = n
		flat.Type, flat.Value, flat.Cookie = held.pick(uapi.TypeBinder, uapi.TypeWeakBinder), uint64(n.ptr), n.cookie
	} else {
		r := s.to.refTo(n)
		if r == nil {
			return failedReply(syscall.ENOMEM)
		}
		if r.raise(held.strength) && n.owner == s.origin {
			n.gainedHolder(held.strength, s.thread)
		}
		held.handle = r.handle
		flat.Type, flat.Value = held.pick(uapi.TypeHandle, uapi.TypeWeakHandle), uint64(r.handle)
	}
	b.counts = append(b.counts, held)
	o.node = n.id
	flat.Append(b.memory(s.to)[o.offset:o.offset])
	return failure{}
}

func (h heldCount) pick(ifStrong, ifWeak uapi.ObjectType) uapi.ObjectType {
	if h.strength == strong {
		return ifStrong
	}
	return ifWeak
}

func (s *sending) holdOwnNode(flat uapi.FlatObject) (*node, failure) {
	n := s.origin.holdNode(flat)
	if n == nil {
		return nil, failedReply(syscall.ENOMEM)
	}
	if n.cookie != flat.Cookie {
		n.unhold()
		return nil, mistake(syscall.EINVAL, "object sent before with another cookie")
	}
	return n, failure{}
}

func (s *sending) holdReferredNode(flat uapi.FlatObject) (*node, failure) {
	r := s.origin.refs.find(flat.Handle(), flat.Type == uapi.TypeHandle)
	if r == nil {
		return nil, mistake(syscall.EINVAL, "object with a bad handle")
	}
	r.node.hold()
	return r.node, failure{}
}
