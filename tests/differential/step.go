package main

import (
	"fmt"
	"slices"

	"golang.org/x/sys/unix"

	"github.com/binderfuse/binderfuse/internal/testenv"
	"github.com/binderfuse/binderfuse/kernelmodel/uapi"
	"github.com/binderfuse/binderfuse/tests/internal/rawbinder"
)

// step is one thing that one thread does. It holds no address and no process id,
// so it can be played on any device, and without the steps before it.
type step struct {
	actor
	action action
}

func (s step) String() string { return s.actor.String() + " " + s.action.String() }

type action interface {
	fmt.Stringer
	perform(p *player, a actor) outcome
}

// outcome is what came of a step. The text goes in the transcript; the rest
// guides the choice of later steps.
type outcome struct {
	text    string
	errno   unix.Errno
	done    int // commands consumed
	events  []rawbinder.Event
	payload rawbinder.Payload // of the transaction among the events
}

var skipped = outcome{text: "skipped"}

func status(errno unix.Errno) outcome {
	if errno == 0 {
		return outcome{text: "ok"}
	}
	return outcome{text: unix.ErrnoName(errno), errno: errno}
}

func answer(errno unix.Errno, format string, args ...any) outcome {
	if errno != 0 {
		return status(errno)
	}
	return outcome{text: fmt.Sprintf(format, args...)}
}

type open struct{}

func (open) String() string { return "open" }

func (open) perform(p *player, a actor) outcome {
	th := p.thread(a).Open(p.device, unix.O_NONBLOCK)
	p.procs[a.proc] = &openProc{Proc: th.Proc, held: map[uapi.Code][]uapi.Addr{}}
	return answer(0, "fd %d", th.FD)
}

type mmap struct{ size uint64 }

func (m mmap) String() string { return fmt.Sprint("mmap ", m.size) }

func (m mmap) perform(p *player, a actor) outcome {
	if p.thread(a).Size != 0 {
		return skipped
	}
	p.thread(a).Map(m.size)
	return status(0)
}

type closeProc struct{}

func (closeProc) String() string { return "close" }

func (closeProc) perform(p *player, a actor) outcome {
	p.release(a.proc, rawbinder.Thread.Close)
	return status(0)
}

// kill kills the actor's process, and starts another in its place.
type kill struct{}

func (kill) String() string { return "kill" }

func (kill) perform(p *player, a actor) outcome {
	// Two procs that end together are released in no fixed order.
	for other := range procID(procCount) {
		if other != a.proc && other.process() == a.proc.process() && p.procs[other] != nil {
			p.release(other, rawbinder.Thread.Close)
		}
	}
	p.release(a.proc, rawbinder.Thread.Kill)
	p.start(a.proc.process())
	return status(0)
}

// flush closes a duplicate descriptor, and waits for the effect.
type flush struct{}

func (flush) String() string { return "flush" }

func (flush) perform(p *player, a actor) outcome {
	th := p.thread(a)
	flagged := func() int {
		unflagged := func(s rawbinder.ThreadState) bool { return !s.NeedReturn }
		return len(slices.DeleteFunc(p.logs.Threads(th.Task), unflagged))
	}
	th.Greet() // This clears need_return, so that its return shows.
	before := flagged()
	th.Flush()
	testenv.Await(p.t, "a flush to set need_return", func() bool { return flagged() > before })
	return status(0)
}

type poll struct{}

func (poll) String() string { return "poll" }

func (poll) perform(p *player, a actor) outcome { return answer(0, "events %#x", p.thread(a).Poll()) }

// set is an ioctl that only takes something in.
type set struct {
	code uapi.Ioctl
	arg  []byte
}

func (s set) String() string { return fmt.Sprintf("%v %x", s.code, s.arg) }

func (s set) perform(p *player, a actor) outcome {
	_, errno := p.thread(a).Ioctl(s.code, s.arg)
	return status(errno)
}

type freeze struct {
	process int
	enable  bool
}

func (f freeze) String() string {
	return fmt.Sprintf("%v p%d %t", uapi.IoctlFreeze, f.process, f.enable)
}

func (f freeze) perform(p *player, a actor) outcome {
	return status(p.thread(a).Freeze(uapi.FreezeInfo{PID: p.pid(f.process), Enable: f.enable}))
}

type frozenInfo struct{ process int }

func (f frozenInfo) String() string { return fmt.Sprintf("%v p%d", uapi.IoctlGetFrozenInfo, f.process) }

func (f frozenInfo) perform(p *player, a actor) outcome {
	info, errno := p.thread(a).FrozenInfo(p.pid(f.process))
	return answer(errno, "sync %d async %d", info.SyncRecv, info.AsyncRecv)
}

type nodeAfter struct{ ptr uapi.Ptr }

func (n nodeAfter) String() string { return fmt.Sprintf("%v %#x", uapi.IoctlGetNodeDebugInfo, n.ptr) }

func (n nodeAfter) perform(p *player, a actor) outcome {
	info, errno := p.thread(a).NodeAfter(n.ptr)
	return answer(errno, "%#x %#x strong %t weak %t", info.Ptr, info.Cookie, info.HasStrong, info.HasWeak)
}

type nodeInfo struct{ handle uapi.Handle }

func (n nodeInfo) String() string { return fmt.Sprintf("%v %d", uapi.IoctlGetNodeInfoForRef, n.handle) }

func (n nodeInfo) perform(p *player, a actor) outcome {
	info, errno := p.thread(a).NodeInfo(uapi.NodeInfoForRef{Handle: n.handle})
	return answer(errno, "strong %d weak %d", info.Strong, info.Weak)
}

type extendedError struct{}

func (extendedError) String() string { return uapi.IoctlGetExtendedError.String() }

func (extendedError) perform(p *player, a actor) outcome {
	e, errno := p.thread(a).ExtendedError()
	return answer(errno, "id %t %v/%s", e.ID != 0, e.Command, status(unix.Errno(-e.Param)).text)
}
