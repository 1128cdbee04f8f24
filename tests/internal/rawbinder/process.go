package rawbinder

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"

	"golang.org/x/sys/unix"

	"github.com/binderfuse/binderfuse/internal/testenv"
	"github.com/binderfuse/binderfuse/kernelmodel/uapi"
)

// These match puppet.c.
const (
	slots      = 64
	slotSize   = 8 << 20
	newThread  = -1
	newProcess = -2
)

// Options says how to start a [Process].
type Options struct {
	Flavour Flavour
	Attr    syscall.SysProcAttr // credentials and namespaces
}

// Process is a child that makes system calls on request. It starts with
// descriptors 0 to 3 open. It ignores SIGUSR1 and SIGUSR2 in handlers, the second
// with SA_RESTART.
type Process struct {
	PID  uapi.PID // as the test sees it
	Main *Task

	t       T
	options Options
	arena   *arena
	reap    func() // waits for the end of the process
	killed  sync.Once
}

// arena is the memory that a process and its forks share with the test.
type arena struct {
	memory []byte
	used   atomic.Int32 // slots
	users  atomic.Int32 // processes
}

// Start starts a process, which is killed when the test ends.
func Start(t T, options Options) *Process {
	t.Helper()
	program, err := programs[options.Flavour]()
	if err != nil {
		t.Fatalf("building the client: %v", err)
	}
	shared, memory, err := shareMemory(slots * slotSize)
	if err != nil {
		t.Fatalf("sharing memory with the client: %v", err)
	}
	defer shared.Close()
	options.Attr.Pdeathsig = unix.SIGKILL
	child, err := os.StartProcess("/proc/self/fd/4", []string{"puppet"}, &os.ProcAttr{
		Files: []*os.File{os.Stdin, os.Stderr, os.Stderr, shared, program},
		Sys:   &options.Attr,
	})
	if err != nil {
		t.Fatalf("starting the client: %v", err)
	}
	p := &Process{PID: uapi.PID(child.Pid), t: t, options: options, arena: &arena{memory: memory}}
	p.reap = func() { _, _ = child.Wait() }
	p.arena.users.Add(1)
	t.Cleanup(p.Kill)
	p.Main = p.greet(p.arena.used.Add(1) - 1)
	return p
}

func shareMemory(size int) (*os.File, []byte, error) {
	fd, err := unix.MemfdCreate("arena", unix.MFD_CLOEXEC)
	if err != nil {
		return nil, nil, err
	}
	file := os.NewFile(uintptr(fd), "arena")
	if err := file.Truncate(int64(size)); err != nil {
		return nil, nil, err
	}
	memory, err := unix.Mmap(fd, 0, size, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_SHARED)
	return file, memory, err
}

// NewTask starts another thread, with the nice value of the main one, which must
// not be in a system call.
func (p *Process) NewTask() *Task {
	p.t.Helper()
	return p.greet(p.spawn(newThread))
}

// Fork starts a child with copies of p's descriptors and mappings. It is for a
// process in the test's own pid namespace.
func (p *Process) Fork() *Process {
	p.t.Helper()
	child := &Process{t: p.t, options: p.options, arena: p.arena}
	child.Main = child.greet(p.spawn(newProcess))
	child.PID = child.Main.TID
	child.reap = func() {
		testenv.Await(p.t, "a forked child to end", child.Main.ended)
	}
	p.arena.users.Add(1)
	p.t.Cleanup(child.Kill)
	return child
}

// Exec replaces the program with a fresh run of itself.
func (p *Process) Exec() {
	p.t.Helper()
	path := p.Main.PutString("/proc/self/exe")
	arg := le.AppendUint64(nil, uint64(path))
	argv := p.Main.Put(slices.Concat(arg, arg, make([]byte, 8)))
	p.Main.Must(unix.SYS_EXECVE, uint64(path), uint64(argv), 0)
	p.Main = p.greet(0)
}

func (p *Process) spawn(what int) int32 {
	p.t.Helper()
	index := p.arena.used.Add(1) - 1
	if index >= slots {
		p.t.Fatalf("a client can start %d threads in its life", slots)
	}
	p.Main.Must(what, uint64(index))
	return index
}

// greet waits for a new thread's first word.
func (p *Process) greet(index int32) *Task {
	p.t.Helper()
	memory := p.arena.memory[int(index)*slotSize:][:slotSize]
	task := &Task{Process: p, memory: memory, slot: slotAt(memory), top: slotHeader}
	tid, _ := task.Wait()
	task.TID = uapi.PID(tid)
	if p.options.Attr.Cloneflags&unix.CLONE_NEWPID != 0 {
		task.TID = p.outerTID(task.TID)
	}
	return task
}

// outerTID translates a thread id from the process's own pid namespace.
func (p *Process) outerTID(inner uapi.PID) uapi.PID {
	p.t.Helper()
	paths, _ := filepath.Glob(fmt.Sprintf("/proc/%d/task/*/status", p.PID))
	for _, path := range paths {
		if ids := statusField(path, "NSpid"); len(ids) > 1 && ids[len(ids)-1] == fmt.Sprint(inner) {
			outer, _ := strconv.Atoi(ids[0])
			return uapi.PID(outer)
		}
	}
	p.t.Fatalf("process %d has no thread that calls itself %d", p.PID, inner)
	return 0
}

func statusField(path, name string) []string {
	status, _ := os.ReadFile(path)
	_, rest, _ := strings.Cut(string(status), "\n"+name+":")
	line, _, _ := strings.Cut(rest, "\n")
	return strings.Fields(line)
}

// Kill ends the process and waits until it is gone. The driver may release its
// procs a little later. Its tasks must not be used again.
func (p *Process) Kill() {
	p.killed.Do(func() {
		_ = unix.Kill(int(p.PID), unix.SIGKILL) // It may have ended by itself.
		p.reap()
		if p.arena.users.Add(-1) == 0 {
			_ = unix.Munmap(p.arena.memory) // It fails only for a bad range.
		}
	})
}

// TryPeek reads the process's memory.
func (p *Process) TryPeek(addr uapi.Addr, size uint64) ([]byte, error) {
	if size == 0 {
		return nil, nil
	}
	data := make([]byte, size)
	local := unix.Iovec{Base: &data[0]}
	local.SetLen(len(data))
	remote := unix.RemoteIovec{Base: uintptr(addr), Len: len(data)}
	n, err := unix.ProcessVMReadv(int(p.PID), []unix.Iovec{local}, []unix.RemoteIovec{remote}, 0)
	if err == nil && n < len(data) {
		err = unix.EFAULT
	}
	return data, err
}

// Peek reads memory that must be readable.
func (p *Process) Peek(addr uapi.Addr, size uint64) []byte {
	p.t.Helper()
	data, err := p.TryPeek(addr, size)
	if err != nil {
		p.t.Fatalf("reading %d bytes at %#x in process %d: %v", size, addr, p.PID, err)
	}
	return data
}

// FDs lists the open descriptors, in rising order.
func (p *Process) FDs() []uapi.FD {
	p.t.Helper()
	entries, err := os.ReadDir(fmt.Sprintf("/proc/%d/fd", p.PID))
	if err != nil {
		p.t.Fatalf("listing descriptors: %v", err)
	}
	fds := make([]uapi.FD, len(entries))
	for i, entry := range entries {
		fd, _ := strconv.Atoi(entry.Name())
		fds[i] = uapi.FD(fd)
	}
	slices.Sort(fds)
	return fds
}

// FileName returns the name of the file behind a descriptor: for one made by
// [Task.NewFile], the name that it was given. It is empty if fd is not open.
func (p *Process) FileName(fd uapi.FD) string {
	target, _ := os.Readlink(fmt.Sprintf("/proc/%d/fd/%d", p.PID, fd))
	return strings.TrimSuffix(strings.TrimPrefix(target, "/memfd:"), " (deleted)")
}

// SetLimit sets the soft limit of a resource, and returns the former one.
func (p *Process) SetLimit(resource int, soft uint64) uint64 {
	p.t.Helper()
	var old unix.Rlimit
	err := unix.Prlimit(int(p.PID), resource, nil, &old)
	if err == nil {
		err = unix.Prlimit(int(p.PID), resource, &unix.Rlimit{Cur: soft, Max: max(soft, old.Max)}, nil)
	}
	if err != nil {
		p.t.Fatalf("setting limit %d to %d: %v", resource, soft, err)
	}
	return old.Cur
}
