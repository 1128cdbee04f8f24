package uapi

import (
	"bytes"
	"flag"
	"strings"
	"testing"

	"pgregory.net/rapid"
)

// Property tests are seeded, unless -rapid.seed says otherwise; 0 is a random one.
func init() { _ = flag.Set("rapid.seed", "1") }

// roundTrip checks that a struct has its size, keeps what it is appended to,
// and comes back from its encoding.
func roundTrip[T interface {
	comparable
	Append([]byte) []byte
}](t *testing.T, name string, size int, decode func([]byte) T) {
	t.Run(name, rapid.MakeCheck(func(t *rapid.T) {
		value := rapid.Make[T]().Draw(t, "value")
		encoded, kept := bytes.CutPrefix(value.Append([]byte("before")), []byte("before"))
		if !kept || len(encoded) != size {
			t.Fatalf("encoded as % x, want %d bytes", encoded, size)
		}
		if got := decode(encoded[:size:size]); got != value {
			t.Fatalf("decoded as %+v", got)
		}
	}))
}

func TestRoundTrips(t *testing.T) {
	roundTrip(t, "WriteRead", SizeofWriteRead, DecodeWriteRead)
	roundTrip(t, "TransactionData", SizeofTransactionData, DecodeTransactionData)
	roundTrip(t, "PtrCookie", SizeofPtrCookie, DecodePtrCookie)
	roundTrip(t, "HandleCookie", SizeofHandleCookie, DecodeHandleCookie)
	roundTrip(t, "FrozenStateInfo", SizeofFrozenStateInfo, DecodeFrozenStateInfo)
	roundTrip(t, "NodeDebugInfo", SizeofNodeDebugInfo, DecodeNodeDebugInfo)
	roundTrip(t, "NodeInfoForRef", SizeofNodeInfoForRef, DecodeNodeInfoForRef)
	roundTrip(t, "FreezeInfo", SizeofFreezeInfo, DecodeFreezeInfo)
	roundTrip(t, "FrozenStatusInfo", SizeofFrozenStatusInfo, DecodeFrozenStatusInfo)
	roundTrip(t, "ExtendedError", SizeofExtendedError, DecodeExtendedError)
	roundTrip(t, "FlatObject", TypeBinder.Size(), DecodeFlatObject)
	roundTrip(t, "FDObject", TypeFD.Size(), DecodeFDObject)
	roundTrip(t, "BufferObject", TypePtr.Size(), DecodeBufferObject)
	roundTrip(t, "FDArrayObject", TypeFDA.Size(), DecodeFDArrayObject)
}

func TestDeviceNameIsCutToFit(t *testing.T) {
	encoded := BinderfsDevice{Name: strings.Repeat("x", 300), Major: 1, Minor: 2}.Append(nil)
	want := BinderfsDevice{Name: strings.Repeat("x", MaxDeviceName), Major: 1, Minor: 2}
	if got := DecodeBinderfsDevice(encoded); got != want || len(encoded) != SizeofBinderfsDevice {
		t.Fatalf("%d bytes decode as %+v", len(encoded), got)
	}
}

// Linux's codes carry the size of their struct, so they check ours.
func TestSizesAgreeWithTheCodes(t *testing.T) {
	for i, pair := range [][2]int{
		{IoctlWriteRead.ArgSize(), SizeofWriteRead},
		{IoctlGetNodeDebugInfo.ArgSize(), SizeofNodeDebugInfo},
		{IoctlGetNodeInfoForRef.ArgSize(), SizeofNodeInfoForRef},
		{IoctlSetContextMgrExt.ArgSize(), SizeofFlatObject},
		{IoctlFreeze.ArgSize(), SizeofFreezeInfo},
		{IoctlGetFrozenInfo.ArgSize(), SizeofFrozenStatusInfo},
		{IoctlGetExtendedError.ArgSize(), SizeofExtendedError},
		{IoctlCtlAdd.ArgSize(), SizeofBinderfsDevice},
		{BCTransaction.PayloadSize(), SizeofTransactionData},
		{BCReplySG.PayloadSize(), SizeofTransactionData + 8},
		{BCAcquireDone.PayloadSize(), SizeofPtrCookie},
		{BCRequestDeathNotification.PayloadSize(), SizeofHandleCookie},
		{BRTransactionSecCtx.PayloadSize(), SizeofTransactionData + 8},
		{BRFrozenBinder.PayloadSize(), SizeofFrozenStateInfo},
		{BRError.PayloadSize(), 0},
	} {
		if pair[0] != pair[1] {
			t.Errorf("row %d: the code says %d bytes, and we say %d", i, pair[0], pair[1])
		}
	}
}

func TestNames(t *testing.T) {
	for got, want := range map[string]string{
		BCReplySG.String():      "BC_REPLY_SG",
		BRDeadBinder.String():   "BR_DEAD_BINDER",
		IoctlFreeze.String():    "BINDER_FREEZE",
		TypeWeakHandle.String(): "BINDER_TYPE_WEAK_HANDLE",
		Command(1).String():     "Command(0x00000001)",
	} {
		if got != want {
			t.Errorf("got %s, want %s", got, want)
		}
	}
}
