#include "go_asm.h"
#include "textflag.h"

#define SYS_write 1

// The kernel calls this with the siginfo_t in SI, where write wants its data.
TEXT note<>(SB), NOSPLIT|NOFRAME, $0
	MOVQ ·notePipe(SB), DI
	MOVQ $signalNote__size, DX
	MOVQ $SYS_write, AX
	SYSCALL
	RET

// func noteHandler() uintptr
TEXT ·noteHandler(SB), NOSPLIT, $0-8
	LEAQ note<>(SB), AX
	MOVQ AX, ret+0(FP)
	RET
