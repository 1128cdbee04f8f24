package conformance

import (
	"golang.org/x/sys/unix"

	"github.com/binderfuse/binderfuse/kernelmodel/uapi"
)

// counts returns what the manager learns about the node behind one of its handles.
func (p *peer) counts(h uapi.Handle) [2]uint32 {
	p.w.Helper()
	info, errno := p.NodeInfo(uapi.NodeInfoForRef{Handle: h})
	expect(p.w, errno, 0)
	return [2]uint32{info.Strong, info.Weak}
}

// nodeAfter describes the proc's node with the next higher ptr.
func (p *peer) nodeAfter(ptr uapi.Ptr) uapi.NodeDebugInfo {
	p.w.Helper()
	info, errno := p.NodeAfter(ptr)
	expect(p.w, errno, 0)
	return info
}

// badArguments has the error of each ioctl for an argument that it cannot reach.
var badArguments = map[uapi.Ioctl]unix.Errno{
	uapi.IoctlWriteRead:                 unix.EFAULT,
	uapi.IoctlSetIdleTimeout:            unix.EINVAL,
	uapi.IoctlSetMaxThreads:             unix.EINVAL,
	uapi.IoctlSetIdlePriority:           unix.EINVAL,
	uapi.IoctlVersion:                   unix.EINVAL,
	uapi.IoctlGetNodeDebugInfo:          unix.EFAULT,
	uapi.IoctlGetNodeInfoForRef:         unix.EFAULT,
	uapi.IoctlSetContextMgrExt:          unix.EINVAL,
	uapi.IoctlFreeze:                    unix.EFAULT,
	uapi.IoctlGetFrozenInfo:             unix.EFAULT,
	uapi.IoctlEnableOnewaySpamDetection: unix.EFAULT,
	uapi.IoctlGetExtendedError:          unix.EFAULT,
}

var ioctlCases = []testCase{
	{"the version is 8", func(w *world) {
		out, errno := w.open(w.process().Main, 0).Ioctl(uapi.IoctlVersion, u32(0xffffffff, 0xffffffff))
		expect(w, errno, 0)
		expect(w, out, u32(8, 0xffffffff))
	}},
	{"unknown and unimplemented codes are invalid", func(w *world) {
		p := w.peer()
		for _, code := range []uapi.Ioctl{
			uapi.IoctlSetIdleTimeout, uapi.IoctlSetIdlePriority, uapi.IoctlCtlAdd, uapi.IoctlVersion + 1,
			uapi.IoctlVersion + 4<<16, uapi.IoctlVersion &^ (1 << 30), 0x6209,
		} {
			if _, errno := p.Ioctl(code, zeros(512)); errno != unix.EINVAL {
				w.Errorf("%v: errno %d, want EINVAL", code, errno)
			}
		}
	}},
	{"so is another driver's code", func(w *world) {
		_, errno := w.peer().Ioctl(unix.TCGETS, zeros(512))
		expect(w, errno, differs(w, unix.EINVAL, unix.EINVAL, unix.ENOTTY))
	}},
	{"even an unknown code is a thread's first ioctl", func(w *world) {
		p := w.peer().newcomer()
		p.Ioctl(uapi.IoctlVersion+1, zeros(8))
		p.idle()
	}},
	{"a NULL argument gives each ioctl's own error", func(w *world) {
		p := w.peer()
		for code, want := range badArguments {
			if errno := p.IoctlAt(code, 0); errno != want {
				w.Errorf("%v: %v, want %v", code, errno, want)
			}
		}
	}},
	{"so does any other bad argument", func(w *world) {
		p := w.peer()
		for code, want := range badArguments {
			if errno, want := p.IoctlAt(code, badAddr), differs(w, want, unix.EFAULT, want); errno != want {
				w.Errorf("%v: %v, want %v", code, errno, want)
			}
		}
	}},
	{"an argument that is not used may be bad", func(w *world) {
		p := w.peer()
		expect(w, p.IoctlAt(uapi.IoctlSetContextMgr, badAddr), differs(w, 0, unix.EFAULT, 0))
		expect(w, p.IoctlAt(uapi.IoctlThreadExit, badAddr), differs(w, 0, unix.EFAULT, 0))
	}},
	{"node debug info walks the nodes by rising ptr", func(w *world) {
		client, server := w.pair()
		give(client, server, object(3), object(2).Weak())
		expect(w, client.nodeAfter(0), uapi.NodeDebugInfo{Ptr: 0x2000, Cookie: 0x2040, HasWeak: true})
		expect(w, client.nodeAfter(0x2000), uapi.NodeDebugInfo{Ptr: 0x3000, Cookie: 0x3040, HasStrong: true, HasWeak: true})
		expect(w, client.nodeAfter(0x3000), uapi.NodeDebugInfo{})
	}},
	{"node info counts holders and local holds", func(w *world) {
		manager, owner := w.manager(), w.peer()
		w.link(w.peer(), owner, service)
		owner.write(oneway(0, service, object(2)))
		owner.read(brIncRefs, brAcquire, brComplete)
		manager.read(brCall)
		manager.write(acquire(1), incRefs(1))
		expect(w, manager.counts(1), [2]uint32{2, 0})
		expect(w, manager.counts(2), [2]uint32{2, 1})
		owner.write(incRefsDone(object(2)), acquireDone(object(2)))
		expect(w, manager.counts(2), [2]uint32{1, 0})
	}},
	{"node info checks its fields, then the caller, then the handle", func(w *world) {
		manager, other := w.manager(), w.peer()
		refusal := func(p *peer, query uapi.NodeInfoForRef) unix.Errno {
			_, errno := p.NodeInfo(query)
			return errno
		}
		for _, query := range []uapi.NodeInfoForRef{{Strong: 1}, {Weak: 1}, {Reserved1: 1}, {Reserved2: 1}, {Reserved3: 1}} {
			expect(w, refusal(other, query), unix.EINVAL)
		}
		expect(w, refusal(other, uapi.NodeInfoForRef{Handle: 1}), unix.EPERM)
		expect(w, refusal(manager, uapi.NodeInfoForRef{Handle: 1}), unix.EINVAL)
		other.send(oneway(0, service.Weak()))
		expect(w, refusal(manager, uapi.NodeInfoForRef{Handle: 1}), unix.EINVAL)
	}},
}

var managerCases = []testCase{
	{"without a manager, handle 0 is dead", func(w *world) {
		w.peer().fails(call(0), brDead, unix.EINVAL)
	}},
	{"the plain ioctl takes NULL, and makes a node of zeros", func(w *world) {
		manager, client := w.peer(), w.peer()
		expect(w, manager.IoctlAt(uapi.IoctlSetContextMgr, 0), 0)
		client.fails(call(0, file(client.NewFile("f"))), brFailed, unix.EPERM)
		client.write(call(0))
		m := manager.read(brCall)
		expect(w, [2]uint64{uint64(m.Ptr), uint64(m.Cookie)}, [2]uint64{})
	}},
	{"a NULL argument reports EBUSY too", func(w *world) {
		w.manager()
		expect(w, w.peer().IoctlAt(uapi.IoctlSetContextMgr, 0), unix.EBUSY)
	}},
	{"the extended ioctl takes ptr, cookie and flags, of any type", func(w *world) {
		manager, client := w.peer(), w.peer()
		expect(w, manager.BecomeManager(uapi.FlatObject{Type: 99, Value: 0x50, Cookie: 0x60, Flags: 0x17f}), 0)
		client.write(call(0, file(client.NewFile("f"))))
		m := manager.read(brCall)
		expect(w, [2]uint64{uint64(m.Ptr), uint64(m.Cookie)}, [2]uint64{0x50, 0x60})
	}},
	{"there is one manager at a time", func(w *world) {
		manager, other := w.manager(), w.peer()
		expect(w, other.BecomeManager(uapi.FlatObject{}), unix.EBUSY)
		expect(w, manager.BecomeManager(uapi.FlatObject{}), unix.EBUSY)
		w.kill(manager)
		expect(w, other.BecomeManager(uapi.FlatObject{}), 0)
	}},
	{"its node is held without a word to it", func(w *world) {
		manager, client := w.manager(), w.peer()
		client.write(incRefs(0), acquire(0), release(0), decRefs(0))
		manager.idle()
		expect(w, manager.nodeAfter(0), uapi.NodeDebugInfo{Ptr: 0xf000, Cookie: 0xf040, HasStrong: true, HasWeak: true})
	}},
	{"an existing node is reused", func(w *world) {
		client, server := w.pair()
		w.kill(w.manager())
		expect(w, server.BecomeManager(uapi.FlatObject{Value: service.Value, Cookie: 1}), 0)
		client.write(release(1), call(0))
		expect(w, server.read(brCall).Cookie, service.Cookie)
	}},
	{"its own process cannot call it, even through another open", func(w *world) {
		manager := w.manager()
		manager.fails(call(0), brFailed, unix.EINVAL)
		w.connect(manager.Process).fails(oneway(0), brFailed, unix.EINVAL)
	}},
	{"it cannot take a count on itself, but another open of it can", func(w *world) {
		manager := w.manager()
		manager.refuses(acquire(0), unix.EINVAL)
		manager.refuses(incRefs(0), unix.EINVAL)
		manager.write(release(0), decRefs(0))
		w.connect(manager.Process).write(acquire(0))
	}},
	{"handle 0 needs a ref to travel as an object", func(w *world) {
		client, server := w.pair()
		client.rejects(unix.EINVAL, handle(0))
		client.write(acquire(0))
		expect(w, give(client, server, handle(0)).Flat(0).Handle(), 0)
	}},
	{"without a manager, a count on handle 0 is ignored", func(w *world) {
		client := w.peer()
		client.write(acquire(0))
		w.manager()
		client.fails(call(0, handle(0)), brFailed, unix.EINVAL)
	}},
	{"a new manager gets another number while 0 names the dead one", func(w *world) {
		client := w.peer()
		first := w.manager()
		client.write(acquire(0))
		w.kill(first)
		second := w.manager()
		client.write(acquire(0))
		client.send(oneway(0, handle(1), handle(0)))
		m := second.read(brCall)
		expect(w, m.Flat(0).Ptr(), 0xf000)
		expect(w, m.Type(1), uapi.TypeHandle)
	}},
}
