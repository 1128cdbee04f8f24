package seccomp

import (
	"encoding/binary"
	"slices"
	"testing"

	"golang.org/x/net/bpf"
	"golang.org/x/sys/unix"

	"github.com/binderfuse/binderfuse/kernelmodel/uapi"
)

func TestOnlyAHangUpEndsTheListener(t *testing.T) {
	for events, want := range map[int16]struct{ pending, ended bool }{
		0:                          {},
		unix.POLLERR:               {},
		unix.POLLIN:                {pending: true},
		unix.POLLIN | unix.POLLHUP: {pending: true},
		unix.POLLHUP:               {ended: true},
		unix.POLLNVAL:              {ended: true},
	} {
		if pending, err := interpret(events); pending != want.pending || (err != nil) != want.ended {
			t.Errorf("events %#x: got %t, %v", events, pending, err)
		}
	}
}

// catches runs a filter on a native system call.
func catches(t *testing.T, scope Scope, number int, args Args) bool {
	data, _ := binary.Append(nil, binary.LittleEndian, struct {
		number, arch uint32
		ip           uint64
		args         Args
	}{uint32(number), auditArch[conventions[0]], 0, args})
	for word := range slices.Chunk(data, 4) {
		slices.Reverse(word) // The machine reads packets, which are big-endian.
	}
	machine, err := bpf.NewVM(program(scope))
	if err != nil {
		t.Fatal(err)
	}
	verdict, err := machine.Run(data)
	if err != nil {
		t.Fatal(err)
	}
	return verdict == unix.SECCOMP_RET_USER_NOTIF
}

func TestWhatEachScopeCatches(t *testing.T) {
	all, devices := []Scope{NullIoctls, Transactions, Devices}, []Scope{Devices}
	for name, c := range map[string]struct {
		number int
		args   Args
		caught []Scope
	}{
		"NULL ioctl":       {unix.SYS_IOCTL, Args{3, uint64(uapi.IoctlThreadExit), 0}, all},
		"high pointer":     {unix.SYS_IOCTL, Args{3, uint64(uapi.IoctlThreadExit), 1 << 32}, devices},
		"transaction":      {unix.SYS_IOCTL, Args{3, uint64(uapi.IoctlWriteRead), 8}, all[1:]},
		"terminal's ioctl": {unix.SYS_IOCTL, Args{0, unix.TCGETS, 0}, nil},
		"open":             {unix.SYS_OPENAT, Args{}, devices},
		"statx":            {unix.SYS_STATX, Args{}, devices},
		"statx as fstat":   {unix.SYS_STATX, Args{3, 8, unix.AT_EMPTY_PATH}, nil},
		"device's mmap":    {unix.SYS_MMAP, Args{0, 1, unix.PROT_READ, unix.MAP_PRIVATE | unix.MAP_NORESERVE}, devices},
		"loader's mmap":    {unix.SYS_MMAP, Args{0, 1, unix.PROT_READ, unix.MAP_PRIVATE | unix.MAP_DENYWRITE}, nil},
		"heap's mmap":      {unix.SYS_MMAP, Args{0, 1, unix.PROT_READ | unix.PROT_WRITE, unix.MAP_PRIVATE | unix.MAP_ANONYMOUS}, nil},
		"dup by fcntl":     {unix.SYS_FCNTL, Args{3, unix.F_DUPFD_CLOEXEC, 3}, devices},
		"shell's fcntl":    {unix.SYS_FCNTL, Args{1, unix.F_DUPFD, 10}, nil},
		"poll":             {unix.SYS_PPOLL, Args{8, 1}, devices},
		"poll as a sleep":  {unix.SYS_PPOLL, Args{}, nil},
		"close":            {unix.SYS_CLOSE, Args{3}, nil},
		"read":             {unix.SYS_READ, Args{3}, nil},
	} {
		for _, scope := range all {
			if got := catches(t, scope, c.number, c.args); got != slices.Contains(c.caught, scope) {
				t.Errorf("%s in scope %d: caught is %t", name, scope, got)
			}
		}
	}
}

func TestNativeNumbers(t *testing.T) {
	for number, want := range map[uint32]Op{
		unix.SYS_IOCTL: Ioctl, unix.SYS_OPENAT: Open, unix.SYS_OPENAT2: OpenHow, unix.SYS_NEWFSTATAT: Stat, unix.SYS_STATX: Statx,
		unix.SYS_FACCESSAT: Access, unix.SYS_FACCESSAT2: Access, unix.SYS_READLINKAT: Readlink,
		unix.SYS_GETXATTR: GetXattr, unix.SYS_LGETXATTR: GetXattr, unix.SYS_LISTXATTR: ListXattr, unix.SYS_LLISTXATTR: ListXattr,
		unix.SYS_FCHMODAT: Chmod, unix.SYS_FCHMODAT2: Chmod, unix.SYS_UNLINKAT: Unlink, unix.SYS_RENAMEAT: Rename, unix.SYS_RENAMEAT2: Rename,
		unix.SYS_MMAP: Mmap, unix.SYS_DUP: Dup, unix.SYS_FCNTL: Dup, unix.SYS_PPOLL: TimedPoll, unix.SYS_PSELECT6: Select, unix.SYS_EPOLL_CTL: EpollCtl,
	} {
		if got := knownCalls[callKey{auditArch[conventions[0]], number}].op; got != want {
			t.Errorf("system call %d is op %d, want %d", number, got, want)
		}
	}
}

func TestALostAnswerIsGivenAgainOnce(t *testing.T) {
	call := Call{TID: 7, Op: Ioctl, Args: Args{3, uint64(uapi.IoctlWriteRead), 0x1000}}
	answered := uapi.WriteRead{ReadSize: 256, ReadConsumed: 72}.Append(nil)
	fresh := uapi.WriteRead{ReadSize: 256}.Append(nil)
	var answers lastAnswers

	answers.note(call, answered)
	if answers.repeats(call, fresh) {
		t.Error("a client's next ioctl counts as a repeat")
	}
	answers.note(call, answered)
	if other := (Call{TID: 8, Args: call.Args}); answers.repeats(other, answered) {
		t.Error("another thread's ioctl counts as a repeat")
	}
	if !answers.repeats(call, answered) {
		t.Error("the repeat is not noticed")
	}
	answers.note(call, answered)
	if answers.repeats(call, answered) {
		t.Error("a client that reads on is put off twice")
	}
}
