package kernelmodel

import (
	"syscall"

	"github.com/binderfuse/binderfuse/kernelmodel/uapi"
)

const wordSize = 4

// A commandReader holds a stretch of the client's write buffer, so that a
// batch of commands costs one copy.
type commandReader struct {
	start   uapi.Addr
	valid   int
	pieces  [1][]byte
	storage [256]byte
}

// fetch returns size bytes from addr, or nil if they are unreadable. It reads
// ahead as far as end. The result is valid until the next fetch.
func (t *thread) fetch(addr, end uapi.Addr, size int) []byte {
	in := &t.input
	if skip := uint64(addr - in.start); skip <= uint64(in.valid) && int(skip)+size <= in.valid {
		return in.storage[skip:][:size]
	}
	ahead := 0
	if addr < end {
		ahead = int(min(uint64(end-addr), uint64(len(in.storage))))
	}
	in.start, in.pieces[0] = addr, in.storage[:max(size, ahead)]
	if !t.outside(func() { in.valid = t.caller.Read(addr, in.pieces[:]) }) || in.valid < size {
		return nil
	}
	return in.storage[:size]
}

// write runs the write half. After an error, the counter points at the cause.
// A failed send stops it until the error has been read, so that no later command
// runs on the belief that the send went through.
func (t *thread) write() syscall.Errno {
	base := t.counters.WriteBuffer
	at, end := base+uapi.Addr(t.counters.WriteConsumed), base+uapi.Addr(t.counters.WriteSize)
	t.input.valid = 0
	for at < end && !t.returnError.full() && !t.abandoned {
		word := t.fetch(at, end, wordSize)
		if word == nil {
			return syscall.EFAULT
		}
		command := uapi.Command(le.Uint32(word))
		t.countCommand(command)
		if !implemented(command) {
			t.misuse("unknown command %v", command)
			return syscall.EINVAL
		}
		payload := t.fetch(at+wordSize, end, command.PayloadSize())
		if payload == nil {
			return syscall.EFAULT
		}
		if errno := t.execute(command, payload); errno != 0 {
			return errno
		}
		at += uapi.Addr(wordSize + len(payload))
		t.counters.WriteConsumed = uint64(at - base)
	}
	return 0
}

func implemented(command uapi.Command) bool {
	number := int(command & 0xff)
	return number < len(commands) && commands[number] == command &&
		command != uapi.BCAcquireResult && command != uapi.BCAttemptAcquire
}

func (t *thread) execute(command uapi.Command, payload []byte) syscall.Errno {
	switch command {
	case uapi.BCTransaction, uapi.BCReply:
		t.send(uapi.DecodeTransactionData(payload), command == uapi.BCReply, 0)
	case uapi.BCTransactionSG, uapi.BCReplySG:
		t.send(uapi.DecodeTransactionData(payload), command == uapi.BCReplySG,
			le.Uint64(payload[uapi.SizeofTransactionData:]))
	case uapi.BCFreeBuffer:
		t.freeBuffer(uapi.Addr(le.Uint64(payload)))
	case uapi.BCIncRefs, uapi.BCAcquire:
		return t.raiseRef(command, uapi.Handle(le.Uint32(payload)))
	case uapi.BCDecRefs, uapi.BCRelease:
		t.lowerRef(command, uapi.Handle(le.Uint32(payload)))
	case uapi.BCIncRefsDone, uapi.BCAcquireDone:
		t.acknowledgeCount(command, uapi.DecodePtrCookie(payload))
	case uapi.BCRegisterLooper:
		t.registerLooper()
	case uapi.BCEnterLooper:
		t.enterLooper()
	case uapi.BCExitLooper:
		t.looper |= LooperExited
	case uapi.BCRequestDeathNotification:
		t.requestDeath(uapi.DecodeHandleCookie(payload))
	case uapi.BCClearDeathNotification:
		t.clearDeath(uapi.DecodeHandleCookie(payload))
	case uapi.BCDeadBinderDone:
		t.acknowledgeDeath(uapi.Cookie(le.Uint64(payload)))
	case uapi.BCRequestFreezeNotification:
		return t.requestWatch(uapi.DecodeHandleCookie(payload))
	case uapi.BCClearFreezeNotification:
		return t.clearWatch(uapi.DecodeHandleCookie(payload))
	case uapi.BCFreezeNotificationDone:
		return t.acknowledgeWatch(uapi.Cookie(le.Uint64(payload)))
	}
	return 0
}
