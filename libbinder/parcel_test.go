package libbinder_test

import (
	"encoding/hex"
	"errors"
	"io"
	"math"
	"os"
	"runtime"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/binderfuse/binderfuse/libbinder"
)

type parcel = libbinder.Parcel

func dialect(api libbinder.API) libbinder.Dialect {
	return libbinder.Dialect{API: api, Header: libbinder.HeaderSystem}
}

func newParcel() *parcel { return libbinder.NewParcel(dialect(libbinder.API36)) }

func unhex(s string) []byte {
	b, err := hex.DecodeString(strings.ReplaceAll(s, " ", ""))
	if err != nil {
		panic(err)
	}
	return b
}

func parcelOf(s string) *parcel { return libbinder.ParcelOf(dialect(libbinder.API36), unhex(s)) }

func wantEqual[T any](t testing.TB, got, want T) {
	t.Helper()
	if diff := cmp.Diff(want, got); diff != "" {
		t.Fatalf("(-want +got):\n%s", diff)
	}
}

func wantError(t testing.TB, got, want error) {
	t.Helper()
	if !errors.Is(got, want) {
		t.Fatalf("got error %v, want %v", got, want)
	}
}

// tree is a structured parcelable that can nest and can carry objects.
type tree struct {
	Label    string
	Children []tree
	Token    libbinder.Binder
	File     *os.File
}

func (*tree) ParcelableName() string { return "test.Tree" }

func (v *tree) WriteToParcel(p *parcel) {
	start := p.BeginSized()
	p.WriteString(v.Label)
	libbinder.WriteNullableArray(p, v.Children, libbinder.WriteValue)
	if v.Token != nil || v.File != nil {
		p.WriteNullableBinder(v.Token)
		p.WriteNullableParcelFileDescriptor(v.File)
	}
	p.EndSized(start)
}

func (v *tree) ReadFromParcel(p *parcel) {
	end := p.EnterSized()
	if p.Before(end) {
		v.Label = p.ReadString()
	}
	if p.Before(end) {
		v.Children = libbinder.ReadNullableArray(p, libbinder.ReadValue[tree])
	}
	if p.Before(end) {
		v.Token, v.File = p.ReadNullableBinder(), p.ReadNullableParcelFileDescriptor()
	}
	p.LeaveSized(end)
}

// encodes checks the bytes of a value, and that they read back as it.
func encodes[T any](t *testing.T, v T, write func(*parcel, T), read func(*parcel) T, want string) {
	t.Helper()
	p := newParcel()
	defer p.Release()
	write(p, v)
	wantEqual(t, hex.EncodeToString(p.Bytes()), hex.EncodeToString(unhex(want)))
	wantEqual(t, read(p), v)
	wantError(t, p.Err(), nil)
	wantEqual(t, p.Remaining(), 0)
}

func TestEncodingOfValues(t *testing.T) {
	encodes(t, true, (*parcel).WriteBool, (*parcel).ReadBool, "01000000")
	encodes(t, -2, (*parcel).WriteInt8, (*parcel).ReadInt8, "feffffff")
	encodes(t, 0xfffe, (*parcel).WriteChar, (*parcel).ReadChar, "feff0000")
	encodes(t, -2, (*parcel).WriteInt64, (*parcel).ReadInt64, "feffffff ffffffff")
	encodes(t, 1.5, (*parcel).WriteFloat32, (*parcel).ReadFloat32, "0000c03f")
	encodes(t, 1.5, (*parcel).WriteFloat64, (*parcel).ReadFloat64, "00000000 0000f83f")
	encodes(t, "", (*parcel).WriteString, (*parcel).ReadString, "00000000 00000000")
	encodes(t, "é😀", (*parcel).WriteString, (*parcel).ReadString, "03000000 e9003dd8 00de0000")
	encodes(t, "\xed\xa0\xbd\ufffd", (*parcel).WriteString, (*parcel).ReadString, "02000000 3dd8fdff 00000000")
	encodes(t, nil, (*parcel).WriteNullableString, (*parcel).ReadNullableString, "ffffffff")
	encodes(t, new("a"), (*parcel).WriteNullableString, (*parcel).ReadNullableString, "01000000 61000000")
	encodes(t, "abcd", (*parcel).WriteString8, (*parcel).ReadString8, "04000000 61626364 00000000")
	encodes(t, new(""), (*parcel).WriteNullableString8, (*parcel).ReadNullableString8, "00000000 00000000")
	encodes(t, nil, (*parcel).WriteNullableParcelFileDescriptor, (*parcel).ReadNullableParcelFileDescriptor, "00000000")
	encodes(t, nil, (*parcel).WriteNullableBinder, (*parcel).ReadNullableBinder,
		"852a6273 13000000 00000000 00000000 00000000 00000000 00000000")
}

func TestEncodingOfCollections(t *testing.T) {
	type colour int8
	encodes(t, []byte{1, 2, 3, 4, 5}, (*parcel).WriteBytes, (*parcel).ReadBytes, "05000000 01020304 05000000")
	encodes(t, []byte{}, (*parcel).WriteNullableBytes, (*parcel).ReadNullableBytes, "00000000")
	encodes(t, nil, (*parcel).WriteNullableBytes, (*parcel).ReadNullableBytes, "ffffffff")
	encodes(t, []colour{-1, 2}, libbinder.WritePackedArray, libbinder.ReadPackedArray, "02000000 ff020000")
	encodes(t, []colour(nil), libbinder.WriteNullablePackedArray, libbinder.ReadNullablePackedArray, "ffffffff")
	encodes(t, [2]bool{true, false},
		func(p *parcel, v [2]bool) { libbinder.WriteArray(p, v[:], (*parcel).WriteBool) },
		func(p *parcel) (v [2]bool) { libbinder.ReadFixedArray(p, v[:], (*parcel).ReadBool); return v },
		"02000000 01000000 00000000")
	encodes(t, map[string]int32{"b": 2, "a": 1},
		func(p *parcel, m map[string]int32) { libbinder.WriteMap(p, m, (*parcel).WriteInt32) },
		func(p *parcel) map[string]int32 { return libbinder.ReadMap(p, (*parcel).ReadInt32) },
		"02000000 01000000 61000000 01000000 01000000 62000000 02000000")
	encodes(t, &tree{Label: "a"}, libbinder.WriteNullable, libbinder.ReadNullable,
		"01000000 10000000 01000000 61000000 ffffffff")
	encodes(t, (*tree)(nil), libbinder.WriteNullable, libbinder.ReadNullable, "00000000")
}

func TestEmptyString8BeforeAndroid11(t *testing.T) {
	p := libbinder.NewParcel(dialect(libbinder.API29))
	p.WriteString8("")
	wantEqual(t, p.Bytes(), unhex("00000000"))
	wantEqual(t, p.ReadString8(), "")
	wantError(t, p.Err(), nil)
}

func TestParcelablesOfOtherVersions(t *testing.T) {
	older := parcelOf("01000000 0c000000 01000000 61000000 2a000000")
	wantEqual(t, libbinder.ReadValue[tree](older), tree{Label: "a"})
	wantEqual(t, older.ReadInt32(), 42)

	newer := parcelOf("0c000000 01000000 02000000 2a000000")
	end := newer.EnterSized()
	newer.ReadInt32()
	newer.LeaveSized(end)
	wantEqual(t, newer.ReadInt32(), 42)
}

func TestMalformedParcels(t *testing.T) {
	readString := func(p *parcel) { p.ReadString() }
	readInts := func(p *parcel) { libbinder.ReadArray(p, (*parcel).ReadInt32) }
	readTree := func(p *parcel) { p.ReadParcelable(new(tree)) }
	readBinder := func(p *parcel) { p.ReadNullableBinder() }
	readOut := func(p *parcel) { libbinder.ReadOutArray[int32](p) }
	const zeros = " 00000000 00000000 00000000 00000000 "
	for name, c := range map[string]struct {
		data string
		read func(*parcel)
		want error
	}{
		"short":             {"0100", func(p *parcel) { p.ReadInt32() }, libbinder.ErrNotEnoughData},
		"null string":       {"ffffffff", readString, libbinder.ErrUnexpectedNull},
		"huge string":       {"ffffff7f 00000000", readString, libbinder.ErrBadValue},
		"no terminator":     {"01000000 61006100", readString, libbinder.ErrBadValue},
		"null array":        {"ffffffff", readInts, libbinder.ErrUnexpectedNull},
		"negative count":    {"feffffff", readInts, libbinder.ErrBadValue},
		"huge array":        {"00000040 00000000", readInts, libbinder.ErrBadValue},
		"wrong fixed count": {"01000000 00000000", func(p *parcel) { p.ReadFixedBytes(make([]byte, 2)) }, libbinder.ErrBadValue},
		"huge out array":    {"90d00300", readOut, libbinder.ErrNoMemory},
		"null parcelable":   {"00000000", readTree, libbinder.ErrUnexpectedNull},
		"odd presence":      {"02000000 04000000", readTree, libbinder.ErrUnexpectedNull},
		"size below 4":      {"01000000 03000000", readTree, libbinder.ErrBadValue},
		"size past the end": {"01000000 08000000", readTree, libbinder.ErrBadValue},
		"fields past size":  {"01000000 08000000 01000000 61000000", readTree, libbinder.ErrBadValue},
		"unlisted handle":   {"852a6873 00000000 01000000 00000000 00000000 00000000 0c000000", readBinder, libbinder.ErrBadType},
		"null with a level": {"852a6273 00000000" + zeros + "0c000000", readBinder, libbinder.ErrBadType},
		"unlisted fd":       {"852a6466 00000000" + zeros, func(p *parcel) { p.ReadFileDescriptor() }, libbinder.ErrBadType},
		"bytes left over":   {"00000000", (*parcel).EnforceNoDataAvail, libbinder.ExBadParcelable},
	} {
		t.Run(name, func(t *testing.T) {
			p := parcelOf(c.data)
			c.read(p)
			wantError(t, p.Err(), c.want)
		})
	}
}

func TestFailureSticks(t *testing.T) {
	p := newParcel()
	p.WriteInt32(7)
	p.WriteString("\xff")
	p.WriteInt32(8)
	wantEqual(t, p.Len(), 4)
	wantEqual(t, p.ReadInt32(), 0)
	wantError(t, p.Err(), libbinder.ErrBadValue)
}

func TestUseAfterRelease(t *testing.T) {
	p := parcelOf("07000000")
	p.Release()
	p.Release()
	other := parcelOf("09000000") // likely to reuse the storage
	p.WriteInt32(1)
	wantEqual(t, p.ReadInt32(), 0)
	wantError(t, p.Err(), libbinder.ErrReleased)
	wantEqual(t, other.ReadInt32(), 9)
}

func TestObjectsAreNotPlainData(t *testing.T) {
	p := newParcel()
	p.WriteBinder(libbinder.NewObject("a", nil))
	clone := p.Clone()
	p.SetPosition(20)
	p.ReadInt32()
	wantError(t, p.Err(), libbinder.ErrPermissionDenied)
	clone.OverwriteInt32(8, 1)
	wantError(t, clone.Err(), libbinder.ErrBadValue)
}

func TestNestingIsBounded(t *testing.T) {
	cycle := make([]tree, 1)
	cycle[0].Children = cycle
	p := newParcel()
	p.WriteParcelable(&cycle[0])
	wantError(t, p.Err(), libbinder.ErrBadValue)
}

// Every level claims an array as long as the parcel allows.
func TestNestedCountsDoNotMultiplyAllocation(t *testing.T) {
	const size = 1 << 20
	p := newParcel()
	for p.Len() < size {
		for _, word := range []int{1, size - p.Len() - 4, 0, 0, (size - p.Len() - 20) / 4} {
			p.WriteInt32(int32(word))
		}
	}
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	p.ReadParcelable(new(tree))
	runtime.ReadMemStats(&after)
	wantError(t, p.Err(), libbinder.ErrBadValue)
	if allocated := after.TotalAlloc - before.TotalAlloc; allocated > size {
		t.Fatalf("reading %d bytes allocated %d", size, allocated)
	}
}

func TestTokensAndStabilityInEveryDialect(t *testing.T) {
	const name = " 01000000 61000000"
	for _, c := range []struct {
		dialect          libbinder.Dialect
		token, stability string
	}{
		{dialect(libbinder.API28), "00004000", ""},
		{dialect(libbinder.API29), "00000080 ffffffff", ""},
		{dialect(libbinder.API31), "00000080 ffffffff 54535953", "0100000c"},
		{dialect(libbinder.API36), "00000080 ffffffff 54535953", "0c000000"},
		{libbinder.Dialect{API: libbinder.API36, Header: libbinder.HeaderVendor}, "00000080 ffffffff 52444e56", "03000000"},
	} {
		p := libbinder.NewParcel(c.dialect)
		p.WriteInterfaceToken("a")
		wantEqual(t, p.Bytes(), unhex(c.token+name))
		object := p.Len()
		p.WriteBinder(libbinder.NewObject("a", nil))
		wantEqual(t, p.Bytes()[object+24:], unhex(c.stability))

		p = libbinder.NewParcel(c.dialect)
		p.WriteInterfaceToken("a")
		p.WriteNullableBinder(nil)
		received := libbinder.ParcelOf(dialect(libbinder.API36), p.Bytes())
		received.EnforceInterface("a")
		received.ReadNullableBinder()
		wantError(t, received.Err(), nil)
		wantEqual(t, received.Dialect(), c.dialect)

		p.EnforceInterface("b")
		wantError(t, p.Err(), libbinder.ErrBadType)
	}
	unknownHeader := parcelOf("00000080 ffffffff 41414141" + name)
	unknownHeader.EnforceInterface("a")
	wantError(t, unknownHeader.Err(), libbinder.ErrBadType)
}

func TestExceptionHeaders(t *testing.T) {
	want := &libbinder.Exception{Code: libbinder.ExServiceSpecific, Message: "a", ServiceCode: 5}
	for api, bytes := range map[libbinder.API]string{
		libbinder.API27: "f8ffffff 01000000 61000000 05000000",
		libbinder.API36: "f8ffffff 01000000 61000000 00000000 05000000",
	} {
		p := libbinder.NewParcel(dialect(api))
		p.WriteException(want)
		wantEqual(t, p.Bytes(), unhex(bytes))
		wantEqual(t, p.ReadException(), error(want))
	}
	withTrace := parcelOf("81ffffff 08000000 09090909 f8ffffff 01000000 61000000 08000000 09090909 05000000")
	wantEqual(t, withTrace.ReadException(), error(want))
	wantError(t, withTrace.Err(), libbinder.ExServiceSpecific)

	strictMode := parcelOf("80ffffff 08000000 09090909 2a000000")
	wantError(t, strictMode.ReadException(), nil)
	wantEqual(t, strictMode.ReadInt32(), 42)
}

func pipeWith(t testing.TB, text string) *os.File {
	r, w, err := os.Pipe()
	wantError(t, err, nil)
	t.Cleanup(func() { r.Close() })
	defer w.Close()
	_, err = w.WriteString(text)
	wantError(t, err, nil)
	return r
}

func drain(t testing.TB, f *os.File) string {
	t.Helper()
	defer f.Close()
	text, err := io.ReadAll(f)
	wantError(t, err, nil)
	return string(text)
}

func TestHolderCarriesObjectsAcrossDialects(t *testing.T) {
	token := libbinder.NewObject("token", nil)
	var holder libbinder.ParcelableHolder
	holder.Set(&tree{Label: "a", Token: token, File: pipeWith(t, "hello")})
	for _, api := range []libbinder.API{libbinder.API36, libbinder.API31, libbinder.API33} {
		p := libbinder.NewParcel(dialect(api))
		p.WriteInt32(0)
		p.WriteParcelable(&holder)
		p.ReadInt32()
		p.ReadParcelable(&holder)
		wantError(t, p.Err(), nil)
		p.Release()
	}
	var got tree
	found, err := holder.Get(&got)
	wantError(t, err, nil)
	if !found || holder.Name() != "test.Tree" || got.Label != "a" || got.Token != token {
		t.Fatalf("got %v, %+v", found, got)
	}
	wantEqual(t, drain(t, got.File), "hello")
}

func TestEmptyHolderAndItsStability(t *testing.T) {
	p := newParcel()
	p.WriteParcelable(&libbinder.ParcelableHolder{VINTF: true})
	wantEqual(t, p.Bytes(), unhex("01000000 01000000 00000000"))
	p.ReadParcelable(new(libbinder.ParcelableHolder))
	wantError(t, p.Err(), libbinder.ErrBadValue)
}

func TestBytesInPlaceAreAByteArray(t *testing.T) {
	p, want := newParcel(), newParcel()
	for _, content := range []string{"abcde", ""} {
		copy(p.WriteBytesInPlace(len(content)), content)
		want.WriteBytes([]byte(content))
	}
	var read []string
	for range 3 {
		p.ReadBytesInPlace(func(b []byte) { read = append(read, string(b)) })
	}
	if string(p.Bytes()) != string(want.Bytes()) || strings.Join(read, ",") != "abcde," || p.Err() == nil {
		t.Errorf("wrote %x, read %q, and then %v", p.Bytes(), read, p.Err())
	}
	for _, n := range []int{-1, math.MaxInt} {
		if p := newParcel(); p.WriteBytesInPlace(n) != nil || p.Err() == nil {
			t.Errorf("a length of %d was taken", n)
		}
	}
}

func TestParseAPI(t *testing.T) {
	var last libbinder.API
	for _, level := range strings.Fields("26 27 28 29 30 31 32 33 34 35a 35b 35 36 37") {
		api, err := libbinder.ParseAPI(level)
		if err != nil || api.String() != level || api <= last {
			t.Errorf("ParseAPI(%q) = %v, %v, after %v", level, api, err, last)
		}
		last = api
	}
	for _, level := range []string{"", "25", "99", "35x", "16"} {
		if _, err := libbinder.ParseAPI(level); err == nil {
			t.Errorf("ParseAPI(%q) succeeded", level)
		}
	}
}
