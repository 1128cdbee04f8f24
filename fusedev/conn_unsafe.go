package fusedev

import (
	"unsafe"

	"github.com/hanwen/go-fuse/v2/fuse"
	"golang.org/x/sys/unix"
)

const (
	ioctlBackingOpen  = 0x4010e501
	ioctlBackingClose = 0x4004e502
)

// decode returns the start of a message as one of go-fuse's structs.
func decode[T any](message []byte) (value T) {
	copy(encode(&value), message)
	return value
}

// encode returns the bytes of one of go-fuse's structs.
func encode[T any](value *T) []byte {
	return unsafe.Slice((*byte)(unsafe.Pointer(value)), unsafe.Sizeof(*value))
}

// The sizes of those structs.
const (
	ioctlInSize   = int(unsafe.Sizeof(fuse.IoctlIn{}))
	ioctlOutSize  = int(unsafe.Sizeof(fuse.IoctlOut{}))
	outHeaderSize = int(unsafe.Sizeof(fuse.OutHeader{}))
	storeSize     = int(unsafe.Sizeof(fuse.NotifyStoreOut{}))
)

// rawWrite is for a write that cannot block, and so spares the scheduler.
func rawWrite(fd int, message []byte) {
	_, _, _ = unix.RawSyscall(unix.SYS_WRITE, uintptr(fd), uintptr(unsafe.Pointer(&message[0])), uintptr(len(message)))
}

// rawRead is for a descriptor that does not block.
func rawRead(fd int, into []byte) (int, unix.Errno) {
	n, _, errno := unix.RawSyscall(unix.SYS_READ, uintptr(fd), uintptr(unsafe.Pointer(&into[0])), uintptr(len(into)))
	return int(n), errno
}

// writeBoth is writev without an allocation.
func writeBoth(fd int, first, second []byte) {
	parts := [...]unix.Iovec{{Base: &first[0], Len: uint64(len(first))}, {Base: &second[0], Len: uint64(len(second))}}
	_, _, _ = unix.Syscall(unix.SYS_WRITEV, uintptr(fd), uintptr(unsafe.Pointer(&parts)), uintptr(len(parts)))
}

// openBacking registers a file for passthrough, and returns its id.
func (c *conn) openBacking(fd int) (int32, error) {
	if !c.Acquire() {
		return 0, unix.ENODEV
	}
	defer c.Release()
	backing := fuse.BackingMap{Fd: int32(fd)}
	id, _, errno := unix.Syscall(unix.SYS_IOCTL, uintptr(c.FD), ioctlBackingOpen, uintptr(unsafe.Pointer(&backing)))
	if errno != 0 {
		return 0, errno
	}
	return int32(id), nil
}

func (c *conn) closeBacking(id int32) {
	if c.Acquire() {
		_ = unix.IoctlSetPointerInt(c.FD, ioctlBackingClose, int(id)) // The id is ours.
		c.Release()
	}
}
