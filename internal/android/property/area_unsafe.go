package property

import (
	"math"
	"sync/atomic"
	"unsafe"

	"golang.org/x/sys/unix"
)

func (a *Area) word(offset int) *uint32 { return (*uint32)(unsafe.Pointer(&a.memory[offset])) }

func (a *Area) load(offset int) uint32 { return atomic.LoadUint32(a.word(offset)) }

func (a *Area) store(offset int, value uint32) { atomic.StoreUint32(a.word(offset), value) }

// wake wakes every process that sleeps on a word. It cannot fail on mapped memory.
func (a *Area) wake(offset int) {
	const futexWake = 1
	_, _, _ = unix.Syscall(unix.SYS_FUTEX, uintptr(unsafe.Pointer(a.word(offset))), futexWake, math.MaxInt32)
}
