package uapi

// TransactionData is binder_transaction_data. The _SG commands follow it with
// the size of the scatter-gather area, and [BRTransactionSecCtx] with the address
// of the label, 8 bytes each.
type TransactionData struct {
	Target      uint64 // a Handle when sent, a Ptr when received
	Cookie      Cookie
	Code        Code
	Flags       TransactionFlags
	SenderPID   PID
	SenderEUID  UID
	DataSize    uint64
	OffsetsSize uint64
	Data        Addr
	Offsets     Addr
}

// SizeofTransactionData is the encoded size of [TransactionData].
const SizeofTransactionData = 64

// Append appends the encoded struct to b.
func (t TransactionData) Append(b []byte) []byte {
	b = le.AppendUint64(b, t.Target)
	b = le.AppendUint64(b, uint64(t.Cookie))
	b = le.AppendUint32(b, uint32(t.Code))
	b = le.AppendUint32(b, uint32(t.Flags))
	b = le.AppendUint32(b, uint32(t.SenderPID))
	b = le.AppendUint32(b, uint32(t.SenderEUID))
	b = le.AppendUint64(b, t.DataSize)
	b = le.AppendUint64(b, t.OffsetsSize)
	b = le.AppendUint64(b, uint64(t.Data))
	return le.AppendUint64(b, uint64(t.Offsets))
}

// DecodeTransactionData reads the struct at the start of b.
func DecodeTransactionData(b []byte) TransactionData {
	return TransactionData{
		Target:      le.Uint64(b),
		Cookie:      Cookie(le.Uint64(b[8:])),
		Code:        Code(le.Uint32(b[16:])),
		Flags:       TransactionFlags(le.Uint32(b[20:])),
		SenderPID:   PID(le.Uint32(b[24:])),
		SenderEUID:  UID(le.Uint32(b[28:])),
		DataSize:    le.Uint64(b[32:]),
		OffsetsSize: le.Uint64(b[40:]),
		Data:        Addr(le.Uint64(b[48:])),
		Offsets:     Addr(le.Uint64(b[56:])),
	}
}

// PtrCookie is binder_ptr_cookie.
type PtrCookie struct {
	Ptr    Ptr
	Cookie Cookie
}

// SizeofPtrCookie is the encoded size of [PtrCookie].
const SizeofPtrCookie = 16

// Append appends the encoded struct to b.
func (p PtrCookie) Append(b []byte) []byte {
	b = le.AppendUint64(b, uint64(p.Ptr))
	return le.AppendUint64(b, uint64(p.Cookie))
}

// DecodePtrCookie reads the struct at the start of b.
func DecodePtrCookie(b []byte) PtrCookie {
	return PtrCookie{
		Ptr:    Ptr(le.Uint64(b)),
		Cookie: Cookie(le.Uint64(b[8:])),
	}
}

// HandleCookie is binder_handle_cookie.
type HandleCookie struct {
	Handle Handle
	Cookie Cookie
}

// SizeofHandleCookie is the encoded size of [HandleCookie].
const SizeofHandleCookie = 12

// Append appends the encoded struct to b.
func (h HandleCookie) Append(b []byte) []byte {
	b = le.AppendUint32(b, uint32(h.Handle))
	return le.AppendUint64(b, uint64(h.Cookie))
}

// DecodeHandleCookie reads the struct at the start of b.
func DecodeHandleCookie(b []byte) HandleCookie {
	return HandleCookie{
		Handle: Handle(le.Uint32(b)),
		Cookie: Cookie(le.Uint64(b[4:])),
	}
}

// FrozenStateInfo is binder_frozen_state_info.
type FrozenStateInfo struct {
	Cookie Cookie
	Frozen bool
}

// SizeofFrozenStateInfo is the encoded size of [FrozenStateInfo].
const SizeofFrozenStateInfo = 16

// Append appends the encoded struct to b.
func (f FrozenStateInfo) Append(b []byte) []byte {
	b = le.AppendUint64(b, uint64(f.Cookie))
	b = le.AppendUint32(b, word(f.Frozen))
	return le.AppendUint32(b, 0)
}

// DecodeFrozenStateInfo reads the struct at the start of b.
func DecodeFrozenStateInfo(b []byte) FrozenStateInfo {
	return FrozenStateInfo{
		Cookie: Cookie(le.Uint64(b)),
		Frozen: le.Uint32(b[8:]) != 0,
	}
}

func word(b bool) uint32 {
	if b {
		return 1
	}
	return 0
}
