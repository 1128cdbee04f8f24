package remote

import (
	"math"

	"golang.org/x/sys/unix"
)

// These requests, unlike the REGSET ones, give a 32-bit thread the 64-bit layout too.
const getRegisters, setRegisters = unix.PTRACE_GETREGS, unix.PTRACE_SETREGS

const (
	nativeArch      = unix.AUDIT_ARCH_X86_64
	instructionSize = 2
)

var i386ABI = abi{
	arch: unix.AUDIT_ARCH_I386, pointerSize: 4,
	mmap: 192, munmap: 91, fcntl: 221, close: 6, ioctl: 54,
	socket: 359, socketpair: 360, connect: 362, sendmsg: 370, recvmsg: 372,
}

type registers unix.PtraceRegs

// abi goes by the instruction just behind the thread. The vDSO of a 32-bit
// program puts an int 0x80 there even when it entered some faster way.
func (r *registers) abi(tid int) (*abi, error) {
	var instruction [instructionSize]byte
	Read(tid, r.Rip-instructionSize, [][]byte{instruction[:]})
	switch instruction {
	case [...]byte{0x0f, 0x05}:
		return &nativeABI, nil
	case [...]byte{0xcd, 0x80}:
		return &i386ABI, nil
	}
	return nil, errUnknownABI
}

func (r *registers) prepareCall(convention *abi, number uint64, args [6]uint64) {
	r.Rip -= instructionSize
	r.Rax, r.Orig_rax = number, math.MaxUint64
	if convention == &i386ABI {
		r.Rbx, r.Rcx, r.Rdx, r.Rsi, r.Rdi, r.Rbp = args[0], args[1], args[2], args[3], args[4], args[5]
	} else {
		r.Rdi, r.Rsi, r.Rdx, r.R10, r.R8, r.R9 = args[0], args[1], args[2], args[3], args[4], args[5]
	}
}

func (r *registers) prepareRestart(int) {
	r.Rip -= instructionSize
	r.Rax, r.Orig_rax = r.Orig_rax, math.MaxUint64
}

func (r *registers) result(convention *abi) int64 {
	if convention == &i386ABI {
		return int64(int32(r.Rax))
	}
	return int64(r.Rax)
}

func (r *registers) setResult(result int64) { r.Rax = uint64(result) }

func (r *registers) stackPointer() uint64 { return r.Rsp }
