package remote

import "golang.org/x/sys/unix"

const getRegisters, setRegisters = unix.PTRACE_GETREGSET, unix.PTRACE_SETREGSET

const (
	nativeArch      = unix.AUDIT_ARCH_AARCH64
	instructionSize = 4
)

type registers unix.PtraceRegs

// abi has no choice to make: loading a 32-bit thread's registers has failed already.
func (r *registers) abi(int) (*abi, error) { return &nativeABI, nil }

func (r *registers) prepareCall(_ *abi, number uint64, args [6]uint64) {
	r.Pc -= instructionSize
	r.Regs[8] = number
	copy(r.Regs[:], args[:])
}

func (r *registers) prepareRestart(fd int) {
	r.Pc -= instructionSize
	r.Regs[0] = uint64(fd)
}

func (r *registers) result(*abi) int64 { return int64(r.Regs[0]) }

func (r *registers) setResult(result int64) { r.Regs[0] = uint64(result) }

func (r *registers) stackPointer() uint64 { return r.Sp }
