package conformance

import (
	"github.com/binderfuse/binderfuse/kernelmodel/uapi"
	"github.com/binderfuse/binderfuse/tests/internal/rawbinder"
)

// What a thread can read.
const (
	brNoop          = uapi.BRNoop
	brSpawn         = uapi.BRSpawnLooper
	brCall          = uapi.BRTransaction
	brReply         = uapi.BRReply
	brComplete      = uapi.BRTransactionComplete
	brFailed        = uapi.BRFailedReply
	brDead          = uapi.BRDeadReply
	brFrozen        = uapi.BRFrozenReply
	brPending       = uapi.BRTransactionPendingFrozen
	brSuspect       = uapi.BROnewaySpamSuspect
	brIncRefs       = uapi.BRIncRefs
	brAcquire       = uapi.BRAcquire
	brRelease       = uapi.BRRelease
	brDecRefs       = uapi.BRDecRefs
	brDeath         = uapi.BRDeadBinder
	brDeathCleared  = uapi.BRClearDeathNotificationDone
	brFreeze        = uapi.BRFrozenBinder
	brFreezeCleared = uapi.BRClearFreezeNotificationDone
)

// What a thread can write.
var (
	call, oneway, reply                    = rawbinder.Call, rawbinder.Oneway, rawbinder.Reply
	incRefs, acquire, release, decRefs     = rawbinder.IncRefs, rawbinder.Acquire, rawbinder.Release, rawbinder.DecRefs
	requestDeath, clearDeath, deathDone    = rawbinder.RequestDeath, rawbinder.ClearDeath, rawbinder.DeathDone
	requestFreeze, clearFreeze, freezeDone = rawbinder.RequestFreeze, rawbinder.ClearFreeze, rawbinder.FreezeDone
	enter, register, exitLooper            = rawbinder.EnterLooper, rawbinder.RegisterLooper, rawbinder.ExitLooper
)

func free(m message) command { return rawbinder.Free(m.Txn.Data) }

func incRefsDone(o flat) command { return rawbinder.IncRefsDone(uapi.Ptr(o.Value), o.Cookie) }
func acquireDone(o flat) command { return rawbinder.AcquireDone(uapi.Ptr(o.Value), o.Cookie) }

// What a transaction can hold.
var (
	handle, file, buffer, fileArray = rawbinder.Handle, rawbinder.FD, rawbinder.Ptr, rawbinder.FDA
	pattern, u32                    = rawbinder.Pattern, rawbinder.U32
)

type (
	command = rawbinder.Command
	part    = rawbinder.Part
	flat    = rawbinder.Flat
	text    = rawbinder.Bytes
	layout  = rawbinder.Layout
	addr    = uapi.Addr
)

// zeros is plain data of a given size.
func zeros(size int) text { return make(text, size) }

// object returns the n-th of a process's local objects. It accepts descriptors
// and sets no minimum priority.
func object(n int) flat {
	return rawbinder.Binder(uapi.Ptr(n)<<12, uapi.Cookie(n)<<12|0x40, uapi.NodeAcceptsFDs|0x7f)
}

// flagged returns an object with other flags.
func flagged(o flat, flags uapi.NodeFlags) flat {
	o.Flags = flags
	return o
}

// service is the object that a server offers, and its client's handle 1.
var service = object(1)

// Sizes in a stream, each with its word.
const (
	wordSize = 4
	callSize = wordSize + uapi.SizeofTransactionData
)

const badAddr = rawbinder.BadAddr
