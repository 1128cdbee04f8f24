package libbinder

import "github.com/binderfuse/binderfuse/kernelmodel/uapi"

// incoming is all that a served call allocates. It is not reused, so that a
// parcel or a context kept by mistake never shows another call's.
type incoming struct {
	ctx         callerContext
	data, reply Parcel
}

// serve handles an incoming call and sends its reply.
func (t *thread) serve(header uapi.TransactionData, label string) {
	c := t.conn
	in := &incoming{ctx: callerContext{c.ctx, Caller{int(header.SenderPID), int(header.SenderEUID), label}}}
	data, reply := &in.data, &in.reply
	data.dialect, reply.dialect = c.dialect, c.dialect
	c.receive(data, header)

	status, returned := ErrDeadObject, false
	defer func() {
		// Deferred, so that the caller hears even if the handler ends its
		// goroutine, as testing's Fatal does.
		data.Release()
		if !returned {
			status, t.inPool = ErrUnknown, false
		}
		t.finishServing(header, reply, status)
		if !returned {
			t.exit()
			c.pool.addThread()
		}
	}()
	if o := c.nodes.find(uapi.Ptr(header.Target)); o != nil {
		status = o.serve(&in.ctx, Code(header.Code), data, reply, Flags(header.Flags), c.log)
	}
	returned = true
}

func (t *thread) finishServing(request uapi.TransactionData, reply *Parcel, status Status) {
	c := t.conn
	canSend := t.collectAbandoned()
	t.queueFree(request.Data)
	if !canSend || request.Flags&uapi.TFOneWay != 0 {
		reply.Release()
		return
	}
	header := uapi.TransactionData{Flags: request.Flags & uapi.TFClearBuf}
	if status == 0 && c.export(reply) != nil {
		status = ErrInvalidOperation
	}
	if status != 0 {
		header.Flags |= uapi.TFStatusCode
		reply.reset()
		reply.WriteInt32(int32(status))
	}
	t.queueTransaction(uapi.BCReply, header, reply)
	if t.mayLeaveUnsent(reply) {
		t.unsent = reply
		return
	}
	t.completeReply(reply)
}

func (t *thread) completeReply(reply *Parcel) {
	_ = t.awaitCompletion() // It is the caller who hears of a reply that failed.
	t.conn.finishSending(reply)
}

// mayLeaveUnsent reports whether to send a reply with sendUnsent. It is then
// released only after the next wait, so it must hold nothing that anybody waits for.
func (t *thread) mayLeaveUnsent(reply *Parcel) bool {
	return t.inPool && t.entries == 1 && len(t.in) == 0 && !t.pacer.busy && len(reply.objects) == 0 && !reply.sensitive
}

// sendUnsent sends the reply, if there is one, and may go on to wait for work.
// That spares a return to the scheduler, which after a long wait wakes its monitor.
func (t *thread) sendUnsent() {
	reply := t.unsent
	if reply == nil {
		return
	}
	t.waiting.Store(true)
	if t.conn.Err() == nil {
		_ = t.writeRead(true) // An error that lasts shows at the next read.
	}
	t.waiting.Store(false)
	t.unsent = nil
	t.completeReply(reply)
}
