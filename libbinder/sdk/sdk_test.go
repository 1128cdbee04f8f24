package sdk

import (
	"errors"
	"fmt"
	"os"
	"slices"
	"testing"

	"github.com/binderfuse/binderfuse/internal/bundlewire"
	"github.com/binderfuse/binderfuse/libbinder"
	"github.com/binderfuse/binderfuse/libbinder/aidlrt"
)

// The bytes that Android writes are tested in tests/aidl.

func parcelOf(api libbinder.API, words ...int32) *libbinder.Parcel {
	p := libbinder.NewParcel(libbinder.Dialect{API: api})
	for _, word := range words {
		p.WriteInt32(word)
	}
	return p
}

const java, native = 0x4c444e42, 0x4c444e44

func TestAndroid16PutsAFlagAfterABundle(t *testing.T) {
	p := parcelOf(libbinder.API36)
	WriteBundle(p, Bundle{"": 7})
	WriteBundle(p, Bundle{})
	if want := parcelOf(libbinder.API36, 1, 20, java, 1, 0, 0, 1, 7, 0, 1, 0); !slices.Equal(p.Bytes(), want.Bytes()) {
		t.Errorf("got %x, want %x", p.Bytes(), want.Bytes())
	}
}

func TestBundleOfAnOlderPeerOrOfCPlusPlus(t *testing.T) {
	p := parcelOf(libbinder.API36, 1, 20, native, 1, 0, 0, 1, 7, 99)
	if got := fmt.Sprint(ReadPersistableBundle(p), p.ReadInt32(), p.Err()); got != "map[:7] 99 <nil>" {
		t.Errorf("got %s", got)
	}
}

func TestOpaqueValueKeepsItsDescriptorAndFlag(t *testing.T) {
	in, out := parcelOf(libbinder.API36, 1), parcelOf(libbinder.API36)
	defer in.Release()
	defer out.Release()
	bundlewire.Write(in, 1, func() bool {
		in.WriteString("file")
		bundlewire.WriteValue(in, bundlewire.Parcelable, func() { in.WriteFileDescriptor(os.Stdin) })
		return true
	})
	WriteBundle(out, Bundle{"inner": ReadBundle(in)})
	if err := errors.Join(in.Err(), out.Err()); err != nil || !out.HasFiles() {
		t.Fatalf("the descriptor is lost: %v", err)
	}
	out.SetPosition(out.Len() - 8)
	if inner, outer := out.ReadBool(), out.ReadBool(); !inner || !outer {
		t.Error("both bundles must say that they hold an Intent")
	}
}

func TestWhatCannotBeWritten(t *testing.T) {
	cycle := Bundle{}
	cycle["self"] = cycle
	for name, c := range map[string]struct {
		value libbinder.Parcelable
		want  error
	}{
		"Go type":         {&Bundle{"a": struct{}{}}, libbinder.ErrBadType},
		"large int":       {&Bundle{"a": 1 << 40}, libbinder.ErrBadValue},
		"cycle":           {&cycle, libbinder.ErrBadValue},
		"empty Opaque":    {&Bundle{"a": &Opaque{}}, libbinder.ErrBadType},
		"too new":         {&Bundle{"a": []float32{}}, libbinder.ErrBadType},
		"not persistable": {&PersistableBundle{"a": []byte{}}, libbinder.ErrBadType},
	} {
		p := parcelOf(libbinder.API32)
		p.WriteParcelable(c.value)
		if !errors.Is(p.Err(), c.want) {
			t.Errorf("%s: got %v, want %v", name, p.Err(), c.want)
		}
	}
}

func TestMalformedBundles(t *testing.T) {
	deep := slices.Concat([]int32{1, 1612, java, 1, 0, 0}, slices.Repeat([]int32{int32(bundlewire.List), 1}, 200))
	for name, words := range map[string][]int32{
		"magic":        {1, 4, 5, 0},
		"size":         {1, 400, java, 0},
		"left over":    {1, 8, java, 0, 0},
		"overrun":      {1, 16, java, 1, 0, 0, 1, 7},
		"repeated key": {1, 28, java, 2, 0, 0, -1, 0, 0, -1},
		"nesting":      deep,
	} {
		p := parcelOf(libbinder.API30, words...)
		if b := ReadBundle(p); b != nil || !errors.Is(p.Err(), libbinder.ErrBadValue) {
			t.Errorf("%s: got %v, %v", name, b, p.Err())
		}
	}
}

func TestStyledText(t *testing.T) {
	noSpans, oneSpan := parcelOf(libbinder.API30, 1, 0, 1, 'x', 0), parcelOf(libbinder.API30, 1, 0, 1, 'x', 7)
	if text := ReadCharSequence(noSpans); text == nil || *text != "x" || noSpans.Remaining() != 0 {
		t.Errorf("got %v, %v", text, noSpans.Err())
	}
	ReadCharSequence(oneSpan)
	if !errors.Is(oneSpan.Err(), aidlrt.ErrUnknownFormat) {
		t.Errorf("got %v", oneSpan.Err())
	}
}

func ExampleBundle() {
	var p libbinder.Parcel
	WriteBundle(&p, Bundle{"RESPONSE_CODE": 0, "ITEM_ID_LIST": []any{"gold", "gas"}})

	b := ReadBundle(&p)
	code, ok := b["RESPONSE_CODE"].(int32)
	fmt.Println(code, ok, b["ITEM_ID_LIST"])
	// Output: 0 true [gold gas]
}

func ExampleParseComponentName() {
	fmt.Println(ParseComponentName("com.example/.Player"))
	// Output: com.example/com.example.Player <nil>
}
