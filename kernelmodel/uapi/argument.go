package uapi

import "bytes"

// WriteRead is binder_write_read. Both consumed counters are inputs too.
type WriteRead struct {
	WriteSize     uint64
	WriteConsumed uint64
	WriteBuffer   Addr
	ReadSize      uint64
	ReadConsumed  uint64
	ReadBuffer    Addr
}

// SizeofWriteRead is the encoded size of [WriteRead].
const SizeofWriteRead = 48

// Append appends the encoded struct to b.
func (w WriteRead) Append(b []byte) []byte {
	b = le.AppendUint64(b, w.WriteSize)
	b = le.AppendUint64(b, w.WriteConsumed)
	b = le.AppendUint64(b, uint64(w.WriteBuffer))
	b = le.AppendUint64(b, w.ReadSize)
	b = le.AppendUint64(b, w.ReadConsumed)
	return le.AppendUint64(b, uint64(w.ReadBuffer))
}

// DecodeWriteRead reads the struct at the start of b.
func DecodeWriteRead(b []byte) WriteRead {
	return WriteRead{
		WriteSize:     le.Uint64(b),
		WriteConsumed: le.Uint64(b[8:]),
		WriteBuffer:   Addr(le.Uint64(b[16:])),
		ReadSize:      le.Uint64(b[24:]),
		ReadConsumed:  le.Uint64(b[32:]),
		ReadBuffer:    Addr(le.Uint64(b[40:])),
	}
}

// NodeDebugInfo is binder_node_debug_info.
type NodeDebugInfo struct {
	Ptr       Ptr
	Cookie    Cookie
	HasStrong bool
	HasWeak   bool
}

// SizeofNodeDebugInfo is the encoded size of [NodeDebugInfo].
const SizeofNodeDebugInfo = 24

// Append appends the encoded struct to b.
func (n NodeDebugInfo) Append(b []byte) []byte {
	b = le.AppendUint64(b, uint64(n.Ptr))
	b = le.AppendUint64(b, uint64(n.Cookie))
	b = le.AppendUint32(b, word(n.HasStrong))
	return le.AppendUint32(b, word(n.HasWeak))
}

// DecodeNodeDebugInfo reads the struct at the start of b.
func DecodeNodeDebugInfo(b []byte) NodeDebugInfo {
	return NodeDebugInfo{
		Ptr:       Ptr(le.Uint64(b)),
		Cookie:    Cookie(le.Uint64(b[8:])),
		HasStrong: le.Uint32(b[16:]) != 0,
		HasWeak:   le.Uint32(b[20:]) != 0,
	}
}

// NodeInfoForRef is binder_node_info_for_ref.
type NodeInfoForRef struct {
	Handle    Handle
	Strong    uint32
	Weak      uint32
	Reserved1 uint32
	Reserved2 uint32
	Reserved3 uint32
}

// SizeofNodeInfoForRef is the encoded size of [NodeInfoForRef].
const SizeofNodeInfoForRef = 24

// Append appends the encoded struct to b.
func (n NodeInfoForRef) Append(b []byte) []byte {
	b = le.AppendUint32(b, uint32(n.Handle))
	b = le.AppendUint32(b, n.Strong)
	b = le.AppendUint32(b, n.Weak)
	b = le.AppendUint32(b, n.Reserved1)
	b = le.AppendUint32(b, n.Reserved2)
	return le.AppendUint32(b, n.Reserved3)
}

// DecodeNodeInfoForRef reads the struct at the start of b.
func DecodeNodeInfoForRef(b []byte) NodeInfoForRef {
	return NodeInfoForRef{
		Handle:    Handle(le.Uint32(b)),
		Strong:    le.Uint32(b[4:]),
		Weak:      le.Uint32(b[8:]),
		Reserved1: le.Uint32(b[12:]),
		Reserved2: le.Uint32(b[16:]),
		Reserved3: le.Uint32(b[20:]),
	}
}

// FreezeInfo is binder_freeze_info.
type FreezeInfo struct {
	PID           PID
	Enable        bool
	TimeoutMillis uint32
}

// SizeofFreezeInfo is the encoded size of [FreezeInfo].
const SizeofFreezeInfo = 12

// Append appends the encoded struct to b.
func (f FreezeInfo) Append(b []byte) []byte {
	b = le.AppendUint32(b, uint32(f.PID))
	b = le.AppendUint32(b, word(f.Enable))
	return le.AppendUint32(b, f.TimeoutMillis)
}

// DecodeFreezeInfo reads the struct at the start of b.
func DecodeFreezeInfo(b []byte) FreezeInfo {
	return FreezeInfo{
		PID:           PID(le.Uint32(b)),
		Enable:        le.Uint32(b[4:]) != 0,
		TimeoutMillis: le.Uint32(b[8:]),
	}
}

// FrozenStatusInfo is binder_frozen_status_info.
type FrozenStatusInfo struct {
	PID       PID
	SyncRecv  uint32 // bit 0: a call came while frozen; bit 1: busy now
	AsyncRecv uint32 // 1: a oneway call came while frozen
}

// SizeofFrozenStatusInfo is the encoded size of [FrozenStatusInfo].
const SizeofFrozenStatusInfo = 12

// Append appends the encoded struct to b.
func (f FrozenStatusInfo) Append(b []byte) []byte {
	b = le.AppendUint32(b, uint32(f.PID))
	b = le.AppendUint32(b, f.SyncRecv)
	return le.AppendUint32(b, f.AsyncRecv)
}

// DecodeFrozenStatusInfo reads the struct at the start of b.
func DecodeFrozenStatusInfo(b []byte) FrozenStatusInfo {
	return FrozenStatusInfo{
		PID:       PID(le.Uint32(b)),
		SyncRecv:  le.Uint32(b[4:]),
		AsyncRecv: le.Uint32(b[8:]),
	}
}

// ExtendedError is binder_extended_error.
type ExtendedError struct {
	ID      uint32
	Command Return
	Param   int32 // a negated errno, or 0
}

// SizeofExtendedError is the encoded size of [ExtendedError].
const SizeofExtendedError = 12

// Append appends the encoded struct to b.
func (e ExtendedError) Append(b []byte) []byte {
	b = le.AppendUint32(b, e.ID)
	b = le.AppendUint32(b, uint32(e.Command))
	return le.AppendUint32(b, uint32(e.Param))
}

// DecodeExtendedError reads the struct at the start of b.
func DecodeExtendedError(b []byte) ExtendedError {
	return ExtendedError{
		ID:      le.Uint32(b),
		Command: Return(le.Uint32(b[4:])),
		Param:   int32(le.Uint32(b[8:])),
	}
}

// BinderfsDevice is binderfs_device.
type BinderfsDevice struct {
	Name         string // cut to MaxDeviceName bytes
	Major, Minor uint32
}

// MaxDeviceName is the longest name of a binderfs device, in bytes.
const MaxDeviceName = 255

// SizeofBinderfsDevice is the encoded size of [BinderfsDevice].
const SizeofBinderfsDevice = 264

// Append appends the encoded struct to b.
func (d BinderfsDevice) Append(b []byte) []byte {
	var name [MaxDeviceName + 1]byte
	copy(name[:MaxDeviceName], d.Name)
	b = append(b, name[:]...)
	b = le.AppendUint32(b, d.Major)
	return le.AppendUint32(b, d.Minor)
}

// DecodeBinderfsDevice reads the struct at the start of b.
func DecodeBinderfsDevice(b []byte) BinderfsDevice {
	name, _, _ := bytes.Cut(b[:MaxDeviceName], []byte{0})
	return BinderfsDevice{Name: string(name), Major: le.Uint32(b[256:]), Minor: le.Uint32(b[260:])}
}
