package libbinder

import (
	"runtime"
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
