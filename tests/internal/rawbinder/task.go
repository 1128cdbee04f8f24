package rawbinder

import (
	"fmt"
	"os"
	"strings"
	"time"

	"golang.org/x/sys/unix"

	"github.com/binderfuse/binderfuse/internal/testenv"
	"github.com/binderfuse/binderfuse/kernelmodel/uapi"
)

// BadAddr is an address that no client has mapped.
const BadAddr uapi.Addr = 0x10

// Task is one thread of a [Process], with 8 MiB of scratch memory.
type Task struct {
	*Process
	TID uapi.PID // as the test sees it

	memory []byte
	slot   *slot
	top    int // of the scratch memory in use
}

// x86Numbers has the system calls that an [X86] process can be asked for.
var x86Numbers = map[int]int{
	newThread: newThread, newProcess: newProcess,
	unix.SYS_CLOSE: 6, unix.SYS_IOCTL: 54, unix.SYS_FCNTL: 55, unix.SYS_MMAP: 192,
	unix.SYS_OPENAT: 295, unix.SYS_MEMFD_CREATE: 356,
}

// Begin has the thread make a system call, and does not wait for it.
func (k *Task) Begin(number int, args ...uint64) {
	k.t.Helper()
	if !k.Idle() {
		k.t.Fatalf("thread %d is still in system call %d", k.TID, k.slot.number)
	}
	if k.options.Flavour == X86 {
		translated, ok := x86Numbers[number]
		if !ok {
			k.t.Fatalf("system call %d has no 32-bit number here", number)
		}
		number = translated
	}
	k.slot.number, k.slot.args = int32(number), [6]uint64{}
	copy(k.slot.args[:], args)
	k.slot.ask()
}

// Idle reports whether the last system call has returned.
func (k *Task) Idle() bool { return k.slot.state.Load() == answered }

// Wait returns the outcome of the last system call.
func (k *Task) Wait() (uint64, unix.Errno) {
	k.t.Helper()
	for waited := time.Now(); !k.slot.await(time.Second); {
		if time.Since(waited) > testenv.Patience || k.TID != 0 && k.ended() {
			k.t.Fatalf("thread %d (state %s) has not come back from system call %d%#x",
				k.TID, k.State(), k.slot.number, k.slot.args)
		}
	}
	return k.slot.result, unix.Errno(k.slot.errno)
}

// Syscall has the thread make a system call.
func (k *Task) Syscall(number int, args ...uint64) (uint64, unix.Errno) {
	k.t.Helper()
	k.Begin(number, args...)
	return k.Wait()
}

// Must has the thread make a system call that is not in question.
func (k *Task) Must(number int, args ...uint64) uint64 {
	k.t.Helper()
	result, errno := k.Syscall(number, args...)
	if errno != 0 {
		k.t.Fatalf("system call %d%#x: %v", number, args, errno)
	}
	return result
}

// Put copies data to scratch memory, aligned to 8 bytes.
func (k *Task) Put(data []byte) uapi.Addr {
	if len(data) > len(k.memory)-k.top {
		k.t.Fatalf("%d more bytes do not fit in a thread's scratch memory", len(data))
	}
	addr := k.slot.address + uapi.Addr(k.top)
	k.top += align(copy(k.memory[k.top:], data))
	return addr
}

// PutString copies a C string to scratch memory.
func (k *Task) PutString(s string) uapi.Addr { return k.Put([]byte(s + "\x00")) }

// Scratch returns a live view of scratch memory.
func (k *Task) Scratch(addr uapi.Addr, size int) []byte {
	return k.memory[addr-k.slot.address:][:size]
}

// rewind gives back the scratch memory taken since top was read.
func (k *Task) rewind(top int) { k.top = top }

func align(size int) int { return (size + 7) &^ 7 }

// State returns the scheduler's letter for the thread, or X if it is gone.
func (k *Task) State() string {
	if state := statusField(fmt.Sprintf("/proc/%d/status", k.TID), "State"); len(state) > 0 {
		return state[0]
	}
	return "X"
}

func (k *Task) ended() bool {
	state := k.State()
	return state == "Z" || state == "X"
}

// End ends the thread without a word to the driver.
func (k *Task) End() {
	k.t.Helper()
	k.Begin(unix.SYS_EXIT, 0)
	testenv.Await(k.t, "a thread to end", k.ended)
}

// Signal sends a signal to this very thread.
func (k *Task) Signal(signal unix.Signal) {
	k.t.Helper()
	if err := unix.Tgkill(int(k.PID), int(k.TID), signal); err != nil {
		k.t.Fatalf("signalling thread %d: %v", k.TID, err)
	}
}

// Nice returns the thread's nice value.
func (k *Task) Nice() int {
	k.t.Helper()
	return 20 - int(k.Must(unix.SYS_GETPRIORITY, unix.PRIO_PROCESS, 0))
}

// SetNice has the thread change its nice value.
func (k *Task) SetNice(nice int) {
	k.t.Helper()
	k.Must(unix.SYS_SETPRIORITY, unix.PRIO_PROCESS, 0, uint64(nice))
}

// NewFile opens an empty file that [Process.FileName] recognises anywhere.
func (k *Task) NewFile(name string) uapi.FD {
	k.t.Helper()
	defer k.rewind(k.top)
	return uapi.FD(k.Must(unix.SYS_MEMFD_CREATE, uint64(k.PutString(name)), 0))
}

// CloseFD closes a descriptor.
func (k *Task) CloseFD(fd uapi.FD) {
	k.t.Helper()
	k.Must(unix.SYS_CLOSE, uint64(fd))
}

// SleepsIn reports whether the thread is asleep in the given system call.
func (k *Task) SleepsIn(number int) bool {
	current, _ := os.ReadFile(fmt.Sprintf("/proc/%d/syscall", k.TID))
	return strings.HasPrefix(string(current), fmt.Sprint(number, " ")) && k.State() == "S"
}
