package libbinder

import (
	"errors"
	"fmt"
	"runtime"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"

	"github.com/binderfuse/binderfuse/kernelmodel/uapi"
)

// flushDelay is how long a deferred command waits for a write to ride on.
const flushDelay = 50 * time.Millisecond

// thread is the state of an OS thread while a goroutine, locked to it, uses the
// device. It lives on the heap, as memory that the driver is told of must.
type thread struct {
	conn    *Conn
	id      ThreadID
	entries int         // calls of enter not yet undone
	waiting atomic.Bool // in an ioctl that may block
	// abandoned is the request of a call that a handler gave up on. The driver
	// lets the thread send nothing more until the reply has been read.
	abandoned *Parcel
	// unsent is a queued reply that a pool thread sends as it goes back to waiting.
	unsent *Parcel
	inPool bool
	pacer  pacer

	out     []byte // commands not yet written
	in      []byte // returns not yet handled, within inBuf
	offsets []byte
	// longWriteRead views these two as words, so they must follow a field that is 8-byte aligned.
	arg   [uapi.SizeofWriteRead]byte
	inBuf readBuffer
}

type readBuffer [512]byte

// enter locks the goroutine to its thread and returns that thread's state.
// Within a handler, it is the state of the thread that received the call.
func (c *Conn) enter() (*thread, error) {
	runtime.LockOSThread()
	id := c.device.Thread()
	c.mu.Lock()
	defer c.mu.Unlock()
	t := c.threads[id]
	if t == nil {
		if c.closing {
			runtime.UnlockOSThread()
			return nil, c.Err()
		}
		if last := len(c.spare) - 1; last >= 0 {
			t, c.spare = c.spare[last], c.spare[:last]
		} else {
			t = &thread{conn: c}
		}
		t.id, c.threads[id] = id, t
	}
	t.entries++
	return t, nil
}

// leave undoes enter.
func (t *thread) leave() {
	defer runtime.UnlockOSThread()
	c := t.conn
	if t.entries > 1 {
		t.entries--
		return
	}
	t.abandoned.Release() // Only closing leaves one behind.
	t.abandoned, t.entries, t.inPool = nil, 0, false
	c.mu.Lock()
	defer c.mu.Unlock()
	delete(c.threads, t.id)
	if !c.closing {
		c.spare = append(c.spare, t)
		t.deferLocked()
	}
}

// deferOut leaves the queued commands to the next thread that writes, which
// spares a call the ioctl for freeing its reply. A timer sees to them if none does.
func (t *thread) deferOut() {
	t.conn.mu.Lock()
	defer t.conn.mu.Unlock()
	t.deferLocked()
}

func (t *thread) deferLocked() {
	c := t.conn
	if len(t.out) == 0 || c.closing {
		return
	}
	c.deferred, t.out = append(c.deferred, t.out...), t.out[:0]
	switch {
	case c.flushDue:
	case c.flushTimer == nil:
		c.flushTimer = time.AfterFunc(flushDelay, c.flushDeferred)
	default:
		c.flushTimer.Reset(flushDelay)
	}
	c.flushDue = true
}

func (c *Conn) flushDeferred() {
	c.mu.Lock()
	c.flushDue = false
	c.mu.Unlock()
	_ = c.command(nil) // A broken device shows at its next use.
}

// takeDeferred queues the commands that other threads left.
func (t *thread) takeDeferred() {
	c := t.conn
	c.mu.Lock()
	t.out, c.deferred = append(t.out, c.deferred...), c.deferred[:0]
	c.mu.Unlock()
}

// command writes commands at once, after any that are waiting.
func (c *Conn) command(commands []byte) error {
	t, err := c.enter()
	if err != nil {
		return err
	}
	defer t.leave()
	t.takeDeferred()
	t.out = append(t.out, commands...)
	for len(t.out) > 0 && (err == nil || errors.Is(err, unix.EINTR)) {
		before := len(t.out)
		if err = t.writeRead(false); err == nil && len(t.out) == before {
			err = errors.New("the driver takes no commands")
		}
	}
	if len(t.out) == 0 {
		return nil
	}
	t.out = t.out[:0]
	return fmt.Errorf("%v: %w", uapi.IoctlWriteRead, err)
}

// writeRead writes the queued commands and, if asked, reads into t.in.
func (t *thread) writeRead(read bool) error {
	request := uapi.WriteRead{WriteSize: uint64(len(t.out)), WriteBuffer: addressOf(t.out)}
	if read {
		request.ReadSize, request.ReadBuffer = uint64(len(t.inBuf)), addressOf(t.inBuf[:])
	}
	request.Append(t.arg[:0])
	file, isFile := t.conn.device.(*fileDevice)
	var err error
	if read && isFile && t.pacer.beforeWait() {
		err = file.longWriteRead(&t.arg, &t.inBuf, t.unsent != nil)
	} else {
		err = t.conn.device.Ioctl(uapi.IoctlWriteRead, t.arg[:])
	}
	result := uapi.DecodeWriteRead(t.arg[:])
	t.out = t.out[:copy(t.out, t.out[result.WriteConsumed:])]
	if read {
		t.in = t.inBuf[:result.ReadConsumed]
	}
	return err
}

// next returns the next word from the driver and its payload, which is valid
// until the thread reads again. If it may have to wait, it gives up when the
// connection closes, or when a signal comes after stop has been closed.
func (t *thread) next(mayWait bool, stop <-chan struct{}) (uapi.Return, []byte, error) {
	c := t.conn
	for len(t.in) == 0 {
		t.waiting.Store(mayWait)
		if mayWait && c.ctx.Err() != nil {
			t.waiting.Store(false)
			return 0, nil, c.Err()
		}
		err := t.writeRead(true)
		t.waiting.Store(false)
		if err == nil {
			continue
		}
		if !errors.Is(err, unix.EINTR) {
			return 0, nil, c.fail(fmt.Errorf("%v: %w", uapi.IoctlWriteRead, err))
		}
		if len(t.out) == 0 && isClosed(stop) {
			return 0, nil, errStopped
		}
	}
	word := uapi.Return(le.Uint32(t.in))
	end := 4 + word.PayloadSize()
	payload := t.in[4:end]
	t.in = t.in[end:]
	return word, payload, nil
}

var errStopped = errors.New("stopped waiting")

func isClosed(c <-chan struct{}) bool {
	select {
	case <-c:
		return true
	default:
		return false
	}
}

func (t *thread) queueFree(buffer uapi.Addr) { t.out = appendFree(t.out, buffer) }

func appendFree(b []byte, buffer uapi.Addr) []byte {
	return le.AppendUint64(uapi.BCFreeBuffer.Append(b), uint64(buffer))
}

// exit makes the driver forget the thread, and fail any call that it serves.
func (t *thread) exit() {
	_ = t.conn.ioctl(uapi.IoctlThreadExit, make([]byte, 4)) // Closing the device does the same.
}
