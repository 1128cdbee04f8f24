package bindertest

import (
	"fmt"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/binderfuse/binderfuse/kernelmodel/uapi"
)

func (path fileBackend) ioctl(request uapi.Ioctl, arg []byte) error {
	fd, err := unix.Open(string(path), unix.O_RDWR|unix.O_CLOEXEC, 0)
	if err != nil {
		return fmt.Errorf("open %s: %w", path, err)
	}
	defer unix.Close(fd)
	for {
		switch _, _, errno := unix.Syscall(unix.SYS_IOCTL, uintptr(fd), uintptr(request), uintptr(unsafe.Pointer(&arg[0]))); errno {
		case 0:
			return nil
		case unix.EINTR:
		default:
			return fmt.Errorf("%v: %w", request, errno)
		}
	}
}
