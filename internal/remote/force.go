package remote

import (
	"errors"
	"fmt"
	"os"
	"strconv"
	"sync"

	"golang.org/x/sys/unix"
)

// Memory writes to a process's read-only private mappings, as a debugger does.
// The process gets its own copy of each page, and the file behind it is unchanged.
// It is bound to one address space, so after exit or exec every write fails.
type Memory struct{ fd int }

// OpenMemory returns the process's present address space.
func (p *Process) OpenMemory() (*Memory, error) {
	if !MayForceWrites() {
		return nil, errors.New("this kernel's proc_mem.force_override forbids writing to a read-only mapping; " +
			"bind the mount's whole directory, or boot with proc_mem.force_override=always")
	}
	// A main thread that has ended has no address space, so any other must do.
	name := "mem"
	if Ended(p.PID) {
		threads, _ := numberedEntries(procPath(p.PID, "task"))
		if len(threads) < 2 {
			return nil, unix.ESRCH
		}
		name = "task/" + strconv.Itoa(threads[1]) + "/mem"
	}
	fd, err := unix.Openat(p.dir, name, unix.O_WRONLY|unix.O_CLOEXEC, 0)
	if err != nil {
		return nil, fmt.Errorf("opening the memory of process %d: %w", p.PID, err)
	}
	return &Memory{fd}, nil
}

// Write stores data at addr, as far as that is mapped. It can stall for as long as that memory does.
func (m *Memory) Write(addr uint64, data []byte) { _, _ = unix.Pwrite(m.fd, data, int64(addr)) }

// Close gives up the access.
func (m *Memory) Close() { unix.Close(m.fd) }

// MayForceWrites reports whether [Memory] works. Linux 6.12 added a way to forbid it.
var MayForceWrites = sync.OnceValue(func() bool {
	page, err := unix.Mmap(-1, 0, os.Getpagesize(), unix.PROT_READ, unix.MAP_PRIVATE|unix.MAP_ANONYMOUS)
	if err != nil {
		return false
	}
	defer unix.Munmap(page) //nolint:errcheck // It is a mapping of ours.
	fd, err := unix.Open("/proc/self/mem", unix.O_WRONLY|unix.O_CLOEXEC, 0)
	if err != nil {
		return true // That says nothing about other processes.
	}
	defer unix.Close(fd)
	_, err = unix.Pwrite(fd, []byte{1}, int64(addressOf(page)))
	return err == nil
})
