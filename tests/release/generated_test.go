package release

import (
	"context"
	"encoding/hex"
	"errors"
	"os"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/binderfuse/binderfuse/internal/testenv"
	"github.com/binderfuse/binderfuse/libbinder"
	"github.com/binderfuse/binderfuse/tests/bindertest"
	"github.com/binderfuse/binderfuse/tests/release/internal/frozen"
)

// expect returns a function that checks the results of a call.
func expect[T any](t *testing.T, want T) func(T, error) {
	return func(got T, err error) {
		t.Helper()
		must(t, err)
		if diff := cmp.Diff(want, got); diff != "" {
			t.Errorf("-want +got:\n%s", diff)
		}
	}
}

type store struct{ frozen.UnimplementedIStore }

func (store) Echo(_ context.Context, data frozen.IStoreData) (frozen.IStoreData, error) {
	return data, nil
}

func (store) Pass(ctx context.Context, objects frozen.IStoreObjects) (frozen.IStoreObjects, error) {
	return objects, objects.Listener.OnEvent(ctx, "passed")
}

func (store) Fill(_ context.Context, numbers *[]int32, _ *[]byte, choice *frozen.IStoreChoice) error {
	(*numbers)[1], _ = choice.Number()
	*choice = frozen.NewIStoreChoiceText("filled")
	return nil
}

type listener chan string

func (l listener) OnEvent(_ context.Context, name string) error {
	l <- name
	return nil
}

func remoteStore(device *bindertest.Device) frozen.IStore {
	device.Serve("store", frozen.NewIStoreStub(store{}).AsBinder())
	return frozen.AsIStore(device.Service("store"))
}

func fullData() frozen.IStoreData {
	return frozen.IStoreData{
		Flag: true, Tiny: -2, Letter: '€', Number: -3, Big: 1 << 50, Ratio: 1.5, Precise: -0.1,
		Text: "é😀", Small: frozen.IStoreSmallLow, Large: frozen.IStoreLargeVast,
		Choice: frozen.NewIStoreChoiceText("a"), Choices: []frozen.IStoreChoice{frozen.NewIStoreChoice()},
		Box:   frozen.IStoreBox[int32]{One: 1, Many: []int32{2}, Pair: [2]int32{3, 4}},
		Bytes: []byte{1, 2, 255}, FixedBytes: [2]byte{5, 6},
		Smalls: []frozen.IStoreSmall{-1, 0}, FixedSmalls: [2]frozen.IStoreSmall{0, -1},
		Texts: []string{"", "b"}, FixedNumbers: [2]int32{7, 8}, Map: map[string][]int32{"key": {9}},
	}
}

func TestGeneratedCodeWritesTheSameBytes(t *testing.T) {
	var p libbinder.Parcel
	p.WriteParcelable(new(fullData()))
	expect(t, strings.Join(strings.Fields(read(t, "testdata/data.hex")), ""))(hex.EncodeToString(p.Bytes()), p.Err())
}

func TestGeneratedCodeMakesCalls(t *testing.T) {
	ctx, remote := testenv.Context(t), remoteStore(bindertest.NewInProcess(t))
	expect(t, fullData())(remote.Echo(ctx, fullData()))
	expect[int32](t, 2)(remote.GetInterfaceVersion(ctx))
	expect(t, "f00d")(remote.GetInterfaceHash(ctx))

	numbers, choice := make([]int32, 2), frozen.NewIStoreChoice()
	err := remote.Fill(ctx, &numbers, new([]byte), &choice)
	expect(t, []int32{0, 3})(numbers, err)
	expect(t, "{text: filled}")(choice.String(), nil)

	if err := remote.Unimplemented(ctx); !errors.Is(err, libbinder.ErrUnknownTransaction) {
		t.Errorf("a method that is left out gave %v", err)
	}
}

func TestGeneratedCodePassesObjects(t *testing.T) {
	ctx, remote := testenv.Context(t), remoteStore(bindertest.NewInProcess(t))
	file, err := os.Open("doc.go")
	must(t, err)
	defer file.Close()
	events := make(listener, 1)
	sent := frozen.IStoreObjects{Token: libbinder.NewObject("", nil), Listener: frozen.NewIStoreIListenerStub(events), Bare: file, File: file}
	sent.Holder.Set(new(fullData()))

	got, err := remote.Pass(ctx, sent)
	expect(t, true)(got.Token == sent.Token && got.Listener == sent.Listener, err)
	var held frozen.IStoreData
	expect(t, true)(got.Holder.Get(&held))
	expect(t, fullData())(held, nil)
	want, err := file.Stat()
	must(t, err)
	for _, returned := range []*os.File{got.Bare, got.File} {
		info, err := returned.Stat()
		expect(t, true)(os.SameFile(want, info), errors.Join(err, returned.Close()))
	}
	select {
	case name := <-events:
		expect(t, "passed")(name, nil)
	case <-ctx.Done():
		t.Fatal("the listener was not called")
	}
}
