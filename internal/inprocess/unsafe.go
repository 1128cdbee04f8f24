package inprocess

import (
	"unsafe"

	"github.com/binderfuse/binderfuse/kernelmodel/uapi"
)

func addressOf(b []byte) uapi.Addr { return uapi.Addr(uintptr(unsafe.Pointer(unsafe.SliceData(b)))) }

// memoryAt returns memory that a thread named in its ioctl, and so keeps alive
// and in place until that returns.
func memoryAt(addr uapi.Addr, size int) []byte {
	if size == 0 {
		return nil
	}
	address := uintptr(addr)
	return unsafe.Slice(*(**byte)(unsafe.Pointer(&address)), size)
}
