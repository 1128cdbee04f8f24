package seccomp

import (
	"unsafe"

	"golang.org/x/net/bpf"
	"golang.org/x/sys/unix"
)

func setFilter(filter []bpf.RawInstruction, flags uintptr) (int, unix.Errno) {
	prog := unix.SockFprog{Len: uint16(len(filter)), Filter: (*unix.SockFilter)(unsafe.Pointer(&filter[0]))}
	fd, _, errno := unix.Syscall(unix.SYS_SECCOMP, unix.SECCOMP_SET_MODE_FILTER, flags, uintptr(unsafe.Pointer(&prog)))
	return int(fd), errno
}

// notification is struct seccomp_notif.
type notification struct {
	id           uint64
	tid, _       uint32
	number, arch uint32
	_            uint64
	args         Args
}

// response is struct seccomp_notif_resp.
type response struct {
	id     uint64
	value  int64
	result int32
	flags  uint32
}

// addition is struct seccomp_notif_addfd.
type addition struct {
	id                               uint64
	flags, source, target, openFlags uint32
}

// control makes an ioctl on the listener, or fails with EBADF once that is closed.
func control[T any](l *listener, request uintptr, arg *T) (int, unix.Errno) {
	if !l.fd.Acquire() {
		return 0, unix.EBADF
	}
	defer l.fd.Release()
	maySleep := request == unix.SECCOMP_IOCTL_NOTIF_RECV || request == unix.SECCOMP_IOCTL_NOTIF_ADDFD
	for {
		var result uintptr
		var errno unix.Errno
		if maySleep {
			result, _, errno = unix.Syscall(unix.SYS_IOCTL, uintptr(l.fd.FD), request, uintptr(unsafe.Pointer(arg)))
		} else {
			result, _, errno = unix.RawSyscall(unix.SYS_IOCTL, uintptr(l.fd.FD), request, uintptr(unsafe.Pointer(arg)))
		}
		if errno != unix.EINTR {
			return int(result), errno
		}
	}
}

// poll returns the listener's events. After an error there are none.
func (l *listener) poll(wait bool) int16 {
	if !l.fd.Acquire() {
		return unix.POLLNVAL
	}
	defer l.fd.Release()
	fd := unix.PollFd{Fd: int32(l.fd.FD), Events: unix.POLLIN}
	if wait {
		_, _, _ = unix.Syscall6(unix.SYS_PPOLL, uintptr(unsafe.Pointer(&fd)), 1, 0, 0, 0, 0)
	} else {
		var zero unix.Timespec
		_, _, _ = unix.RawSyscall6(unix.SYS_PPOLL, uintptr(unsafe.Pointer(&fd)), 1, uintptr(unsafe.Pointer(&zero)), 0, 0, 0)
	}
	return fd.Revents
}
