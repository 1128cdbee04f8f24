package host

import (
	"errors"
	"os"
	"sync"
	"sync/atomic"

	"go.uber.org/zap"
	"golang.org/x/sys/unix"

	"github.com/binderfuse/binderfuse/internal/remote"
	"github.com/binderfuse/binderfuse/kernelmodel"
	"github.com/binderfuse/binderfuse/kernelmodel/uapi"
)

// defaultLabel stands in where no security module gives one. Linux would fail
// the call instead, and Android's service managers all ask for labels.
const defaultLabel = "u:r:unconfined:s0"

// An Open is one open of a device. It is safe for concurrent use.
type Open struct {
	host    *Host
	file    File
	proc    *kernelmodel.Proc
	process *remote.Process
	mapping *remote.MappingWatch
	label   []byte
	gate    gate

	fileOffset  atomic.Int64 // of the mapping
	nonblocking atomic.Bool  // as last seen
	cutOff      atomic.Bool

	sanitizerCheck, sanitizerWarning sync.Once
	sanitized                        bool
}

// Open opens a device for a thread that waits in open(2) with these flags. If
// it fails, it logs why, and the file is still the caller's to close.
func (h *Host) Open(device *kernelmodel.Context, file File, tid, flags int) (*Open, unix.Errno) {
	o := &Open{host: h, file: file}
	o.nonblocking.Store(flags&unix.O_NONBLOCK != 0)
	err := o.watchProcess(tid)
	if err == nil {
		err = o.startProc(device, tid)
	}
	switch {
	case errors.Is(err, os.ErrPermission):
		h.log.Warn("refused a client that we may not inspect; "+remote.AccessRemedy(tid), zap.Error(err))
		return nil, unix.EPERM
	case err != nil:
		h.log.Warn("cannot serve a client", zap.Error(err))
		return nil, unix.ENOMEM
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	h.opens[o] = struct{}{}
	return o, 0
}

func (o *Open) watchProcess(tid int) (err error) {
	o.process, err = remote.OpenProcess(tid)
	if err != nil {
		return err
	}
	o.mapping, err = o.process.WatchMapping(tid, o.file.ID())
	if err != nil {
		o.process.Close()
		return err
	}
	if chooser, chooses := o.file.(MappingChooser); chooses {
		o.mapping.Choose = chooser.ChooseMapping
	}
	return nil
}

func (o *Open) startProc(device *kernelmodel.Context, tid int) (err error) {
	o.label = o.process.Label()
	if len(o.label) == 0 {
		o.label = []byte(defaultLabel)
	}
	o.label = append(o.label, 0)
	uid := o.process.EUID(tid)
	o.gate = o.host.gates.newGate(uid)
	opener := kernelmodel.Opener{Process: process{o}, UID: uapi.UID(uid), Nice: kernelmodel.Nice(remote.Nice(tid))}
	o.proc, err = device.Open(opener)
	if err != nil {
		o.stopWatching()
	}
	return err
}

func (o *Open) stopWatching() {
	o.mapping.Close()
	o.process.Close()
}

// PID returns the id of the process that opened the device.
func (o *Open) PID() int { return o.process.PID }

// Mapped reports whether that process has the device mapped now.
func (o *Open) Mapped() bool {
	_, mapped := o.mapping.Region()
	return mapped
}

// EverMapped reports whether it is known to have mapped the device at some time.
func (o *Open) EverMapped() bool {
	region, _ := o.mapping.Region()
	return region.End != 0
}

// OpenerGone reports whether that process has ended, or runs another program.
func (o *Open) OpenerGone() bool { return o.mapping.SpaceGone() }

// Orphaned reports whether only a forked child's copy of the mapping can be
// keeping the file open. Linux gives a child no such copy, so there the open
// would have ended. It looks through every process, so it is slow.
func (o *Open) Orphaned() bool { return o.OpenerGone() && !remote.AnyoneHolds(o.file.ID()) }

// Poll is [kernelmodel.Proc.Poll].
func (o *Open) Poll(tid int) (ready bool, err error) {
	o.host.enter(func() { ready, err = o.proc.Poll(kernelmodel.TID(tid)) })
	return ready, err
}

// Flush is for every close of a descriptor.
func (o *Open) Flush() { o.host.enter(o.proc.Flush) }

// Release is for the last close. Calling it again does nothing.
func (o *Open) Release() { o.host.enter(o.proc.Release) }

// process is an Open as the driver sees it.
type process struct{ *Open }

var (
	_ kernelmodel.ReadinessWatcher = process{}
	_ kernelmodel.ThreadWatcher    = process{}
)

func (p process) PID() uapi.PID { return uapi.PID(p.process.PID) }
func (p process) Label() []byte { return p.label }

func (p process) PIDOf(other kernelmodel.Process) uapi.PID {
	if other, ours := other.(process); ours {
		return uapi.PID(p.process.PIDOf(other.process))
	}
	return 0
}

func (p process) UIDOf(uid uapi.UID) uapi.UID { return uapi.UID(p.process.UIDOf(uint32(uid))) }

func (p process) ThreadEnded(tid kernelmodel.TID) bool { return !remote.Exists(int(tid)) }

// Mapping looks every time, since no transport is told of munmap.
func (p process) Mapping() (kernelmodel.Mapping, bool) {
	region, mapped := p.mapping.Region()
	if !mapped || region.Offset >= BufferSize || p.cutOff.Load() {
		return kernelmodel.Mapping{}, false
	}
	p.fileOffset.Store(int64(region.Offset))
	memory := p.file.Memory()[region.Offset:]
	memory = memory[:min(uint64(len(memory)), region.End-region.Start)]
	return kernelmodel.Mapping{Base: uapi.Addr(region.Start), Memory: memory}, true
}

func (p process) Publish(offset, size int) {
	if publisher, copies := p.file.(Publisher); copies {
		p.gate.enter()
		defer p.gate.leave()
		publisher.Publish(int(p.fileOffset.Load())+offset, size)
	}
}

func (p process) ReadinessChanged(change kernelmodel.ReadinessChange, ready func(kernelmodel.TID) kernelmodel.Readiness) {
	p.file.ReadinessChanged(change, ready)
}

// NotifyPoll is never called on a ReadinessWatcher.
func (process) NotifyPoll() {}

func (p process) Close() {
	p.host.mu.Lock()
	delete(p.host.opens, p.Open)
	p.host.mu.Unlock()
	p.file.Close()
	p.stopWatching()
}
