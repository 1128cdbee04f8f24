package kernelmodel

import (
	"encoding/binary"
	"syscall"

	"github.com/binderfuse/binderfuse/kernelmodel/uapi"
)

var le = binary.LittleEndian

// ioctlState is a thread's ioctl in progress. It runs as a series of steps,
// any of which may be taken by another goroutine.
type ioctlState struct {
	caller     Caller // nil between ioctls
	arg        []byte
	next       func(*thread)
	inRunnable link[*thread]
	asleep     bool
	pollDue    bool
	result     syscall.Errno

	away      bool         // in thread.outside
	abandoned bool         // see Proc.Abandon
	inHand    *transaction // being read or answered, and so in no queue and on no stack

	counters uapi.WriteRead
	input    commandReader
	output   returnWriter
	payload  payload
}

// Ioctl starts an ioctl, which ends with caller.Finish, before or after Ioctl
// returns. Arg is a copy of the request.ArgSize() bytes that the argument
// points to, or nil if the pointer is bad. The driver updates it in place.
func (p *Proc) Ioctl(caller Caller, request uapi.Ioctl, arg []byte) {
	d := p.driver
	d.mu.Lock()
	t, errno := p.thread(caller.TID())
	if errno == 0 && t.caller != nil {
		errno = syscall.EBUSY // A thread makes one ioctl at a time.
	}
	if errno != 0 {
		d.mu.Unlock()
		caller.Finish(errno)
		return
	}
	if len(arg) < request.ArgSize() {
		arg = nil
	}
	t.caller, t.arg = caller, arg
	p.ioctls++
	switch {
	case request == uapi.IoctlWriteRead && arg != nil:
		t.writeRead()
	case request == uapi.IoctlFreeze && arg != nil:
		t.freeze(uapi.DecodeFreezeInfo(arg))
	default:
		t.finish(t.control(request))
	}
	d.settle()
}

// Abandon gives up on an ioctl that is stalled in its [Caller] although the
// thread has been killed. The thread's record ends, so that nobody waits for
// it. Finish is still called if the stall ever ends.
func (p *Proc) Abandon(tid TID) {
	p.driver.mu.Lock()
	defer p.driver.settle()
	t := p.threads[tid]
	if t == nil || !t.away {
		return
	}
	t.abandoned = true
	if t.inHand != nil {
		t.inHand.discard()
	}
	t.exit()
	p.pin()
	p.ioctls--
	p.releaseIfUnused()
}

// outside runs f, which may stall on the caller, without the lock. If it
// reports false, the ioctl has been abandoned, and t.inHand has been freed.
func (t *thread) outside(f func()) bool {
	t.away = true
	t.driver.unlocked(f)
	t.away = false
	return !t.abandoned
}

// continueWith takes the next step once the work queued so far is done.
func (t *thread) continueWith(step func(*thread)) {
	t.next = step
	t.driver.runnable.pushBack(&t.inRunnable)
}

// sleep puts off the next step until resume.
func (t *thread) sleep(step func(*thread)) { t.next, t.asleep = step, true }

func (t *thread) resume() {
	if t.asleep {
		t.asleep = false
		t.inIdle.unlink()
		t.driver.runnable.pushBack(&t.inRunnable)
	}
}

// finish ends the ioctl, ahead of other threads' steps.
func (t *thread) finish(errno syscall.Errno) {
	t.needReturn = false
	t.settlePoll()
	t.result, t.next = errno, (*thread).leave
	t.driver.runnable.pushFront(&t.inRunnable)
}

// settlePoll passes on a wake-up whose work this ioctl did not take.
func (t *thread) settlePoll() {
	if t.pollDue && t.hasWork(t.available()) {
		t.driver.polls.pushBack(&t.proc.inPolls)
	}
	t.pollDue = false
}

func (t *thread) leave() {
	caller, errno := t.caller, t.result
	t.caller, t.arg = nil, nil
	t.settlePoll()
	t.proc.reportReadiness(IoctlEnded)
	if t.abandoned {
		t.proc.unpin()
	} else {
		t.proc.ioctls--
		t.proc.releaseIfUnused()
	}
	t.driver.unlocked(func() { caller.Finish(errno) })
}

// badPointer says what each ioctl that reads or writes its argument makes of
// a bad pointer. The mixture is binder_ioctl's.
var badPointer = map[uapi.Ioctl]syscall.Errno{
	uapi.IoctlWriteRead:                 syscall.EFAULT,
	uapi.IoctlSetMaxThreads:             syscall.EINVAL,
	uapi.IoctlSetContextMgrExt:          syscall.EINVAL,
	uapi.IoctlVersion:                   syscall.EINVAL,
	uapi.IoctlGetNodeDebugInfo:          syscall.EFAULT,
	uapi.IoctlGetNodeInfoForRef:         syscall.EFAULT,
	uapi.IoctlFreeze:                    syscall.EFAULT,
	uapi.IoctlGetFrozenInfo:             syscall.EFAULT,
	uapi.IoctlEnableOnewaySpamDetection: syscall.EFAULT,
}

// control runs the ioctls that never sleep.
func (t *thread) control(request uapi.Ioctl) syscall.Errno {
	if errno := badPointer[request]; t.arg == nil && errno != 0 {
		return errno
	}
	p := t.proc
	switch request {
	case uapi.IoctlSetMaxThreads:
		p.maxThreads = le.Uint32(t.arg)
	case uapi.IoctlSetContextMgr:
		return t.becomeManager(uapi.FlatObject{})
	case uapi.IoctlSetContextMgrExt:
		return t.becomeManager(uapi.DecodeFlatObject(t.arg))
	case uapi.IoctlThreadExit:
		t.exit()
	case uapi.IoctlVersion:
		le.PutUint32(t.arg, uapi.ProtocolVersion)
	case uapi.IoctlGetNodeDebugInfo:
		p.nodeAfter(uapi.DecodeNodeDebugInfo(t.arg).Ptr).Append(t.arg[:0])
	case uapi.IoctlGetNodeInfoForRef:
		return t.nodeInfoForRef()
	case uapi.IoctlGetFrozenInfo:
		return t.frozenInfo()
	case uapi.IoctlEnableOnewaySpamDetection:
		p.detectsSpam = le.Uint32(t.arg) != 0
	case uapi.IoctlGetExtendedError:
		return t.takeExtendedError()
	default:
		return syscall.EINVAL
	}
	return 0
}

func (t *thread) becomeManager(object uapi.FlatObject) syscall.Errno {
	c, euid := t.proc.context, t.caller.EUID()
	switch {
	case c.manager != nil:
		return syscall.EBUSY
	case c.hadManager && c.managerUID != euid:
		return syscall.EPERM
	}
	c.managerUID, c.hadManager = euid, true
	n := t.proc.holdNode(object)
	if n == nil {
		return syscall.ENOMEM
	}
	// The manager's counts are never announced or given back (binder_ioctl_set_ctx_mgr),
	// since anybody may call handle 0 at any time.
	n.localStrong++
	n.localWeak++
	n.hasStrong, n.hasWeak = true, true
	c.manager = n
	n.unhold()
	return 0
}

func (t *thread) nodeInfoForRef() syscall.Errno {
	info := uapi.DecodeNodeInfoForRef(t.arg)
	if info != (uapi.NodeInfoForRef{Handle: info.Handle}) {
		return syscall.EINVAL
	}
	if manager := t.proc.context.manager; manager == nil || manager.owner != t.proc {
		return syscall.EPERM
	}
	r := t.proc.refs.find(info.Handle, strong)
	if r == nil {
		return syscall.EINVAL
	}
	info.Strong, info.Weak = uint32(r.node.strongRefs+r.node.localStrong), uint32(r.node.localWeak)
	info.Append(t.arg[:0])
	return 0
}

func (t *thread) takeExtendedError() syscall.Errno {
	extended := t.extended
	t.extended = noExtendedError
	if t.arg == nil {
		return syscall.EFAULT
	}
	extended.Append(t.arg[:0])
	return 0
}

// writeRead starts BINDER_WRITE_READ.
func (t *thread) writeRead() {
	t.counters = uapi.DecodeWriteRead(t.arg)
	if t.counters.WriteSize > 0 {
		if errno := t.write(); errno != 0 {
			t.counters.ReadConsumed = 0
			t.finishWriteRead(errno)
			return
		}
	}
	if t.counters.ReadSize == 0 || t.abandoned {
		t.finishWriteRead(0)
		return
	}
	if t.ready && !t.proc.idle.empty() {
		// On Linux a replier is running, and so is back before the caller that it woke.
		// It then gets the next call too, which would otherwise wake a second thread of its pool.
		t.startRead()
		return
	}
	// The threads that the writes woke go first: somebody is waiting for them.
	t.continueWith((*thread).startRead)
}

func (t *thread) finishWriteRead(errno syscall.Errno) {
	t.counters.Append(t.arg[:0])
	t.finish(errno)
}
