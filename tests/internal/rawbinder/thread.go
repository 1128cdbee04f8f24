package rawbinder

import (
	"slices"

	"golang.org/x/sys/unix"

	"github.com/binderfuse/binderfuse/kernelmodel/uapi"
)

// Proc is one open of a device.
type Proc struct {
	FD   uapi.FD
	Base uapi.Addr // of the mapping, if there is one
	Size uint64
}

// Thread is a task at work on a proc. Any pair will do, if the task's process
// has the descriptor.
type Thread struct {
	*Task
	*Proc
}

// Open opens a device for reading and writing, with further open flags.
func (k *Task) Open(path string, flags int) Thread {
	k.t.Helper()
	fd, errno := k.TryOpen(path, flags)
	if errno != 0 {
		k.t.Fatalf("opening %s: %v", path, errno)
	}
	return Thread{k, &Proc{FD: fd}}
}

// TryOpen is [Task.Open] for an open that may fail.
func (k *Task) TryOpen(path string, flags int) (uapi.FD, unix.Errno) {
	k.t.Helper()
	defer k.rewind(k.top)
	cwd := unix.AT_FDCWD
	fd, errno := k.Syscall(unix.SYS_OPENAT, uint64(cwd), uint64(k.PutString(path)), uint64(unix.O_RDWR|flags))
	return uapi.FD(fd), errno
}

// Connect does on the main thread what every client does first: it opens the
// device, asks for its version and maps it.
func (p *Process) Connect(path string, size uint64) Thread {
	p.t.Helper()
	th := p.Main.Open(path, 0)
	th.Greet()
	th.Map(size)
	return th
}

// Greet asks for the version. After that first ioctl, a thread's reads can block.
func (th Thread) Greet() {
	th.t.Helper()
	if version, errno := th.Ioctl(uapi.IoctlVersion, U32(0)); errno != 0 || le.Uint32(version) != uapi.ProtocolVersion {
		th.t.Fatalf("BINDER_VERSION gave % x, errno %d", version, errno)
	}
}

// Sibling starts another thread of the same proc. The driver has not seen it yet.
func (th Thread) Sibling() Thread {
	th.t.Helper()
	return Thread{th.NewTask(), th.Proc}
}

// Map maps the receive buffer.
func (th Thread) Map(size uint64) {
	th.t.Helper()
	th.Base = uapi.Addr(th.Must(unix.SYS_MMAP, 0, size, unix.PROT_READ, unix.MAP_PRIVATE|unix.MAP_NORESERVE, uint64(th.FD), 0))
	th.Size = size
}

// Unmap unmaps the receive buffer, if there is one.
func (th Thread) Unmap() {
	th.t.Helper()
	if th.Size != 0 {
		th.Must(unix.SYS_MUNMAP, uint64(th.Base), th.Size)
		th.Size = 0
	}
}

// Close lets go of the proc: of its mapping and its descriptor.
func (th Thread) Close() {
	th.t.Helper()
	th.Unmap()
	th.CloseFD(th.FD)
}

// Flush closes a duplicate of the descriptor.
func (th Thread) Flush() {
	th.t.Helper()
	th.CloseFD(uapi.FD(th.Must(unix.SYS_FCNTL, uint64(th.FD), unix.F_DUPFD, 0)))
}

// SetNonblock sets or clears O_NONBLOCK.
func (th Thread) SetNonblock(on bool) {
	th.t.Helper()
	var flags uint64
	if on {
		flags = unix.O_NONBLOCK
	}
	th.Must(unix.SYS_FCNTL, uint64(th.FD), unix.F_SETFL, flags)
}

// IoctlAt makes an ioctl whose argument is the given address.
func (th Thread) IoctlAt(code uapi.Ioctl, arg uapi.Addr) unix.Errno {
	th.t.Helper()
	result, errno := th.Syscall(unix.SYS_IOCTL, uint64(th.FD), uint64(code), uint64(arg))
	if errno == 0 && result != 0 {
		th.t.Fatalf("%v returned %d", code, result)
	}
	return errno
}

// Ioctl makes an ioctl on a copy of arg, and returns what became of the copy.
func (th Thread) Ioctl(code uapi.Ioctl, arg []byte) ([]byte, unix.Errno) {
	th.t.Helper()
	defer th.rewind(th.top)
	addr := th.Put(arg)
	errno := th.IoctlAt(code, addr)
	return slices.Clone(th.Scratch(addr, len(arg))), errno
}

// BecomeManager makes the proc the context manager, with the given node.
func (th Thread) BecomeManager(node uapi.FlatObject) unix.Errno {
	th.t.Helper()
	_, errno := th.Ioctl(uapi.IoctlSetContextMgrExt, node.Append(nil))
	return errno
}

// Exit is BINDER_THREAD_EXIT. The task lives on.
func (th Thread) Exit() unix.Errno {
	th.t.Helper()
	_, errno := th.Ioctl(uapi.IoctlThreadExit, U32(0))
	return errno
}

// Freeze freezes or thaws every proc of a process.
func (th Thread) Freeze(info uapi.FreezeInfo) unix.Errno {
	th.t.Helper()
	_, errno := th.Ioctl(uapi.IoctlFreeze, info.Append(nil))
	return errno
}

// FrozenInfo asks what has happened to a process while it was frozen.
func (th Thread) FrozenInfo(pid uapi.PID) (uapi.FrozenStatusInfo, unix.Errno) {
	th.t.Helper()
	out, errno := th.Ioctl(uapi.IoctlGetFrozenInfo, uapi.FrozenStatusInfo{PID: pid}.Append(nil))
	return uapi.DecodeFrozenStatusInfo(out), errno
}

// NodeAfter describes the proc's node with the next higher ptr.
func (th Thread) NodeAfter(ptr uapi.Ptr) (uapi.NodeDebugInfo, unix.Errno) {
	th.t.Helper()
	out, errno := th.Ioctl(uapi.IoctlGetNodeDebugInfo, uapi.NodeDebugInfo{Ptr: ptr}.Append(nil))
	return uapi.DecodeNodeDebugInfo(out), errno
}

// NodeInfo asks for the counts of the node behind a handle.
func (th Thread) NodeInfo(query uapi.NodeInfoForRef) (uapi.NodeInfoForRef, unix.Errno) {
	th.t.Helper()
	out, errno := th.Ioctl(uapi.IoctlGetNodeInfoForRef, query.Append(nil))
	return uapi.DecodeNodeInfoForRef(out), errno
}

// ExtendedError takes the thread's extended error.
func (th Thread) ExtendedError() (uapi.ExtendedError, unix.Errno) {
	th.t.Helper()
	out, errno := th.Ioctl(uapi.IoctlGetExtendedError, make([]byte, uapi.SizeofExtendedError))
	return uapi.DecodeExtendedError(out), errno
}

// Poll returns the events that are ready now, having asked for input and output.
func (th Thread) Poll() uint16 {
	th.t.Helper()
	defer th.rewind(th.top)
	return th.beginPoll(th.Put(make([]byte, 16)))()
}

// BeginPoll starts a poll with no timeout. The function returned waits for it.
func (th Thread) BeginPoll() func() uint16 {
	th.t.Helper()
	return th.beginPoll(0)
}

func (th Thread) beginPoll(timeout uapi.Addr) func() uint16 {
	th.t.Helper()
	entry := th.Put(U32(uint32(th.FD), unix.POLLIN|unix.POLLOUT))
	th.Begin(unix.SYS_PPOLL, uint64(entry), 1, uint64(timeout))
	return func() uint16 {
		th.t.Helper()
		if _, errno := th.Wait(); errno != 0 {
			th.t.Fatalf("poll: %v", errno)
		}
		return le.Uint16(th.Scratch(entry+6, 2))
	}
}

// U32 encodes words.
func U32(words ...uint32) []byte {
	var b []byte
	for _, word := range words {
		b = le.AppendUint32(b, word)
	}
	return b
}
