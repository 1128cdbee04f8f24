package seccomp

import (
	"runtime"

	"golang.org/x/sys/unix"

	"github.com/binderfuse/binderfuse/kernelmodel/uapi"
)

// Offsets in struct seccomp_data.
const (
	numberOffset   = 0
	archOffset     = 4
	requestOffset  = 24
	argumentOffset = 32
)

// ioctlNumbers gives the system call number in each convention of a machine.
var ioctlNumbers = map[string][]struct{ arch, number uint32 }{
	"amd64": {{unix.AUDIT_ARCH_X86_64, 16}, {unix.AUDIT_ARCH_I386, 54}},
	"arm64": {{unix.AUDIT_ARCH_AARCH64, 29}, {unix.AUDIT_ARCH_ARM, 54}},
}

// caughtIfNull are the ioctls for which Linux answers NULL with something other
// than a plain EFAULT.
var caughtIfNull = []uapi.Ioctl{
	uapi.IoctlSetContextMgr, uapi.IoctlThreadExit,
	uapi.IoctlSetContextMgrExt, uapi.IoctlSetMaxThreads, uapi.IoctlVersion,
	uapi.IoctlSetIdleTimeout, uapi.IoctlSetIdlePriority, uapi.IoctlGetExtendedError,
}

func program(writeRead bool) []unix.SockFilter {
	allow, notify := verdict(unix.SECCOMP_RET_ALLOW), verdict(unix.SECCOMP_RET_USER_NOTIF)
	notifyIfNull := append(when(argumentOffset, 0, when(argumentOffset+4, 0, notify)), allow...)
	var onIoctl []unix.SockFilter
	if writeRead {
		onIoctl = when(requestOffset, uint32(uapi.IoctlWriteRead), notify)
	}
	for _, request := range caughtIfNull {
		onIoctl = append(onIoctl, when(requestOffset, uint32(request), notifyIfNull)...)
	}
	var filter []unix.SockFilter
	for _, ioctl := range ioctlNumbers[runtime.GOARCH] {
		filter = append(filter, when(archOffset, ioctl.arch, when(numberOffset, ioctl.number, onIoctl))...)
	}
	return append(filter, allow...)
}

// when runs the body if the word at offset has the value, and else skips it.
func when(offset, value uint32, body []unix.SockFilter) []unix.SockFilter {
	return append([]unix.SockFilter{
		{Code: unix.BPF_LD | unix.BPF_W | unix.BPF_ABS, K: offset},
		{Code: unix.BPF_JMP | unix.BPF_JEQ | unix.BPF_K, K: value, Jf: uint8(len(body))},
	}, body...)
}

func verdict(action uint32) []unix.SockFilter {
	return []unix.SockFilter{{Code: unix.BPF_RET | unix.BPF_K, K: action}}
}
