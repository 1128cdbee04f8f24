package libbinder_test

import (
	"bytes"
	"testing"

	"github.com/binderfuse/binderfuse/libbinder"
)

var readers = []func(*parcel){
	func(p *parcel) { p.ReadInt32() },
	func(p *parcel) { p.ReadFloat64() },
	func(p *parcel) { p.ReadNullableString() },
	func(p *parcel) { p.ReadNullableString8() },
	func(p *parcel) { p.ReadNullableBytes() },
	func(p *parcel) { p.ReadNullableBinder() },
	func(p *parcel) { p.ReadNullableParcelFileDescriptor() },
	func(p *parcel) { libbinder.ReadNullable[tree](p) },
	func(p *parcel) { libbinder.ReadNullableArray(p, (*parcel).ReadString) },
	func(p *parcel) { libbinder.ReadNullableMap(p, libbinder.ReadValue[tree]) },
	func(p *parcel) { libbinder.ReadOutArray[int64](p) },
	func(p *parcel) { libbinder.ReadFixedArray(p, make([]int32, 2), (*parcel).ReadInt32) },
	func(p *parcel) { p.EnforceInterface("a") },
	func(p *parcel) { _ = p.ReadException() },
	func(p *parcel) {
		holder := libbinder.ReadValue[libbinder.ParcelableHolder](p)
		_, _ = holder.Get(new(tree))
		out := libbinder.NewParcel(dialect(libbinder.API31))
		out.WriteParcelable(&holder)
	},
}

// FuzzParcel reads, in an order that the fuzzer picks, from bytes that have a
// real object among them.
func FuzzParcel(f *testing.F) {
	holder := new(libbinder.ParcelableHolder)
	holder.Set(&tree{Label: "a", Children: []tree{{Label: "b"}}})
	seed := newParcel()
	seed.WriteInterfaceToken("a")
	seed.WriteParcelable(holder)
	seed.WriteParcelable(&tree{Children: []tree{{}, {}}})
	seed.WriteException(&libbinder.Exception{Code: libbinder.ExServiceSpecific})
	f.Add([]byte{12, 14, 7, 13}, seed.Bytes(), []byte{}, false)
	f.Add([]byte{14, 0}, unhex("01000000 00000000 24000000 00000000 00000000"), unhex("00000000"), false)
	f.Add([]byte{2, 5, 3}, unhex("01000000 3dd80000"), unhex("00000000"), true)
	f.Fuzz(func(t *testing.T, script, before, after []byte, classic bool) {
		p := newParcel()
		if classic {
			p = libbinder.NewParcel(dialect(libbinder.API27))
		}
		defer p.Release()
		p.WriteRaw(before)
		p.WriteBinder(libbinder.NewObject("a", nil))
		p.WriteRaw(after)
		for _, step := range script {
			position, err := p.Position(), p.Err()
			readers[int(step)%len(readers)](p)
			if p.Remaining() < 0 || p.Err() == nil && (err != nil || p.Position() <= position) {
				t.Fatalf("step %d went from %d (%v) to %d of %d (%v)", step, position, err, p.Position(), p.Len(), p.Err())
			}
		}
	})
}

// FuzzString checks that any UTF-16, well formed or not, can be sent on unchanged.
func FuzzString(f *testing.F) {
	f.Add(unhex("3dd8 00de 00de 3dd8 0000 fdff 6100"))
	f.Fuzz(func(t *testing.T, units []byte) {
		units = units[:len(units)&^1]
		in, out := newParcel(), newParcel()
		in.WriteInt32(int32(len(units) / 2))
		in.WriteRaw(append(bytes.Clone(units), 0, 0))
		out.WriteString(in.ReadString())
		wantEqual(t, out.Bytes(), in.Bytes())
	})
}
