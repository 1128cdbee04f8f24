package rawbinder

import (
	"fmt"

	"github.com/binderfuse/binderfuse/kernelmodel/uapi"
)

// Command is something to write to the driver: a [Plain] or a [Transaction].
type Command interface {
	fmt.Stringer
	// appendTo encodes the command, and puts what it points to in k's memory.
	appendTo(stream []byte, k *Task) []byte
}

// Plain is a word followed by any bytes.
type Plain struct {
	Word uapi.Command
	Args []byte
}

func (p Plain) appendTo(stream []byte, _ *Task) []byte {
	return append(p.Word.Append(stream), p.Args...)
}

func (p Plain) String() string {
	switch len(p.Args) {
	case 0:
		return p.Word.String()
	case 4:
		return fmt.Sprintf("%v %d", p.Word, le.Uint32(p.Args))
	case 8:
		return fmt.Sprintf("%v %#x", p.Word, le.Uint64(p.Args))
	case uapi.SizeofHandleCookie:
		return fmt.Sprintf("%v %d %#x", p.Word, le.Uint32(p.Args), le.Uint64(p.Args[4:]))
	case uapi.SizeofPtrCookie:
		return fmt.Sprintf("%v %#x %#x", p.Word, le.Uint64(p.Args), le.Uint64(p.Args[8:]))
	}
	return fmt.Sprintf("%v %x", p.Word, p.Args)
}

// The commands without a payload.
var (
	EnterLooper    = Plain{Word: uapi.BCEnterLooper}
	RegisterLooper = Plain{Word: uapi.BCRegisterLooper}
	ExitLooper     = Plain{Word: uapi.BCExitLooper}
)

// Free is BC_FREE_BUFFER.
func Free(data uapi.Addr) Plain { return Plain{uapi.BCFreeBuffer, le.AppendUint64(nil, uint64(data))} }

// IncRefs is BC_INCREFS.
func IncRefs(h uapi.Handle) Plain { return Plain{uapi.BCIncRefs, U32(uint32(h))} }

// Acquire is BC_ACQUIRE.
func Acquire(h uapi.Handle) Plain { return Plain{uapi.BCAcquire, U32(uint32(h))} }

// Release is BC_RELEASE.
func Release(h uapi.Handle) Plain { return Plain{uapi.BCRelease, U32(uint32(h))} }

// DecRefs is BC_DECREFS.
func DecRefs(h uapi.Handle) Plain { return Plain{uapi.BCDecRefs, U32(uint32(h))} }

// IncRefsDone is BC_INCREFS_DONE.
func IncRefsDone(ptr uapi.Ptr, cookie uapi.Cookie) Plain {
	return Plain{uapi.BCIncRefsDone, uapi.PtrCookie{Ptr: ptr, Cookie: cookie}.Append(nil)}
}

// AcquireDone is BC_ACQUIRE_DONE.
func AcquireDone(ptr uapi.Ptr, cookie uapi.Cookie) Plain {
	return Plain{uapi.BCAcquireDone, uapi.PtrCookie{Ptr: ptr, Cookie: cookie}.Append(nil)}
}

// RequestDeath is BC_REQUEST_DEATH_NOTIFICATION.
func RequestDeath(h uapi.Handle, cookie uapi.Cookie) Plain {
	return watch(uapi.BCRequestDeathNotification, h, cookie)
}

// ClearDeath is BC_CLEAR_DEATH_NOTIFICATION.
func ClearDeath(h uapi.Handle, cookie uapi.Cookie) Plain {
	return watch(uapi.BCClearDeathNotification, h, cookie)
}

// DeathDone is BC_DEAD_BINDER_DONE.
func DeathDone(cookie uapi.Cookie) Plain {
	return Plain{uapi.BCDeadBinderDone, le.AppendUint64(nil, uint64(cookie))}
}

// RequestFreeze is BC_REQUEST_FREEZE_NOTIFICATION.
func RequestFreeze(h uapi.Handle, cookie uapi.Cookie) Plain {
	return watch(uapi.BCRequestFreezeNotification, h, cookie)
}

// ClearFreeze is BC_CLEAR_FREEZE_NOTIFICATION.
func ClearFreeze(h uapi.Handle, cookie uapi.Cookie) Plain {
	return watch(uapi.BCClearFreezeNotification, h, cookie)
}

// FreezeDone is BC_FREEZE_NOTIFICATION_DONE.
func FreezeDone(cookie uapi.Cookie) Plain {
	return Plain{uapi.BCFreezeNotificationDone, le.AppendUint64(nil, uint64(cookie))}
}

func watch(word uapi.Command, h uapi.Handle, cookie uapi.Cookie) Plain {
	return Plain{word, uapi.HandleCookie{Handle: h, Cookie: cookie}.Append(nil)}
}
