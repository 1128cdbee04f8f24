package remote

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"strconv"
	"sync"

	"golang.org/x/sys/unix"
)

// Memory writes to a process's read-only private mappings, as a debugger does.
// The process gets its own copy of each page, and the file behind it is unchanged.
// It is bound to one address space, so after exit or exec no write arrives.
type Memory struct {
	process *Process
	tid     int // the thread whose /proc/TID/mem is open as fd
	fd      int
	err     error // why there is no fd
}

// OpenMemory returns the address space of p, whose thread tid waits for us.
// Opened any later, it could be that of a setuid program which p has gone on to run.
// A failure shows in [Memory.Check], since most processes are never written to.
func (p *Process) OpenMemory(tid int) *Memory {
	m := &Memory{process: p, tid: p.lastingThread(tid)}
	m.fd, m.err = unix.Open(procPath(m.tid, "mem"), unix.O_RDWR|unix.O_CLOEXEC, 0)
	if m.err != nil {
		m.err = fmt.Errorf("opening the memory of process %d: %w", p.PID, m.err)
	}
	return m
}

// Close gives up the access.
func (m *Memory) Close() {
	if m.err == nil {
		unix.Close(m.fd)
	}
}

var errNeverForced = errors.New("this kernel's proc_mem.force_override forbids writing to a read-only mapping; " +
	"boot with proc_mem.force_override=ptrace")

// Check says why Write would fail, or returns nil.
func (m *Memory) Check() error {
	if m.err != nil || ForcesWithoutTracing() {
		return m.err
	}
	var forced bool
	if err := m.asTracer(func() { forced = m.rewriteVDSO() }); err != nil {
		return err
	}
	if !forced {
		return errNeverForced
	}
	return nil
}

// rewriteVDSO tries a forced write that changes nothing, on a page that cannot
// stall. It reports false only if the kernel refuses.
func (m *Memory) rewriteVDSO() bool {
	maps, _ := readFile(procPath(m.tid, "maps"))
	for line := range bytes.Lines(maps) {
		if fields := bytes.Fields(line); len(fields) == 6 && string(fields[5]) == "[vdso]" {
			start, _, _ := bytes.Cut(line, []byte("-"))
			addr, _ := strconv.ParseInt(string(start), 16, 64)
			return rewriteByte(m.fd, addr)
		}
	}
	return true
}

// rewriteByte reports false if a byte that can be read cannot be written back.
func rewriteByte(memory int, addr int64) bool {
	var same [1]byte
	if n, _ := unix.Pread(memory, same[:], addr); n != 1 {
		return true
	}
	_, err := unix.Pwrite(memory, same[:], addr)
	return err == nil
}

// Write stores data at addr, as far as that is mapped. It can stall for as long
// as that memory does. It fails only if we are denied access to the process.
func (m *Memory) Write(addr uint64, data []byte) error {
	write := func() { _, _ = unix.Pwrite(m.fd, data, int64(addr)) }
	switch {
	case m.err != nil:
		return m.err
	case !ForcesWithoutTracing():
		return m.asTracer(write)
	}
	write()
	return nil
}

func (m *Memory) asTracer(do func()) error {
	err := errors.New("the thread through which we reach it has ended")
	if m.process.Owns(m.tid) && !Ended(m.tid) {
		err = asTracer(m.tid, do)
	}
	if err != nil {
		return fmt.Errorf("this kernel lets only a tracer write to a read-only mapping of process %d: %w; "+
			"boot with proc_mem.force_override=always", m.process.PID, err)
	}
	return nil
}

// ForcesWithoutTracing reports whether [Memory] needs no ptrace. From Linux 6.12
// a kernel can keep such writes for the process's tracer, or forbid them.
var ForcesWithoutTracing = sync.OnceValue(func() bool {
	page, err := unix.Mmap(-1, 0, os.Getpagesize(), unix.PROT_READ, unix.MAP_PRIVATE|unix.MAP_ANONYMOUS)
	if err != nil {
		return false
	}
	defer unix.Munmap(page) //nolint:errcheck // It is a mapping of ours.
	fd, err := unix.Open("/proc/self/mem", unix.O_RDWR|unix.O_CLOEXEC, 0)
	if err != nil {
		return true // That says nothing about other processes.
	}
	defer unix.Close(fd)
	return rewriteByte(fd, int64(addressOf(page)))
})
