package libbinder

import (
	"math"
	"runtime"
)

// WriteUint32 writes 4 bytes.
func (p *Parcel) WriteUint32(v uint32) {
	if b := p.extend(4); b != nil {
		le.PutUint32(b, v)
	}
}

// ReadUint32 reads 4 bytes.
func (p *Parcel) ReadUint32() (v uint32) {
	if b := p.take(4); b != nil {
		v = le.Uint32(b)
	}
	runtime.KeepAlive(p)
	return v
}

// WriteUint64 writes 8 bytes.
func (p *Parcel) WriteUint64(v uint64) {
	if b := p.extend(8); b != nil {
		le.PutUint64(b, v)
	}
}

// ReadUint64 reads 8 bytes.
func (p *Parcel) ReadUint64() (v uint64) {
	if b := p.take(8); b != nil {
		v = le.Uint64(b)
	}
	runtime.KeepAlive(p)
	return v
}

// WriteInt32 writes an AIDL int.
func (p *Parcel) WriteInt32(v int32) { p.WriteUint32(uint32(v)) }

// ReadInt32 reads an AIDL int.
func (p *Parcel) ReadInt32() int32 { return int32(p.ReadUint32()) }

// WriteInt64 writes an AIDL long.
func (p *Parcel) WriteInt64(v int64) { p.WriteUint64(uint64(v)) }

// ReadInt64 reads an AIDL long.
func (p *Parcel) ReadInt64() int64 { return int64(p.ReadUint64()) }

// WriteInt8 writes a lone AIDL byte, which takes 4 bytes.
func (p *Parcel) WriteInt8(v int8) { p.WriteInt32(int32(v)) }

// ReadInt8 reads a lone AIDL byte.
func (p *Parcel) ReadInt8() int8 { return int8(p.ReadInt32()) }

// WriteChar writes an AIDL char: one UTF-16 code unit, in 4 bytes.
func (p *Parcel) WriteChar(v uint16) { p.WriteUint32(uint32(v)) }

// ReadChar reads an AIDL char.
func (p *Parcel) ReadChar() uint16 { return uint16(p.ReadUint32()) }

// WriteFloat32 writes an AIDL float.
func (p *Parcel) WriteFloat32(v float32) { p.WriteUint32(math.Float32bits(v)) }

// ReadFloat32 reads an AIDL float.
func (p *Parcel) ReadFloat32() float32 { return math.Float32frombits(p.ReadUint32()) }

// WriteFloat64 writes an AIDL double.
func (p *Parcel) WriteFloat64(v float64) { p.WriteUint64(math.Float64bits(v)) }

// ReadFloat64 reads an AIDL double.
func (p *Parcel) ReadFloat64() float64 { return math.Float64frombits(p.ReadUint64()) }

// WriteBool writes an AIDL boolean.
func (p *Parcel) WriteBool(v bool) {
	if v {
		p.WriteInt32(1)
	} else {
		p.WriteInt32(0)
	}
}

// ReadBool reads an AIDL boolean.
func (p *Parcel) ReadBool() bool { return p.ReadInt32() != 0 }
