package uapi

import "fmt"

// Return is a word that a client reads from the driver.
type Return uint32

// The BR_ codes.
const (
	BRError                       Return = 0x80047200
	BROK                          Return = 0x00007201
	BRTransaction                 Return = 0x80407202
	BRTransactionSecCtx           Return = 0x80487202
	BRReply                       Return = 0x80407203
	BRAcquireResult               Return = 0x80047204
	BRDeadReply                   Return = 0x00007205
	BRTransactionComplete         Return = 0x00007206
	BRIncRefs                     Return = 0x80107207
	BRAcquire                     Return = 0x80107208
	BRRelease                     Return = 0x80107209
	BRDecRefs                     Return = 0x8010720a
	BRAttemptAcquire              Return = 0x8018720b
	BRNoop                        Return = 0x0000720c
	BRSpawnLooper                 Return = 0x0000720d
	BRFinished                    Return = 0x0000720e
	BRDeadBinder                  Return = 0x8008720f
	BRClearDeathNotificationDone  Return = 0x80087210
	BRFailedReply                 Return = 0x00007211
	BRFrozenReply                 Return = 0x00007212
	BROnewaySpamSuspect           Return = 0x00007213
	BRTransactionPendingFrozen    Return = 0x00007214
	BRFrozenBinder                Return = 0x80107215
	BRClearFreezeNotificationDone Return = 0x80087216
)

var returnNames = map[Return]string{
	BRError:                       "BR_ERROR",
	BROK:                          "BR_OK",
	BRTransaction:                 "BR_TRANSACTION",
	BRTransactionSecCtx:           "BR_TRANSACTION_SEC_CTX",
	BRReply:                       "BR_REPLY",
	BRAcquireResult:               "BR_ACQUIRE_RESULT",
	BRDeadReply:                   "BR_DEAD_REPLY",
	BRTransactionComplete:         "BR_TRANSACTION_COMPLETE",
	BRIncRefs:                     "BR_INCREFS",
	BRAcquire:                     "BR_ACQUIRE",
	BRRelease:                     "BR_RELEASE",
	BRDecRefs:                     "BR_DECREFS",
	BRAttemptAcquire:              "BR_ATTEMPT_ACQUIRE",
	BRNoop:                        "BR_NOOP",
	BRSpawnLooper:                 "BR_SPAWN_LOOPER",
	BRFinished:                    "BR_FINISHED",
	BRDeadBinder:                  "BR_DEAD_BINDER",
	BRClearDeathNotificationDone:  "BR_CLEAR_DEATH_NOTIFICATION_DONE",
	BRFailedReply:                 "BR_FAILED_REPLY",
	BRFrozenReply:                 "BR_FROZEN_REPLY",
	BROnewaySpamSuspect:           "BR_ONEWAY_SPAM_SUSPECT",
	BRTransactionPendingFrozen:    "BR_TRANSACTION_PENDING_FROZEN",
	BRFrozenBinder:                "BR_FROZEN_BINDER",
	BRClearFreezeNotificationDone: "BR_CLEAR_FREEZE_NOTIFICATION_DONE",
}

// String returns the name that Linux's header gives the code.
func (r Return) String() string {
	if name, ok := returnNames[r]; ok {
		return name
	}
	return fmt.Sprintf("Return(%#08x)", uint32(r))
}

// PayloadSize returns how many bytes follow the word in a stream.
func (r Return) PayloadSize() int {
	if r == BRError {
		return 0 // The driver omits the payload that the code promises.
	}
	return payloadSize(uint32(r))
}

// Append appends the word to b.
func (r Return) Append(b []byte) []byte { return le.AppendUint32(b, uint32(r)) }
