package kernelmodel

import (
	"fmt"
	"slices"
	"syscall"

	"github.com/binderfuse/binderfuse/kernelmodel/uapi"
)

// The fakes' address space: scratch memory for each thread, and the mapping.
const (
	badAddr     uapi.Addr = 0x10
	scratchBase uapi.Addr = 0x1000_0000
	mappingBase uapi.Addr = 0x7000_0000

	mappingSize = 16 << 10
	fakeLabel   = "u:r:fake:s0\x00"
)

// A moment is a kind of call to the outside that may stall.
type moment string

const (
	atMapping moment = "Mapping"
	atPublish moment = "Publish"
	atRead    moment = "Read"
	atWrite   moment = "Write"
	atTake    moment = "TakeFile"
	atInstall moment = "InstallFiles"
	atEnded   moment = "ThreadEnded"
	atOther   moment = "another call"
)

// A fakeProcess is a [Process] made of byte slices. As with two copies, it sees
// only what has been published.
type fakeProcess struct {
	*world
	proc *Proc
	pid  uapi.PID
	uid  uapi.UID

	window, visible  []byte
	unmapped, closed bool
	released         bool
	pollsWoken       int
	fds              map[uapi.FD]string // the names of its open files
	installError     error
	ended            map[TID]bool
}

func (p *fakeProcess) PID() uapi.PID                { return p.pid }
func (p *fakeProcess) Label() []byte                { return []byte(fakeLabel) }
func (p *fakeProcess) PIDOf(other Process) uapi.PID { return other.PID() }
func (p *fakeProcess) UIDOf(uid uapi.UID) uapi.UID  { return uid }

func (p *fakeProcess) NotifyPoll() { p.pollsWoken++ }

func (p *fakeProcess) Mapping() (Mapping, bool) {
	p.outside(atMapping)
	p.require(!p.closed, "Mapping after Close")
	return Mapping{Base: mappingBase, Memory: p.window}, !p.unmapped
}

func (p *fakeProcess) ThreadEnded(tid TID) bool {
	ended := p.ended[tid]
	p.outside(atEnded)
	p.require(!p.closed, "ThreadEnded after Close")
	return ended
}

func (p *fakeProcess) Publish(offset, size int) {
	p.outside(atPublish)
	p.require(!p.closed, "Publish after Close")
	copy(p.visible[offset:][:size], p.window[offset:])
}

// Close keeps a copy of the window, to show any later change to it.
func (p *fakeProcess) Close() {
	p.outside(atOther)
	p.require(p.released && !p.closed, "Close of a process that is in use, or closed")
	p.closed = true
	copy(p.visible, p.window)
}

// openFile returns the lowest vacant descriptor, now open on the named file.
func (p *fakeProcess) openFile(name string) uapi.FD {
	fd := uapi.FD(3)
	for p.fds[fd] != "" {
		fd++
	}
	p.fds[fd] = name
	return fd
}

type fakeFile struct {
	*world
	name   string
	closed bool
}

func (f *fakeFile) Close() error {
	f.outside(atOther)
	f.require(!f.closed, "a file was closed twice")
	f.closed = true
	f.filesHeld--
	return nil
}

// A task is a thread of a fakeProcess, and the [Caller] of its ioctls.
type task struct {
	*fakeProcess
	tid                      TID
	nice                     Nice
	interrupted, nonblocking bool
	abandoned                bool

	scratch []byte
	busy    bool // inside an ioctl
	arg     []byte
	errno   syscall.Errno
}

func (k *task) TID() TID          { return k.tid }
func (k *task) EUID() uapi.UID    { return k.uid }
func (k *task) Nice() Nice        { return k.nice }
func (k *task) SetNice(nice Nice) { k.nice = min(nice, 19) }
func (k *task) Interrupted() bool { return k.interrupted }
func (k *task) Nonblocking() bool { return k.nonblocking }

func (k *task) OpenerEUID() uapi.UID { return k.uid }

// reach stands for a call to the thread, which is safe only inside its ioctl.
func (k *task) reach(m moment) {
	k.outside(m)
	if !k.busy {
		k.t.Fatalf("%s on thread %d, which is in no ioctl", m, k.tid)
	}
}

// from returns the scratch memory from addr on, which may be none.
func (k *task) from(addr uapi.Addr) []byte {
	return k.scratch[min(uint64(addr-scratchBase), uint64(len(k.scratch))):]
}

func (k *task) put(data []byte) uapi.Addr {
	k.scratch = append(k.scratch, make([]byte, align(len(k.scratch))-len(k.scratch))...)
	k.scratch = append(k.scratch, data...)
	return scratchBase + uapi.Addr(len(k.scratch)-len(data))
}

func (k *task) Read(addr uapi.Addr, pieces [][]byte) (n int) {
	k.reach(atRead)
	source := k.from(addr)
	for _, piece := range pieces {
		n += copy(piece, source[n:])
	}
	return n
}

func (k *task) Write(addr uapi.Addr, data []byte) bool {
	k.reach(atWrite)
	return copy(k.from(addr), data) == len(data)
}

func (k *task) TakeFile(fd uapi.FD) (File, error) {
	k.reach(atTake)
	if k.fds[fd] == "" {
		return nil, fmt.Errorf("descriptor %d: %w", fd, syscall.EBADF)
	}
	k.filesHeld++
	return &fakeFile{world: k.world, name: k.fds[fd]}, nil
}

func (k *task) InstallFiles(files []File) (fds []uapi.FD, err error) {
	k.reach(atInstall)
	if k.abandoned {
		return nil, syscall.ESRCH
	}
	err, k.installError = k.installError, nil
	if err != nil {
		return nil, err
	}
	for _, file := range files {
		k.require(!file.(*fakeFile).closed, "a closed file was installed")
		fds = append(fds, k.openFile(file.(*fakeFile).name))
	}
	return fds, nil
}

func (k *task) CloseFDs(fds []uapi.FD) {
	k.reach(atOther)
	for _, fd := range fds {
		delete(k.fds, fd)
	}
}

func (k *task) Finish(errno syscall.Errno) {
	k.reach(atOther)
	k.busy, k.interrupted, k.errno = false, false, errno
}

// tester is what testing.T and rapid.T have in common.
type tester interface {
	Helper()
	Cleanup(func())
	Errorf(format string, args ...any)
	Fatalf(format string, args ...any)
}

// A world is a driver with one device, and its clients. All of it runs on the
// test's goroutine, but for timers.
type world struct {
	t         tester
	driver    *Driver
	device    *Context
	processes []*fakeProcess
	lastID    int32
	filesHeld int

	// meanwhile, if set, runs at each call to the outside. What it does to the
	// driver is what other goroutines could do while that call stalls.
	meanwhile func(moment)
	depth     int  // of calls to the driver
	delaying  bool // timers hold transactions, out of the invariants' sight
}

func newWorld(t tester, limits Limits) *world {
	d := New(Config{Limits: limits})
	return &world{t: t, driver: d, device: d.NewContext("binder")}
}

func (w *world) require(ok bool, complaint string) {
	if !ok {
		w.t.Helper()
		w.t.Fatalf("%s", complaint)
	}
}

func (w *world) outside(m moment) {
	if !w.delaying {
		w.require(w.driver.mu.TryLock(), "a call that may stall was made under the lock")
		w.driver.mu.Unlock()
	}
	if w.meanwhile != nil {
		w.meanwhile(m)
	}
}

// during runs f inside the nth such call from now, counting from 1.
func (w *world) during(m moment, nth int, f func()) {
	ran := false
	w.t.Cleanup(func() {
		if !ran {
			w.t.Errorf("moment %d of kind %q never came, so the race was not tested", nth, m)
		}
	})
	w.ifReached(m, nth, func() {
		ran = true
		f()
	})
}

// ifReached is [world.during] for a moment that may never come.
func (w *world) ifReached(m moment, nth int, f func()) {
	w.meanwhile = func(now moment) {
		if now == m {
			nth--
			if nth == 0 {
				w.meanwhile = nil
				f()
			}
		}
	}
}

// do calls the driver, and checks the invariants unless another call is under way.
func (w *world) do(f func()) {
	w.t.Helper()
	w.depth++
	f()
	w.depth--
	if w.depth == 0 && !w.delaying {
		if err := checkInvariants(w.driver, w.filesHeld); err != nil {
			w.t.Fatalf("%v", err)
		}
	}
}

func (w *world) tryOpen(uid uapi.UID) (*fakeProcess, error) {
	w.lastID++
	p := &fakeProcess{
		world: w, pid: uapi.PID(100 * w.lastID), uid: uid, fds: map[uapi.FD]string{}, ended: map[TID]bool{},
		window: make([]byte, mappingSize), visible: make([]byte, mappingSize),
	}
	var err error
	w.do(func() { p.proc, err = w.device.Open(Opener{Process: p, UID: uid}) })
	if err != nil {
		return nil, err
	}
	w.processes = append(w.processes, p)
	return p, nil
}

func (p *fakeProcess) newTask() *task {
	p.lastID++
	return &task{fakeProcess: p, tid: TID(p.lastID)}
}

func (p *fakeProcess) release() {
	p.t.Helper()
	p.released = true
	p.do(p.proc.Release)
}

// end releases every process, and checks that nothing is left.
func (w *world) end() {
	w.t.Helper()
	for _, p := range w.processes {
		if !p.released {
			p.release()
		}
	}
	for _, p := range w.processes {
		w.require(p.closed, "a released process was not closed")
		w.require(slices.Equal(p.window, p.visible), "a window changed after Close")
	}
	w.require(w.filesHeld == 0, "a file in flight was never closed")
	if err := checkEmpty(w.driver); err != nil {
		w.t.Fatalf("after the last release: %v", err)
	}
}
