package host

import (
	"unsafe"

	"github.com/binderfuse/binderfuse/kernelmodel/uapi"
)

// addressOf is for mapped memory, which does not move.
func addressOf(memory []byte) uapi.Addr { return uapi.Addr(uintptr(unsafe.Pointer(&memory[0]))) }
