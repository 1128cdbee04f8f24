package seccompdev

import (
	"io"
	"sync"
	"sync/atomic"
	"time"

	"go.uber.org/zap"
	"golang.org/x/sys/unix"

	"github.com/binderfuse/binderfuse/internal/binderfs"
	"github.com/binderfuse/binderfuse/internal/host"
	"github.com/binderfuse/binderfuse/internal/remote"
	"github.com/binderfuse/binderfuse/internal/seccomp"
)

// A device is this transport's side of one open of a device: the [host.File].
type device struct {
	seccomp.Target
	tree   *Tree
	entry  *binderfs.Entry
	view   host.SealedBuffer
	memory *lentFile
	forget func() // removes its entry in binder_logs/proc
	// wantsPipe says that a descriptor of the memory file has served its purpose.
	wantsPipe atomic.Bool
	readiness

	// mu keeps the end of the open from coming between the steps of a swap.
	mu        sync.Mutex
	pipe      *lentFile // nil until the first swap
	kept      int       // see swapInPipe; or -1
	cleanUps  []func()
	reviewDue bool
	closed    bool
}

// openDevice answers an open(2).
func (t *Tree) openDevice(call seccomp.Call, entry *binderfs.Entry, flags int) {
	d, err := t.newDevice(entry)
	if err != nil {
		t.host.Logger().Warn("cannot serve a client", zap.Error(err))
		call.Answer(unix.ENOMEM)
		return
	}
	open, errno := t.host.Open(entry.Context, d, call.TID, flags)
	if errno != 0 {
		d.Close()
		call.Answer(errno)
		return
	}
	d.mu.Lock()
	d.Open, d.forget = open, t.names.NoteOpen(open.PID())
	t.server.register(d.memory.id, d)
	fd, err := d.withMemory(flags, func(loan int) (int, error) { return call.AddFD(loan, flags) })
	d.mu.Unlock()
	if err != nil {
		d.release()
		call.Fail(err)
		return
	}
	t.server.noteNumber(fd)
	call.Return(fd)
}

func (t *Tree) newDevice(entry *binderfs.Entry) (*device, error) {
	view, fd, err := host.NewSealedBuffer()
	if err != nil {
		return nil, err
	}
	d := &device{tree: t, entry: entry, view: view, kept: -1}
	d.cleanUps = append(d.cleanUps, view.Close)
	d.memory, err = d.adopt(fd, func(memory *lentFile) { d.afterClose(memory, firstRetry) })
	if err != nil {
		d.Close()
		return nil, err
	}
	return d, nil
}

// adopt makes fd one of the device's files. Precondition: d.mu is held, or nobody else has d.
func (d *device) adopt(fd int, closed func(*lentFile)) (*lentFile, error) {
	file, err := newLentFile(fd)
	if err != nil {
		return nil, err
	}
	stopWatching, err := d.tree.server.closes.add(file, func() { closed(file) })
	if err != nil {
		file.close()
		return nil, err
	}
	d.cleanUps = append(d.cleanUps, func() {
		d.tree.server.unregister(file.id)
		stopWatching()
		file.close()
	})
	return file, nil
}

// withMemory lends the memory file to give, and returns what that does.
func (d *device) withMemory(flags int, give func(loan int) (int, error)) (int, error) {
	loan, err := d.memory.lend(flags)
	if err != nil {
		return 0, err
	}
	defer unix.Close(loan)
	_, _ = unix.Seek(loan, 0, io.SeekEnd) // A read then finds nothing, rather than payloads.
	return give(loan)
}

func (d *device) ID() remote.FileID { return d.memory.id }
func (d *device) Memory() []byte    { return d.view }

func (d *device) Close() {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.closed = true
	d.dropKept()
	for _, cleanUp := range d.cleanUps {
		cleanUp()
	}
}

const (
	// inotify speaks a moment before the kernel drops a loan's lock. So we ask
	// again, at growing intervals, before we conclude that another loan is left.
	firstRetry, lastRetry = 50 * time.Microsecond, 4 * time.Second
	// reviewTime is how often we look at an open whose end would bring no event.
	reviewTime = 200 * time.Millisecond
)

// afterClose follows the end of some open of one of the device's files.
func (d *device) afterClose(file *lentFile, retry time.Duration) {
	if !file.onLoan() {
		d.review()
	} else if retry < lastRetry {
		time.AfterFunc(retry, func() { d.afterClose(file, 2*retry) })
	}
}

// review releases the open if Linux would have by now.
func (d *device) review() {
	if d.hasEnded() {
		d.release()
	}
}

func (d *device) hasEnded() bool {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.closed || d.Open == nil { // A full inotify queue has every device reviewed.
		return false
	}
	inMemory := d.memory.onLoan()
	if d.kept >= 0 && !inMemory && !d.pipeHasUsers() {
		d.dropKept()
	}
	switch {
	case d.pipe == nil:
		return !inMemory
	case d.kept < 0 && d.pipe.onLoan():
		return false
	case d.kept < 0 && (!inMemory || d.Open.Orphaned()):
		return true
	}
	d.reviewLater()
	return false
}

// pipeHasUsers looks for descriptors of the pipe, first where they most likely are.
func (d *device) pipeHasUsers() bool {
	_, _, found := remote.FindFD(d.Open.PID(), d.pipe.id, 0)
	return found || remote.AnyoneHolds(d.pipe.id)
}

// reviewLater has review called again. Precondition: d.mu is held.
func (d *device) reviewLater() {
	if d.reviewDue {
		return
	}
	d.reviewDue = true
	time.AfterFunc(reviewTime, func() {
		d.mu.Lock()
		d.reviewDue = false
		d.mu.Unlock()
		d.review()
	})
}

// release flushes first, so that a read which is still asleep returns as it would on Linux.
func (d *device) release() {
	d.forget()
	d.Open.Flush()
	d.Open.Release()
}
