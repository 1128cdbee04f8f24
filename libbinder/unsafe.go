package libbinder

import (
	"runtime"
	"syscall"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/binderfuse/binderfuse/kernelmodel/uapi"
)

// addressOf returns the address of b for the driver. b must lie on the heap,
// where nothing moves, and be kept alive until the driver is done with it.
func addressOf(b []byte) uapi.Addr { return uapi.Addr(uintptr(unsafe.Pointer(unsafe.SliceData(b)))) }

// castBytes views s as a slice of another one-byte type. It keeps nil nil.
func castBytes[To, From Byte](s []From) []To {
	return unsafe.Slice((*To)(unsafe.Pointer(unsafe.SliceData(s))), len(s))
}

func (d *fileDevice) Ioctl(request uapi.Ioctl, arg []byte) error {
	_, _, errno := unix.Syscall(unix.SYS_IOCTL, uintptr(d.fd), uintptr(request), uintptr(unsafe.Pointer(&arg[0])))
	if errno != 0 {
		return errno
	}
	return nil
}

// The runtime exports these two for linkname, and promises to keep them: see go.dev/issue/67401.

//go:linkname entersyscallblock runtime.entersyscallblock
func entersyscallblock()

//go:linkname exitsyscall runtime.exitsyscall
func exitsyscall()

// longWriteRead makes a BINDER_WRITE_READ that will block, and so hands the goroutine's
// processor back at once. With readOn, a read that brings only a completion continues.
func (d *fileDevice) longWriteRead(arg *[uapi.SizeofWriteRead]byte, in *readBuffer, readOn bool) error {
	errno := writeReadBlocking(uintptr(d.fd), (*uapi.WriteRead)(unsafe.Pointer(arg)), (*[2]uapi.Return)(unsafe.Pointer(in)), readOn)
	if errno != 0 {
		return errno
	}
	return nil
}

// Without a processor, a goroutine must neither grow its stack nor allocate.
//
//go:nosplit
//go:norace
//go:nocheckptr
func writeReadBlocking(fd uintptr, arg *uapi.WriteRead, in *[2]uapi.Return, readOn bool) syscall.Errno {
	const request = uintptr(uapi.IoctlWriteRead)
	entersyscallblock()
	_, _, errno := syscall.RawSyscall(unix.SYS_IOCTL, fd, request, uintptr(unsafe.Pointer(arg)))
	if readOn && errno == 0 && arg.ReadConsumed == uint64(unsafe.Sizeof(*in)) && in[1] == uapi.BRTransactionComplete {
		// On kernels that can lose an answer, binderfuse's seccomp transport would take an
		// unchanged argument for a restart of the first ioctl, and return at once.
		arg.ReadSize--
		_, _, errno = syscall.RawSyscall(unix.SYS_IOCTL, fd, request, uintptr(unsafe.Pointer(arg)))
	}
	exitsyscall()
	return errno
}

func (d *fileDevice) Map(size int) ([]byte, error) {
	base, err := unix.MmapPtr(d.fd, 0, nil, uintptr(size), unix.PROT_READ, unix.MAP_PRIVATE|unix.MAP_NORESERVE)
	if err != nil {
		return nil, err
	}
	d.mapping = unsafe.Slice((*byte)(base), size)
	return d.mapping, nil
}

// retireMapping makes the mapping let go of the device, while its addresses
// stay readable for as long as any parcel can reach them through d.
func (d *fileDevice) retireMapping() error {
	base, size := unsafe.Pointer(&d.mapping[0]), uintptr(len(d.mapping))
	const flags = unix.MAP_PRIVATE | unix.MAP_ANONYMOUS | unix.MAP_FIXED | unix.MAP_NORESERVE
	if _, err := unix.MmapPtr(-1, 0, base, size, unix.PROT_READ, flags); err != nil {
		return err
	}
	runtime.AddCleanup(d, func(base unsafe.Pointer) { _ = unix.MunmapPtr(base, size) }, base)
	return nil
}
