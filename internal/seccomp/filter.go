package seccomp

import (
	"slices"

	"golang.org/x/net/bpf"
	"golang.org/x/sys/unix"

	"github.com/binderfuse/binderfuse/kernelmodel/uapi"
)

// Offsets in struct seccomp_data.
const (
	numberOffset = 0
	archOffset   = 4
)

// argument returns the offset of an argument's low half. The high half follows it.
func argument(i uint32) uint32 { return 16 + 8*i }

// code is a piece of a filter.
type code = []bpf.Instruction

var (
	allow  = code{bpf.RetConstant{Val: unix.SECCOMP_RET_ALLOW}}
	notify = code{bpf.RetConstant{Val: unix.SECCOMP_RET_USER_NOTIF}}
)

func program(scope Scope) code {
	calls := []systemCall{ioctlCall}
	calls[0].catch = catchIoctl(scope)
	if scope == Devices {
		calls = append(calls, deviceCalls...)
	}
	var filter code
	for _, convention := range conventions {
		var body code
		for _, call := range calls {
			if number := call.numbers[convention]; number != none {
				body = append(body, when(numberOffset, uint32(number), orElse(call.catch, notify))...)
			}
		}
		filter = append(filter, when(archOffset, auditArch[convention], slices.Concat(body, allow))...)
	}
	return append(filter, allow...)
}

func orElse(first, second code) code {
	if first != nil {
		return first
	}
	return second
}

// caughtIfNull are the ioctls for which Linux answers NULL with something other
// than a plain EFAULT.
var caughtIfNull = []uapi.Ioctl{
	uapi.IoctlSetContextMgr, uapi.IoctlThreadExit,
	uapi.IoctlSetContextMgrExt, uapi.IoctlSetMaxThreads, uapi.IoctlVersion,
	uapi.IoctlSetIdleTimeout, uapi.IoctlSetIdlePriority, uapi.IoctlGetExtendedError,
}

func catchIoctl(scope Scope) (filter code) {
	const typeMask = 0xff00 // the part of a request that names the driver
	switch scope {
	case Devices:
		return slices.Concat(whenMasked(argument(1), typeMask, uint32(uapi.IoctlWriteRead)&typeMask, notify), allow)
	case Transactions:
		filter = when(argument(1), uint32(uapi.IoctlWriteRead), notify)
	}
	notifyIfNull := slices.Concat(when(argument(2), 0, when(argument(2)+4, 0, notify)), allow)
	for _, request := range caughtIfNull {
		filter = append(filter, when(argument(1), uint32(request), notifyIfNull)...)
	}
	return append(filter, allow...)
}

// catchMmap passes over anonymous memory, and the loader's mappings of libraries.
var catchMmap = slices.Concat(
	when(argument(2), unix.PROT_READ, whenMasked(argument(3), unix.MAP_ANONYMOUS|unix.MAP_DENYWRITE, 0, notify)),
	allow)

// catchFcntl catches a duplication whose lowest number is at most 3. Shells,
// which would not survive an EINTR there, ask for 10.
var catchFcntl = slices.Concat(
	when(argument(1), unix.F_DUPFD_CLOEXEC, whenMasked(argument(2), ^uint32(3), 0, notify)),
	when(argument(1), unix.F_DUPFD, whenMasked(argument(2), ^uint32(3), 0, notify)),
	allow)

func unlessFlag(i, flag uint32) code {
	return slices.Concat(whenMasked(argument(i), flag, 0, notify), allow)
}

func unlessZero(i uint32) code { return slices.Concat(when(argument(i), 0, allow), notify) }

// when runs the body if the word at offset has the value, and else skips it.
func when(offset, value uint32, body code) code {
	return slices.Concat(code{load(offset)}, ifEqual(value, body))
}

// whenMasked is when for some bits of the word.
func whenMasked(offset, mask, value uint32, body code) code {
	return slices.Concat(code{load(offset), bpf.ALUOpConstant{Op: bpf.ALUOpAnd, Val: mask}}, ifEqual(value, body))
}

func load(offset uint32) bpf.Instruction { return bpf.LoadAbsolute{Off: offset, Size: 4} }

// ifEqual skips by a plain jump, since a conditional one reaches only 255 instructions.
func ifEqual(value uint32, body code) code {
	return slices.Concat(code{bpf.JumpIf{Cond: bpf.JumpEqual, Val: value, SkipTrue: 1}, bpf.Jump{Skip: uint32(len(body))}}, body)
}
