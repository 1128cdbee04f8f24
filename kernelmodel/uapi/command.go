package uapi

import "fmt"

// Command is a word that a client writes to the driver.
type Command uint32

// The BC_ codes.
const (
	BCTransaction               Command = 0x40406300
	BCReply                     Command = 0x40406301
	BCAcquireResult             Command = 0x40046302
	BCFreeBuffer                Command = 0x40086303
	BCIncRefs                   Command = 0x40046304
	BCAcquire                   Command = 0x40046305
	BCRelease                   Command = 0x40046306
	BCDecRefs                   Command = 0x40046307
	BCIncRefsDone               Command = 0x40106308
	BCAcquireDone               Command = 0x40106309
	BCAttemptAcquire            Command = 0x4008630a
	BCRegisterLooper            Command = 0x0000630b
	BCEnterLooper               Command = 0x0000630c
	BCExitLooper                Command = 0x0000630d
	BCRequestDeathNotification  Command = 0x400c630e
	BCClearDeathNotification    Command = 0x400c630f
	BCDeadBinderDone            Command = 0x40086310
	BCTransactionSG             Command = 0x40486311
	BCReplySG                   Command = 0x40486312
	BCRequestFreezeNotification Command = 0x400c6313
	BCClearFreezeNotification   Command = 0x400c6314
	BCFreezeNotificationDone    Command = 0x40086315
)

var commandNames = map[Command]string{
	BCTransaction:               "BC_TRANSACTION",
	BCReply:                     "BC_REPLY",
	BCAcquireResult:             "BC_ACQUIRE_RESULT",
	BCFreeBuffer:                "BC_FREE_BUFFER",
	BCIncRefs:                   "BC_INCREFS",
	BCAcquire:                   "BC_ACQUIRE",
	BCRelease:                   "BC_RELEASE",
	BCDecRefs:                   "BC_DECREFS",
	BCIncRefsDone:               "BC_INCREFS_DONE",
	BCAcquireDone:               "BC_ACQUIRE_DONE",
	BCAttemptAcquire:            "BC_ATTEMPT_ACQUIRE",
	BCRegisterLooper:            "BC_REGISTER_LOOPER",
	BCEnterLooper:               "BC_ENTER_LOOPER",
	BCExitLooper:                "BC_EXIT_LOOPER",
	BCRequestDeathNotification:  "BC_REQUEST_DEATH_NOTIFICATION",
	BCClearDeathNotification:    "BC_CLEAR_DEATH_NOTIFICATION",
	BCDeadBinderDone:            "BC_DEAD_BINDER_DONE",
	BCTransactionSG:             "BC_TRANSACTION_SG",
	BCReplySG:                   "BC_REPLY_SG",
	BCRequestFreezeNotification: "BC_REQUEST_FREEZE_NOTIFICATION",
	BCClearFreezeNotification:   "BC_CLEAR_FREEZE_NOTIFICATION",
	BCFreezeNotificationDone:    "BC_FREEZE_NOTIFICATION_DONE",
}

// String returns the name that Linux's header gives the code.
func (c Command) String() string {
	if name, ok := commandNames[c]; ok {
		return name
	}
	return fmt.Sprintf("Command(%#08x)", uint32(c))
}

// PayloadSize returns how many bytes follow the word in a stream.
func (c Command) PayloadSize() int { return payloadSize(uint32(c)) }

// Append appends the word to b.
func (c Command) Append(b []byte) []byte { return le.AppendUint32(b, uint32(c)) }
