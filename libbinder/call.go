package libbinder

import (
	"context"
	"errors"
	"fmt"
	"sync/atomic"
	"syscall"

	"github.com/binderfuse/binderfuse/kernelmodel/uapi"
)

// maxAbandoned bounds the cancelled calls to one object that still await their
// replies, since each keeps a thread.
const maxAbandoned = 64

// call is an outgoing transaction. It owns its request.
type call struct {
	target *Proxy
	code   Code
	flags  Flags
	data   *Parcel
}

func (c call) oneway() bool { return c.flags&FlagOneway != 0 }

// send picks the thread for a call.
//
// The driver has no way to take a call back, and making it forget the waiting
// thread leaks a reply that arrives at that moment. So some thread must always
// wait a call out. A handler's call has to use the handler's thread, which
// collects a late reply once the handler returns. Any other call that may be
// cancelled gets a goroutine that can stay behind.
func (c call) send(ctx context.Context) (*Parcel, error) {
	t, err := c.target.conn.enter()
	if err != nil {
		c.data.Release()
		return nil, err
	}
	cancellable := ctx.Done() != nil && !c.oneway()
	if t.abandoned != nil || cancellable && t.entries == 1 {
		t.leave()
		return c.sendAside(ctx)
	}
	defer t.leave()
	if cancellable && ctx.Done() != t.conn.Done() {
		defer t.interruptOn(ctx)()
	}
	reply, err := t.transact(c, ctx.Done())
	if errors.Is(err, errStopped) {
		err = ctx.Err()
	}
	return reply, err
}

func (c call) sendAside(ctx context.Context) (*Parcel, error) {
	if c.target.abandoned.Load() >= maxAbandoned {
		c.data.Release()
		return nil, fmt.Errorf("%w: the object has yet to answer %d cancelled calls", ErrWouldBlock, maxAbandoned)
	}
	if err := c.target.Retain(); err != nil {
		c.data.Release()
		return nil, err
	}
	c.data = c.data.move()
	var outcome struct {
		reply   *Parcel
		err     error
		claimed atomic.Bool // by whichever comes first, the reply or the cancellation
	}
	done := make(chan struct{})
	go func() {
		defer close(done)
		defer c.target.Release()
		outcome.err = ErrUnknown // stands if a nested handler ends the goroutine
		outcome.reply, outcome.err = c.send(context.Background())
		if outcome.claimed.Swap(true) {
			outcome.reply.Release()
			c.target.abandoned.Add(-1)
		}
	}()
	select {
	case <-done:
	case <-ctx.Done():
		if !c.oneway() && !outcome.claimed.Swap(true) {
			c.target.abandoned.Add(1)
			return nil, ctx.Err()
		}
		<-done
	}
	return outcome.reply, outcome.err
}

// interruptOn wakes the thread when ctx ends, until the result is called.
func (t *thread) interruptOn(ctx context.Context) (stop func()) {
	var over atomic.Bool
	id := t.id
	cancel := context.AfterFunc(ctx, func() {
		interruptUntil(func() bool {
			if !over.Load() && t.waiting.Load() {
				t.conn.device.Interrupt(id)
			}
			return over.Load()
		})
	})
	return func() {
		over.Store(true)
		cancel()
	}
}

// transact makes a call on this thread.
func (t *thread) transact(c call, stop <-chan struct{}) (*Parcel, error) {
	if err := t.conn.export(c.data); err != nil {
		c.data.Release()
		return nil, err
	}
	t.queueTransaction(uapi.BCTransaction, uapi.TransactionData{
		Target: uint64(c.target.handle),
		Code:   uapi.Code(c.code),
		Flags:  uapi.TransactionFlags(c.flags) | uapi.TFAcceptFDs,
	}, c.data)
	var reply *Parcel
	var err error
	if c.oneway() {
		err = t.awaitCompletion()
	} else {
		reply, err = t.awaitReply(c.data.Dialect(), stop)
	}
	if errors.Is(err, errStopped) || errors.Is(err, ErrClosed) {
		t.out = t.out[:0] // It must not point at a request that is gone.
		t.abandoned = c.data.move()
		return nil, err
	}
	t.conn.finishSending(c.data)
	if t.entries > 1 {
		t.deferOut() // The handler that called may run for long.
		return reply, err
	}
	for len(t.in) > 0 {
		word, payload, _ := t.next(false, nil)
		t.handle(word, payload)
	}
	return reply, err
}

// queueTransaction queues a call or a reply. It comes last in its write,
// because the driver stops at a transaction that fails.
func (t *thread) queueTransaction(command uapi.Command, header uapi.TransactionData, p *Parcel) {
	t.takeDeferred()
	t.offsets = t.offsets[:0]
	for _, o := range p.objects {
		t.offsets = le.AppendUint64(t.offsets, uint64(o.offset))
	}
	header.Data, header.DataSize = addressOf(p.data), uint64(len(p.data))
	header.Offsets, header.OffsetsSize = addressOf(t.offsets), uint64(len(t.offsets))
	buffersSize, hasBuffers := p.buffersSize()
	switch {
	case !hasBuffers:
		t.out = header.Append(command.Append(t.out))
	case command == uapi.BCReply:
		t.out = le.AppendUint64(header.Append(uapi.BCReplySG.Append(t.out)), buffersSize)
	default:
		t.out = le.AppendUint64(header.Append(uapi.BCTransactionSG.Append(t.out)), buffersSize)
	}
}

// awaitCompletion waits for the driver to accept a oneway call or a reply.
// The verdict is on the thread's own queue by the time it reads, so this neither
// blocks nor picks up work that is meant for the pool.
func (t *thread) awaitCompletion() error {
	for {
		word, payload, err := t.next(false, nil)
		if err != nil {
			return err
		}
		switch word {
		case uapi.BRTransactionComplete, uapi.BROnewaySpamSuspect, uapi.BRTransactionPendingFrozen:
			return nil
		case uapi.BRDeadReply, uapi.BRFailedReply, uapi.BRFrozenReply:
			return t.failure(word)
		}
		t.handle(word, payload)
	}
}

// awaitReply waits for the outcome of a call, and serves nested calls meanwhile.
func (t *thread) awaitReply(d Dialect, stop <-chan struct{}) (*Parcel, error) {
	for {
		word, payload, err := t.next(true, stop)
		if err != nil {
			return nil, err
		}
		switch word {
		case uapi.BRTransactionComplete:
		case uapi.BRReply:
			return t.receiveReply(uapi.DecodeTransactionData(payload), d)
		case uapi.BRDeadReply, uapi.BRFailedReply, uapi.BRFrozenReply:
			return nil, t.failure(word)
		default:
			t.handle(word, payload)
		}
	}
}

// collectAbandoned waits out the call that a handler gave up on, if any. It
// reports whether the thread can send again.
func (t *thread) collectAbandoned() bool {
	request := t.abandoned
	if request == nil {
		return true
	}
	t.abandoned = nil
	reply, err := t.awaitReply(request.Dialect(), nil)
	reply.Release()
	t.conn.finishSending(request)
	return !errors.Is(err, ErrClosed)
}

// failure explains why the driver refused a transaction.
func (t *thread) failure(word uapi.Return) error {
	switch word {
	case uapi.BRDeadReply:
		return ErrDeadObject
	case uapi.BRFrozenReply:
		return fmt.Errorf("%w: %w", ErrFailedTransaction, ErrFrozen)
	}
	arg := make([]byte, uapi.SizeofExtendedError)
	if t.conn.ioctl(uapi.IoctlGetExtendedError, arg) != nil {
		return ErrFailedTransaction
	}
	switch errno := syscall.Errno(-uapi.DecodeExtendedError(arg).Param); errno {
	case 0:
		return ErrFailedTransaction
	case syscall.ENOSPC:
		return fmt.Errorf("%w: the parcel does not fit in the receiver's buffer: %w", ErrFailedTransaction, errno)
	default:
		return fmt.Errorf("%w: %w", ErrFailedTransaction, errno)
	}
}
