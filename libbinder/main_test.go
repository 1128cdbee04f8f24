package libbinder_test

import (
	"context"
	"log/slog"
	"runtime"
	"testing"

	"go.uber.org/goleak"

	"github.com/binderfuse/binderfuse/internal/inprocess"
	"github.com/binderfuse/binderfuse/internal/testenv"
	"github.com/binderfuse/binderfuse/libbinder"
	"github.com/binderfuse/binderfuse/tests/bindertest"
)

func TestMain(m *testing.M) { bindertest.Main(m) }

// onEachDevice runs a test on the in-process device and on a real one, and
// checks that closing their connections ends every goroutine.
func onEachDevice(t *testing.T, test func(*testing.T, *bindertest.Device), options ...bindertest.Option) {
	for name, newDevice := range map[string]func(testing.TB, ...bindertest.Option) *bindertest.Device{
		"in process": bindertest.NewInProcess, "device": bindertest.New,
	} {
		t.Run(name, func(t *testing.T) {
			running := goleak.IgnoreCurrent()
			t.Cleanup(func() { goleak.VerifyNone(t, running) })
			test(t, newDevice(t, options...))
		})
	}
}

// openTwice gives the examples two connections to a device that works anywhere.
func openTwice() (first, second *libbinder.Conn) {
	device := inprocess.New()
	return must(device.Connect()), must(device.Connect())
}

// eventually collects garbage until holds reports true.
func eventually(t testing.TB, what string, holds func() bool) {
	t.Helper()
	testenv.Await(t, what, func() bool {
		runtime.GC()
		return holds()
	})
}

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

const testInterface = "test.ITest"

var quiet = bindertest.WithOptions(libbinder.Options{Logger: slog.New(slog.DiscardHandler)})

// newObject returns an object whose every method is serve.
func newObject(serve func(ctx context.Context, data, reply *parcel) error, options ...libbinder.ObjectOption) *libbinder.Object {
	return libbinder.NewObject(testInterface, libbinder.HandlerFunc(
		func(ctx context.Context, _ libbinder.Code, data, reply *parcel) error {
			data.EnforceInterface(testInterface)
			reply.WriteNoException()
			return serve(ctx, data, reply)
		}), options...)
}

// remote serves an object on one connection and returns its proxy on another.
func remote(dev *bindertest.Device, o *libbinder.Object, options ...bindertest.ConnOption) libbinder.Binder {
	dev.Serve("test", o, options...)
	return dev.Service("test", options...)
}

func call(ctx context.Context, b libbinder.Binder, flags libbinder.Flags, args ...func(*parcel)) (*parcel, error) {
	data := libbinder.NewRequest(b, testInterface)
	for _, write := range args {
		write(data)
	}
	return libbinder.Call(ctx, b, libbinder.FirstCall, data, flags)
}

func intArg(n int) func(*parcel)                 { return func(p *parcel) { p.WriteInt32(int32(n)) } }
func bytesArg(b []byte) func(*parcel)            { return func(p *parcel) { p.WriteBytes(b) } }
func binderArg(b libbinder.Binder) func(*parcel) { return func(p *parcel) { p.WriteBinder(b) } }

func echoBytes(_ context.Context, data, reply *parcel) error {
	reply.WriteBytes(data.ReadBytes())
	return nil
}

func echoBinder(_ context.Context, data, reply *parcel) error {
	b := data.ReadBinder()
	defer b.Release()
	reply.WriteBinder(b)
	return nil
}
