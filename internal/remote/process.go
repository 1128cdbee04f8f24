package remote

import (
	"bytes"
	"fmt"
	"math"
	"strconv"
	"sync"
	"sync/atomic"

	"golang.org/x/sys/unix"
)

// Process is a hold on a process that stays valid after its id is reused.
// It is safe for concurrent use.
type Process struct {
	PID int

	dir    int // its directory in /proc
	euid   atomic.Uint32
	reaped atomic.Bool // as EUID has found; its id may be another's
	label  []byte
	// Its id in each pid namespace below ours, outermost first.
	innerPIDs []innerPID
	uidMap    *uidMap // nil if it shares our user namespace
}

type innerPID struct {
	namespace uint64
	pid       int
}

// OpenProcess returns the process to which a thread belongs.
func OpenProcess(tid int) (*Process, error) {
	info, err := status(tid)
	if err != nil {
		return nil, err
	}
	if err := CheckAccess(tid); err != nil {
		return nil, fmt.Errorf("reading the memory of thread %d: %w", tid, err)
	}
	p := &Process{PID: int(info.number("Tgid", 10))}
	p.innerPIDs, err = innerPIDs(tid, info.words("NStgid"))
	if err != nil {
		return nil, err
	}
	euid, err := EUID(p.PID)
	if err != nil {
		return nil, err
	}
	p.euid.Store(euid)
	if namespaceOf(tid, "user") != ownUserNamespace() {
		p.uidMap = new(uidMap)
	}
	label, _ := readFile(procPath(tid, "attr/current"))
	p.label = bytes.TrimRight(label, "\x00\n")
	p.dir, err = unix.Open(procPath(p.PID, ""), unix.O_PATH|unix.O_CLOEXEC, 0)
	if err != nil {
		return nil, fmt.Errorf("process %d: %w", p.PID, err)
	}
	return p, nil
}

// Close gives up the hold. Only PIDOf may be used afterwards.
func (p *Process) Close() { unix.Close(p.dir) }

// Label returns what the security module called the process at OpenProcess,
// or nothing if there is no such module.
func (p *Process) Label() []byte { return p.label }

// EUID returns the effective user id of the process's main thread, as asked by
// the given thread. A change counts only if that thread is the process's own,
// so that one who shares its descriptors cannot borrow what it gains by exec.
func (p *Process) EUID(tid int) uint32 {
	if euid, exists := ownerOf(p.dir); !exists {
		p.reaped.Store(true)
	} else if euid != p.euid.Load() && p.Owns(tid) {
		p.euid.Store(euid)
	}
	return p.euid.Load()
}

// LastEUID returns what EUID last did.
func (p *Process) LastEUID() uint32 { return p.euid.Load() }

// Owns reports whether the thread is one of the process's.
func (p *Process) Owns(tid int) bool {
	return unix.Faccessat(p.dir, "task/"+strconv.Itoa(tid), unix.F_OK, 0) == nil
}

// lastingThread chooses between a live thread and the main one, for a file in
// /proc that is of use only while its thread exists. The main thread lasts
// longest, but once it has ended it has no address space to open.
func (p *Process) lastingThread(live int) int {
	if live == p.PID || !Ended(p.PID) {
		return p.PID
	}
	return live
}

// PIDOf returns the id of another process as p sees it, or 0 if it does not.
func (p *Process) PIDOf(other *Process) int {
	depth := len(p.innerPIDs)
	switch {
	case other.reaped.Load():
		return 0
	case depth == 0:
		return other.PID
	case len(other.innerPIDs) < depth || other.innerPIDs[depth-1].namespace != p.innerPIDs[depth-1].namespace:
		return 0
	}
	return other.innerPIDs[depth-1].pid
}

// innerPIDs pairs a process's ids, of which the first is ours, with their namespaces.
func innerPIDs(tid int, ids []string) ([]innerPID, error) {
	if len(ids) <= 1 {
		return nil, nil
	}
	inner := make([]innerPID, len(ids)-1)
	fd, err := unix.Open(procPath(tid, "ns/pid"), unix.O_RDONLY|unix.O_CLOEXEC, 0)
	for depth := len(inner); err == nil; depth-- {
		if depth == 0 {
			return inner, unix.Close(fd)
		}
		var stat unix.Stat_t
		_ = unix.Fstat(fd, &stat) // It cannot fail on an open namespace.
		pid, _ := strconv.Atoi(ids[depth])
		inner[depth-1] = innerPID{stat.Ino, pid}
		child := fd
		fd, err = unix.IoctlRetInt(child, unix.NS_GET_PARENT)
		unix.Close(child)
	}
	return nil, fmt.Errorf("pid namespaces of thread %d: %w", tid, err)
}

func namespaceOf(tid int, kind string) uint64 {
	var stat unix.Stat_t
	_ = unix.Stat(procPath(tid, "ns/"+kind), &stat) // A kernel without the kind gives 0 for all.
	return stat.Ino
}

var ownUserNamespace = sync.OnceValue(func() uint64 { return namespaceOf(ownPID, "user") })

// A uidMap is read when first needed, since a namespace starts without one.
type uidMap struct {
	mu     sync.Mutex
	ranges []uidRange
}

type uidRange struct{ inside, outside, count uint32 }

// UIDOf returns one of our user ids as p sees it, or all ones if it does not.
func (p *Process) UIDOf(uid uint32) uint32 {
	if p.uidMap == nil {
		return uid
	}
	p.uidMap.mu.Lock()
	defer p.uidMap.mu.Unlock()
	if p.uidMap.ranges == nil {
		p.uidMap.ranges = p.readUIDMap()
	}
	for _, r := range p.uidMap.ranges {
		if uid-r.outside < r.count {
			return r.inside + uid - r.outside
		}
	}
	return math.MaxUint32
}

func (p *Process) readUIDMap() (ranges []uidRange) {
	fd, err := unix.Openat(p.dir, "uid_map", unix.O_RDONLY|unix.O_CLOEXEC, 0)
	if err != nil {
		return nil
	}
	defer unix.Close(fd)
	text, _ := readAll(fd)
	for line := range bytes.Lines(text) {
		var r uidRange
		if _, err := fmt.Sscan(string(line), &r.inside, &r.outside, &r.count); err == nil {
			ranges = append(ranges, r)
		}
	}
	return ranges
}
