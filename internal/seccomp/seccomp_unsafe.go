package seccomp

import (
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/binderfuse/binderfuse/kernelmodel/uapi"
)

func setFilter(filter []unix.SockFilter, flags uintptr) (int, unix.Errno) {
	prog := unix.SockFprog{Len: uint16(len(filter)), Filter: &filter[0]}
	fd, _, errno := unix.Syscall(unix.SYS_SECCOMP, unix.SECCOMP_SET_MODE_FILTER, flags, uintptr(unsafe.Pointer(&prog)))
	return int(fd), errno
}

func ioctl[T any](fd int, request uintptr, arg *T) (int, unix.Errno) {
	for {
		result, _, errno := unix.Syscall(unix.SYS_IOCTL, uintptr(fd), request, uintptr(unsafe.Pointer(arg)))
		if errno != unix.EINTR {
			return int(result), errno
		}
	}
}

func receive(listener int) (Call, bool) {
	var n struct { // struct seccomp_notif
		id           uint64
		tid, flags   uint32
		number, arch uint32
		ip           uint64
		args         [6]uint64
	}
	_, errno := ioctl(listener, unix.SECCOMP_IOCTL_NOTIF_RECV, &n)
	call := Call{TID: int(n.tid), FD: int(int32(n.args[0])), Request: uapi.Ioctl(n.args[1]), Null: n.args[2] == 0}
	call.listener, call.id = listener, n.id
	return call, errno == 0
}

func (c Call) respond(result int32, flags uint32) {
	response := struct { // struct seccomp_notif_resp
		id     uint64
		value  int64
		result int32
		flags  uint32
	}{id: c.id, result: result, flags: flags}
	_, _ = ioctl(c.listener, unix.SECCOMP_IOCTL_NOTIF_SEND, &response) // It fails only if the thread was killed.
}

// Waiting reports whether the thread still waits. If so, what was learned
// through its id was about it, and not about a successor.
func (c Call) Waiting() bool {
	_, errno := ioctl(c.listener, unix.SECCOMP_IOCTL_NOTIF_ID_VALID, &c.id)
	return errno == 0
}

// AddFD gives the thread a close-on-exec copy of one of our descriptors: in
// place of its descriptor over or, if that is negative, at its lowest vacant number.
func (c Call) AddFD(own, over int) (int, error) {
	request := struct { // struct seccomp_notif_addfd
		id                               uint64
		flags, source, target, openFlags uint32
	}{id: c.id, source: uint32(own), openFlags: unix.O_CLOEXEC}
	if over >= 0 {
		request.flags, request.target = unix.SECCOMP_ADDFD_FLAG_SETFD, uint32(over)
	}
	fd, errno := ioctl(c.listener, unix.SECCOMP_IOCTL_NOTIF_ADDFD, &request)
	if errno != 0 {
		return 0, errno
	}
	return fd, nil
}
