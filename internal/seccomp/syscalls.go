package seccomp

import (
	"runtime"

	"golang.org/x/sys/unix"
)

// An Op is what a caught system call does. The calls that do the same, such as
// open and openat, are all presented with the arguments that are listed here.
type Op int

// In the path operations, dir is a descriptor or AT_FDCWD.
const (
	Ioctl     Op = iota + 1 // fd, request, pointer
	Open                    // dir, path, flags
	OpenHow                 // dir, path, pointer to struct open_how
	Stat                    // dir, path, buffer, AT_ flags; see [Convention]
	Statx                   // dir, path, buffer, AT_ flags
	Access                  // dir, path, mode, AT_ flags
	Readlink                // dir, path, buffer, size
	GetXattr                // dir, path, name, AT_ flags, buffer, size
	ListXattr               // dir, path, unused, AT_ flags
	Chmod                   // dir, path, mode
	Unlink                  // dir, path, AT_ flags
	Rename                  // dir, path, new dir, new path, flags
	Mmap                    // fd
	Dup                     // fd, lowest new number, O_CLOEXEC or 0
	Poll                    // array, count, milliseconds
	TimedPoll               // array, count, pointer to timeout, size of timeout
	Select                  // set for reading, count, pointer to timeout, size of timeout
	EpollCtl                // fd, operation
)

// Args are the arguments of an [Op].
type Args [6]uint64

// Int returns an argument that is a C int.
func (a Args) Int(i int) int { return int(int32(a[i])) }

// A Convention is one of the ways in which programs make system calls. It also
// decides the layout of struct stat, which for a 32-bit one is stat64.
type Convention int

// The conventions, in the order of the numbers in the table below.
const (
	AMD64 Convention = iota
	I386
	ARM64
	ARM
)

var auditArch = [...]uint32{unix.AUDIT_ARCH_X86_64, unix.AUDIT_ARCH_I386, unix.AUDIT_ARCH_AARCH64, unix.AUDIT_ARCH_ARM}

// conventions are those of this machine.
var conventions = map[string][]Convention{"amd64": {AMD64, I386}, "arm64": {ARM64, ARM}}[runtime.GOARCH]

// A systemCall is one that the filter can catch.
type systemCall struct {
	numbers [4]int // in each convention, or none
	op      Op
	// arrange, if set, turns its arguments into those of the op.
	arrange func(Args) Args
	// catch, if set, is filter code that lets it pass where it cannot concern us.
	catch code
}

const (
	none     = -1
	cwd      = 1<<32 + unix.AT_FDCWD
	noFollow = unix.AT_SYMLINK_NOFOLLOW
)

func inCWD(a Args) Args { return Args{cwd, a[0], a[1], a[2]} }

// threeArgs clears the registers that a call of three arguments leaves undefined.
func threeArgs(a Args) Args { return Args{a[0], a[1], a[2]} }

func withFlags(flags uint64) func(Args) Args {
	return func(a Args) Args { return Args{cwd, a[0], a[1], flags, a[2], a[3]} }
}

func pollWithTimeoutOf(size uint64) func(Args) Args {
	return func(a Args) Args { return Args{a[0], a[1], a[2], size} }
}

func selectWithTimeoutOf(size uint64) func(Args) Args {
	return func(a Args) Args { return Args{a[1], a[0], a[4], size} }
}

func fcntlDup(a Args) Args {
	if a.Int(1) == unix.F_DUPFD_CLOEXEC {
		return Args{a[0], a[2], unix.O_CLOEXEC}
	}
	return Args{a[0], a[2], 0}
}

var ioctlCall = systemCall{numbers: [4]int{16, 54, 29, 54}, op: Ioctl}

// deviceCalls are those besides ioctl that the [Devices] scope catches.
//
// Each costs every program some time, and a signal can end one with EINTR before
// we have heard of it. So close is not among them: it would leave the file open.
var deviceCalls = []systemCall{
	{[4]int{257, 295, 56, 322}, Open, nil, nil},                               // openat
	{[4]int{2, 5, none, 5}, Open, inCWD, nil},                                 // open
	{[4]int{437, 437, 437, 437}, OpenHow, nil, nil},                           // openat2
	{[4]int{262, 300, 79, 327}, Stat, nil, unlessFlag(3, unix.AT_EMPTY_PATH)}, // fstatat, unless it stands for fstat
	{[4]int{4, 195, none, 195}, Stat, withFlags(0), nil},                      // stat
	{[4]int{6, 196, none, 196}, Stat, withFlags(noFollow), nil},               // lstat
	{[4]int{332, 383, 291, 397}, Statx, arrangeStatx, unlessFlag(2, unix.AT_EMPTY_PATH)},
	{[4]int{21, 33, none, 33}, Access, withFlags(0), nil},                           // access
	{[4]int{269, 307, 48, 334}, Access, threeArgs, nil},                             // faccessat
	{[4]int{439, 439, 439, 439}, Access, nil, nil},                                  // faccessat2
	{[4]int{89, 85, none, 85}, Readlink, inCWD, nil},                                // readlink
	{[4]int{267, 305, 78, 332}, Readlink, nil, nil},                                 // readlinkat
	{[4]int{191, 229, 8, 229}, GetXattr, withFlags(0), nil},                         // getxattr
	{[4]int{192, 230, 9, 230}, GetXattr, withFlags(noFollow), nil},                  // lgetxattr
	{[4]int{194, 232, 11, 232}, ListXattr, withFlags(0), nil},                       // listxattr
	{[4]int{195, 233, 12, 233}, ListXattr, withFlags(noFollow), nil},                // llistxattr
	{[4]int{90, 15, none, 15}, Chmod, inCWD, nil},                                   // chmod
	{[4]int{268, 306, 53, 333}, Chmod, nil, nil},                                    // fchmodat
	{[4]int{452, 452, 452, 452}, Chmod, nil, nil},                                   // fchmodat2
	{[4]int{87, 10, none, 10}, Unlink, arrangeUnlink, nil},                          // unlink
	{[4]int{263, 301, 35, 328}, Unlink, nil, nil},                                   // unlinkat
	{[4]int{82, 38, none, 38}, Rename, arrangeRename, nil},                          // rename
	{[4]int{264, 302, 38, 329}, Rename, arrangeRenameAt, nil},                       // renameat
	{[4]int{316, 353, 276, 382}, Rename, nil, nil},                                  // renameat2
	{[4]int{9, 192, 222, 192}, Mmap, arrangeMmap, catchMmap},                        // mmap, or mmap2
	{[4]int{32, 41, 23, 41}, Dup, arrangeDup, nil},                                  // dup
	{[4]int{72, 221, 25, 221}, Dup, fcntlDup, catchFcntl},                           // fcntl, or fcntl64
	{[4]int{7, 168, none, 168}, Poll, nil, unlessZero(1)},                           // poll
	{[4]int{271, none, 73, none}, TimedPoll, pollWithTimeoutOf(16), unlessZero(1)},  // ppoll
	{[4]int{none, 309, none, 336}, TimedPoll, pollWithTimeoutOf(8), unlessZero(1)},  // ppoll
	{[4]int{none, 414, none, 414}, TimedPoll, pollWithTimeoutOf(16), unlessZero(1)}, // ppoll_time64
	{[4]int{23, none, none, none}, Select, selectWithTimeoutOf(16), unlessZero(0)},  // select
	{[4]int{none, 142, none, 142}, Select, selectWithTimeoutOf(8), unlessZero(0)},   // _newselect
	{[4]int{270, none, 72, none}, Select, selectWithTimeoutOf(16), unlessZero(0)},   // pselect6
	{[4]int{none, 308, none, 335}, Select, selectWithTimeoutOf(8), unlessZero(0)},   // pselect6
	{[4]int{none, 413, none, 413}, Select, selectWithTimeoutOf(16), unlessZero(0)},  // pselect6_time64
	{[4]int{233, 255, 21, 251}, EpollCtl, arrangeEpollCtl, nil},                     // epoll_ctl
}

func arrangeStatx(a Args) Args    { return Args{a[0], a[1], a[4], a[2]} }
func arrangeUnlink(a Args) Args   { return Args{cwd, a[0]} }
func arrangeRename(a Args) Args   { return Args{cwd, a[0], cwd, a[1]} }
func arrangeRenameAt(a Args) Args { return Args{a[0], a[1], a[2], a[3]} }
func arrangeMmap(a Args) Args     { return Args{a[4]} }
func arrangeDup(a Args) Args      { return Args{a[0]} }
func arrangeEpollCtl(a Args) Args { return Args{a[2], a[1]} }

// A callKey is how the kernel names a system call.
type callKey struct{ arch, number uint32 }

type knownCall struct {
	systemCall
	convention Convention
}

var knownCalls = func() map[callKey]knownCall {
	known := map[callKey]knownCall{}
	for _, call := range append([]systemCall{ioctlCall}, deviceCalls...) {
		for _, c := range conventions {
			if number := call.numbers[c]; number != none {
				known[callKey{auditArch[c], uint32(number)}] = knownCall{call, c}
			}
		}
	}
	return known
}()
