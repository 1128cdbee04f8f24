package hwbinder_test

import (
	"context"
	"errors"
	"io"
	"os"
	"testing"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"

	"github.com/binderfuse/binderfuse/libbinder"
	"github.com/binderfuse/binderfuse/libbinder/hwbinder"
	"github.com/binderfuse/binderfuse/tests/bindertest"
)

func TestMain(m *testing.M) { bindertest.Main(m) }

const descriptor = "test@1.0::ITest"

// remote serves f on one connection, and returns a way to call it from another.
func remote[In, Out any](t *testing.T, f func(context.Context, In) (Out, error)) func(In) (Out, error) {
	t.Helper()
	m := hwbinder.Method[In, Out]{Interface: descriptor, Code: 1}
	dev := bindertest.New(t)
	dev.Serve("test", hwbinder.NewObject([]string{descriptor}, m.Serve(f)))
	service := dev.Service("test")
	return func(in In) (Out, error) { return m.Call(t.Context(), service, in) }
}

func echo[T any](_ context.Context, v T) (T, error) { return v, nil }

func TestValuesComeBackUnchanged(t *testing.T) {
	type (
		mode  uint8
		inner struct {
			On    bool
			Wide  int64
			Names [2]string
			Mode  mode
			Rows  [][]int16
		}
		all struct {
			Small  int8
			Real   float64
			Text   string
			Empty  []string
			Bytes  []byte
			One    inner
			Many   []inner
			Matrix [2][3]float32
			Null   *hwbinder.Handle
		}
	)
	one := inner{true, -1 << 40, [2]string{"", "b"}, 200, [][]int16{{}, {1, -2, 3}}}
	want := all{-3, 0.5, "h\x00é\xff", nil, make([]byte, 1001), one, []inner{{}, one}, [2][3]float32{1: {2: 7}}, nil}
	got, err := remote(t, echo[all])(want)
	if diff := cmp.Diff(want, got, cmpopts.EquateEmpty()); err != nil || diff != "" {
		t.Error(err, diff)
	}
}

func TestInterfacesKeepTheirIdentity(t *testing.T) {
	type args struct {
		Nested struct {
			Name     string
			Callback libbinder.Binder
		}
		List []libbinder.Binder
	}
	callback := hwbinder.NewObject([]string{descriptor})
	in := args{List: []libbinder.Binder{nil, callback}}
	in.Nested.Name, in.Nested.Callback = "a", callback
	got, err := remote(t, echo[args])(in)
	if err != nil || got.Nested != in.Nested || len(got.List) != 2 || got.List[0] != nil || got.List[1] != callback {
		t.Error(got, err)
	}
}

func TestHandlesCarryFilesBothWays(t *testing.T) {
	type args struct{ Regions []hwbinder.Memory }
	call := remote(t, func(ctx context.Context, in args) (*hwbinder.Handle, error) {
		handle := in.Regions[0].Handle
		hwbinder.AfterReturn(ctx, handle.Close)
		_, err := handle.Files[0].WriteString(in.Regions[0].Name)
		return handle, err
	})
	r, w, err := os.Pipe()
	if err != nil {
		t.Fatal(err)
	}
	defer r.Close()
	back, err := call(args{[]hwbinder.Memory{{Handle: &hwbinder.Handle{Files: []*os.File{w}, Ints: []int32{7}}, Name: "there"}}})
	if err != nil || len(back.Files) != 1 || back.Ints[0] != 7 {
		t.Fatal(back, err)
	}
	_, _ = back.Files[0].WriteString(" and back")
	back.Close()
	w.Close()
	// The end comes only once every duplicate has been closed.
	if text, err := io.ReadAll(r); string(text) != "there and back" {
		t.Errorf("read %q, %v", text, err)
	}
}

func TestFailures(t *testing.T) {
	failures := []error{libbinder.Throw(libbinder.ExSecurity, "no"), libbinder.ErrBadIndex, io.EOF}
	call := remote(t, func(_ context.Context, i int32) (hwbinder.None, error) { return hwbinder.None{}, failures[i] })
	for i, want := range []error{libbinder.ExSecurity, libbinder.ErrBadIndex, libbinder.ExIllegalState} {
		if _, err := call(int32(i)); !errors.Is(err, want) {
			t.Errorf("%v arrived as %v", failures[i], err)
		}
	}
	if _, err := remote(t, echo[int])(1); !errors.Is(err, libbinder.ErrBadType) {
		t.Error("an int:", err)
	}
}
