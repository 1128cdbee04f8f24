package rawbinder

import (
	"sync/atomic"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/binderfuse/binderfuse/kernelmodel/uapi"
)

// slot is struct slot of puppet.c.
type slot struct {
	state   atomic.Uint32
	number  int32
	args    [6]uint64
	result  uint64
	errno   uint64
	address uapi.Addr
}

const (
	asked    = 0
	answered = 1

	slotHeader = 128 // what follows is the task's scratch memory

	futexWait = 0
	futexWake = 1
)

func slotAt(memory []byte) *slot { return (*slot)(unsafe.Pointer(&memory[0])) }

func (s *slot) ask() {
	s.state.Store(asked)
	_, _, _ = unix.Syscall(unix.SYS_FUTEX, uintptr(unsafe.Pointer(&s.state)), futexWake, 1)
}

// await sleeps until there is an answer, or at most for the timeout.
func (s *slot) await(timeout time.Duration) bool {
	if s.state.Load() == asked {
		limit := unix.NsecToTimespec(int64(timeout))
		_, _, _ = unix.Syscall6(unix.SYS_FUTEX, uintptr(unsafe.Pointer(&s.state)), futexWait, asked,
			uintptr(unsafe.Pointer(&limit)), 0, 0)
	}
	return s.state.Load() == answered
}
