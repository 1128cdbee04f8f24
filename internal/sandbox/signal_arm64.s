#include "go_asm.h"
#include "textflag.h"

#define SYS_write 64

// The kernel calls this with the siginfo_t in R1, where write wants its data.
TEXT note<>(SB), NOSPLIT|NOFRAME, $0
	MOVD ·notePipe(SB), R0
	MOVD $signalNote__size, R2
	MOVD $SYS_write, R8
	SVC
	RET

// func noteHandler() uintptr
TEXT ·noteHandler(SB), NOSPLIT, $0-8
	MOVD $note<>(SB), R0
	MOVD R0, ret+0(FP)
	RET
