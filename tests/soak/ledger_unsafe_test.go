package soak

import (
	"os"
	"sync/atomic"
	"testing"
	"unsafe"

	"golang.org/x/sys/unix"
)

// This file mirrors testdata/soak.h.
const (
	maxSeats      = 64
	maxLives      = 1 << 20
	threads       = 3
	countedSignal = unix.Signal(40)

	phaseSettle = 1
	phaseLeave  = 2
)

type ledgerSeat struct {
	life, settled, steps, signals atomic.Uint32
	tids                          [threads]atomic.Uint32
}

type ledger struct {
	replied, oneway, withFiles, nested, targetDied, noSpace, interrupted atomic.Uint64

	phase, ambush atomic.Uint32
	seats         [maxSeats]ledgerSeat
	doomed        [maxLives]atomic.Uint32
}

// calls counts the calls that were checked on arrival and, unless oneway, on return.
func (l *ledger) calls() uint64 { return l.replied.Load() + l.oneway.Load() }

func newLedger(t *testing.T) (*ledger, *os.File) {
	const size = int(unsafe.Sizeof(ledger{}))
	fd, err := unix.MemfdCreate("ledger", unix.MFD_CLOEXEC)
	check(t, err)
	file := os.NewFile(uintptr(fd), "ledger")
	t.Cleanup(func() { file.Close() })
	check(t, file.Truncate(int64(size)))
	memory, err := unix.Mmap(fd, 0, size, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_SHARED)
	check(t, err)
	t.Cleanup(func() { check(t, unix.Munmap(memory)) })
	return (*ledger)(unsafe.Pointer(&memory[0])), file
}
