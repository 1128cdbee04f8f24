package libbinder

import (
	"bytes"
	"fmt"
	"runtime"

	"github.com/binderfuse/binderfuse/kernelmodel/uapi"
)

// maxCopiedReply is the size up to which a reply is copied out of the receive
// buffer. That costs less than the ioctl and the cleanup that a reply read in
// place needs.
const maxCopiedReply = 32 << 10

// mappedReply is a reply's claim on the receive buffer.
type mappedReply struct {
	conn    *Conn
	buffer  uapi.Addr
	cleanup runtime.Cleanup
}

// release frees the buffer at once: the next reply may need the room.
func (m *mappedReply) release() {
	m.cleanup.Stop()
	_ = m.conn.command(appendFree(nil, m.buffer)) // Closing has freed it, if this fails.
}

// view returns part of the receive buffer.
func (c *Conn) view(address uapi.Addr, size uint64) []byte {
	start := uint64(address - addressOf(c.mapping))
	return c.mapping[start : start+size : start+size]
}

// receive points p at a transaction's data, and takes hold of its objects so
// that they outlast the buffer.
func (c *Conn) receive(p *Parcel, header uapi.TransactionData) {
	p.data, p.readOnly = c.view(header.Data, header.DataSize), true
	if header.OffsetsSize == 0 {
		return
	}
	offsets := c.view(header.Offsets, header.OffsetsSize)
	p.objects = make([]object, len(offsets)/8)
	var acquire []byte
	c.proxies.mu.Lock()
	defer c.proxies.mu.Unlock()
	for i := range p.objects {
		o := &p.objects[i]
		o.offset = int(le.Uint64(offsets[8*i:]))
		switch raw := p.data[o.offset:]; uapi.DecodeObjectType(raw) {
		case uapi.TypeHandle:
			o.binder, acquire = c.proxies.getLocked(uapi.DecodeFlatObject(raw).Handle(), acquire)
		case uapi.TypeBinder:
			if local := c.nodes.find(uapi.DecodeFlatObject(raw).Ptr()); local != nil {
				o.binder = local
			}
		case uapi.TypeFD:
			o.fd = ownFD(int(uapi.DecodeFDObject(raw).FD))
		case uapi.TypePtr:
			o.scattered = c.receiveBuffer(uapi.DecodeBufferObject(raw))
		case uapi.TypeFDA:
			o.scattered = p.receiveFileArray(uapi.DecodeFDArrayObject(raw))
		}
	}
	if len(acquire) > 0 {
		p.Fail(c.command(acquire))
	}
}

func (t *thread) receiveReply(header uapi.TransactionData, d Dialect) (*Parcel, error) {
	p := &Parcel{dialect: d, sensitive: header.Flags&uapi.TFClearBuf != 0}
	t.conn.receive(p, header)
	if header.DataSize > maxCopiedReply {
		p.mapped = &mappedReply{conn: t.conn, buffer: header.Data}
		p.mapped.cleanup = runtime.AddCleanup(p, func(m mappedReply) { go m.release() }, *p.mapped)
	} else {
		p.storage = storagePool.Get().(*[]byte)
		p.data = append(*p.storage, p.data...)
		t.queueFree(header.Data)
	}
	if header.Flags&uapi.TFStatusCode != 0 {
		if status := Status(p.ReadInt32()); status != 0 {
			p.Fail(status)
		}
	}
	if err := p.err; err != nil {
		p.Release()
		return nil, err
	}
	return p, nil
}

// handle acts on a word that is not the outcome of this thread's own transaction.
func (t *thread) handle(word uapi.Return, payload []byte) {
	c := t.conn
	switch word {
	case uapi.BRTransaction:
		t.serve(uapi.DecodeTransactionData(payload), "")
	case uapi.BRTransactionSecCtx:
		t.serve(uapi.DecodeTransactionData(payload), c.label(uapi.Addr(le.Uint64(payload[uapi.SizeofTransactionData:]))))
	case uapi.BRIncRefs:
		c.nodes.adjust(uapi.DecodePtrCookie(payload).Ptr, +1)
		t.acknowledge(uapi.BCIncRefsDone, payload)
	case uapi.BRAcquire:
		c.nodes.adjust(uapi.DecodePtrCookie(payload).Ptr, +1)
		t.acknowledge(uapi.BCAcquireDone, payload)
	case uapi.BRRelease, uapi.BRDecRefs:
		c.nodes.adjust(uapi.DecodePtrCookie(payload).Ptr, -1)
	case uapi.BRSpawnLooper:
		c.pool.onRequest()
	case uapi.BRDeadBinder:
		c.proxies.onDeath(uapi.Cookie(le.Uint64(payload)))
		t.collectAbandoned()
	case uapi.BRFrozenBinder:
		c.proxies.onFreeze(uapi.DecodeFrozenStateInfo(payload))
		t.collectAbandoned()
	case uapi.BRNoop, uapi.BRClearDeathNotificationDone, uapi.BRClearFreezeNotificationDone:
	default:
		_ = c.fail(fmt.Errorf("unexpected %v from the driver", word)) // The thread's next wait reports it.
	}
}

func (t *thread) acknowledge(command uapi.Command, payload []byte) {
	t.out = append(command.Append(t.out), payload...)
}

// label returns the NUL-terminated security context at an address.
func (c *Conn) label(address uapi.Addr) string {
	rest := c.mapping[address-addressOf(c.mapping):]
	// Stop at the terminator: the pages after it may not exist.
	var label bytes.Buffer
	for i := 0; i < len(rest) && rest[i] != 0; i++ {
		label.WriteByte(rest[i])
	}
	return label.String()
}
