package libbinder_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"runtime"
	"sync"
	"syscall"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/binderfuse/binderfuse/internal/testenv"
	"github.com/binderfuse/binderfuse/libbinder"
	"github.com/binderfuse/binderfuse/tests/bindertest"
)

var background = context.Background()

func TestPayloadsOfEverySize(t *testing.T) {
	onEachDevice(t, func(t *testing.T, dev *bindertest.Device) {
		service := remote(dev, newObject(echoBytes))
		for _, size := range []int{0, 1, 64, 32 << 10, 800_000, 800_000} {
			payload := bytes.Repeat([]byte{byte(size), 1, 2}, size)[:size]
			reply := must(call(background, service, libbinder.FlagClearBuffer, bytesArg(payload)))
			if !bytes.Equal(reply.ReadBytes(), payload) {
				t.Fatalf("%d bytes came back changed: %v", size, reply.Err())
			}
			reply.Release()
		}
		_, err := call(background, service, 0, bytesArg(make([]byte, 2<<20)))
		wantError(t, err, libbinder.ErrFailedTransaction)
		wantError(t, err, syscall.ENOSPC)
		wantError(t, libbinder.Ping(background, service), nil)
	})
}

func TestReplyThatDoesNotFit(t *testing.T) {
	onEachDevice(t, func(t *testing.T, dev *bindertest.Device) {
		dev.Serve("test", newObject(echoBytes), bindertest.WithOptions(libbinder.Options{MaxThreads: 1}))
		service := dev.Service("test", bindertest.WithOptions(libbinder.Options{BufferSize: 64 << 10}))
		_, err := call(background, service, 0, bytesArg(make([]byte, 100_000)))
		wantError(t, err, libbinder.ErrFailedTransaction)
		wantError(t, libbinder.Ping(background, service), nil)
	})
}

func TestCallsFromManyGoroutines(t *testing.T) {
	onEachDevice(t, func(t *testing.T, dev *bindertest.Device) {
		service := remote(dev, newObject(echoBytes))
		var callers sync.WaitGroup
		for g := range 16 {
			callers.Go(func() {
				for i := range 50 {
					want := fmt.Appendf(nil, "%d %d", g, i)
					reply, err := call([]context.Context{background, t.Context()}[i%2], service, 0, bytesArg(want))
					if err != nil || !bytes.Equal(reply.ReadBytes(), want) {
						t.Errorf("call %s: %v", want, err)
					}
					reply.Release()
				}
			})
		}
		callers.Wait()
	})
}

func TestErrorsReachTheCaller(t *testing.T) {
	specific := &libbinder.Exception{Code: libbinder.ExServiceSpecific, Message: "no", ServiceCode: 7}
	cases := []struct {
		serve func(data *parcel) error
		want  error
	}{
		{func(*parcel) error { return fmt.Errorf("wrapped: %w", specific) }, libbinder.ExServiceSpecific},
		{func(*parcel) error { return libbinder.ExSecurity }, libbinder.ExSecurity},
		{func(*parcel) error { return libbinder.ErrUnknownTransaction }, libbinder.ErrUnknownTransaction},
		{func(*parcel) error { return errors.New("plain \xff") }, libbinder.ExIllegalState},
		{func(*parcel) error { return libbinder.ErrDeadObject }, libbinder.ErrFailedTransaction},
		{func(*parcel) error { return libbinder.ErrUnexpectedNull }, libbinder.ExNullPointer},
		{func(*parcel) error { return &libbinder.Exception{} }, libbinder.ErrUnknown},
		{func(data *parcel) error { data.ReadInt64(); return nil }, libbinder.ErrNotEnoughData},
		{func(*parcel) error { panic("on purpose") }, libbinder.ErrUnknown},
		{func(*parcel) error { runtime.Goexit(); return nil }, libbinder.ErrUnknown},
		{func(*parcel) error { return nil }, nil},
	}
	onEachDevice(t, func(t *testing.T, dev *bindertest.Device) {
		service := remote(dev, newObject(func(_ context.Context, data, _ *parcel) error {
			return cases[data.ReadInt32()].serve(data)
		}), quiet)
		for i, c := range cases {
			_, err := call(background, service, 0, intArg(i))
			wantError(t, err, c.want)
		}
		_, err := call(background, service, 0, intArg(0))
		got, _ := errors.AsType[*libbinder.Exception](err)
		wantEqual(t, got, specific)
	})
}

func TestSendingConsumesTheRequestAndHandlersCannotKeepIt(t *testing.T) {
	onEachDevice(t, func(t *testing.T, dev *bindertest.Device) {
		kept := make(chan [2]*parcel, 1)
		server := dev.Serve("test", newObject(func(_ context.Context, data, _ *parcel) error {
			kept <- [2]*parcel{data, data.Clone()}
			return nil
		}))
		service := dev.Service("test")
		data := libbinder.NewRequest(service, testInterface)
		data.WriteInt32(7)
		must(service.Transact(background, libbinder.FirstCall, data, 0))
		_, err := service.Transact(background, libbinder.FirstCall, data, 0)
		wantError(t, err, libbinder.ErrReleased)
		server.Close()
		parcels := testenv.Receive(t, kept)
		wantError(t, parcels[0].Err(), libbinder.ErrReleased)
		wantEqual(t, parcels[1].ReadInt32(), 7)
	})
}

// With one thread on each side, this ends only if each waits and serves at once.
func TestNestedCallsStayOnTheirThreads(t *testing.T) {
	onEachDevice(t, func(t *testing.T, dev *bindertest.Device) {
		bouncer := func() (self *libbinder.Object) {
			var thread int
			self = newObject(func(ctx context.Context, data, reply *parcel) error {
				peer, left := data.ReadBinder(), int(data.ReadInt32())
				if thread != 0 && thread != unix.Gettid() {
					return errors.New("a nested call came on another thread")
				}
				thread = unix.Gettid()
				if left == 0 {
					reply.WriteInt32(0)
					return nil
				}
				ctx, cancel := context.WithCancel(ctx)
				defer cancel()
				inner, err := call(ctx, peer, 0, binderArg(self), intArg(left-1))
				if err == nil {
					reply.WriteInt32(inner.ReadInt32() + 1)
				}
				return err
			})
			return self
		}
		service := remote(dev, bouncer(), bindertest.WithOptions(libbinder.Options{MaxThreads: 1}))
		wantEqual(t, must(call(t.Context(), service, 0, binderArg(bouncer()), intArg(20))).ReadInt32(), 20)
	})
}

func TestOnewayCallsKeepTheirOrder(t *testing.T) {
	onEachDevice(t, func(t *testing.T, dev *bindertest.Device) {
		const calls = 200
		got, start := make(chan int, calls), make(chan struct{})
		service := remote(dev, newObject(func(ctx context.Context, data, _ *parcel) error {
			<-start
			got <- int(data.ReadInt32()) + libbinder.CallerFrom(ctx).PID // which is 0
			return nil
		}))
		for i := range calls {
			if reply := must(call(t.Context(), service, libbinder.FlagOneway, intArg(i))); reply != nil {
				t.Error("a oneway call had a reply")
			}
		}
		close(start)
		for i := range calls {
			wantEqual(t, testenv.Receive(t, got), i)
		}
	})
}

func TestPoolGrowsOnRequest(t *testing.T) {
	onEachDevice(t, func(t *testing.T, dev *bindertest.Device) {
		const threads = 6
		entered, leave := make(chan struct{}), make(chan struct{})
		service := remote(dev, newObject(func(context.Context, *parcel, *parcel) error {
			entered <- struct{}{}
			<-leave
			return nil
		}), bindertest.WithOptions(libbinder.Options{MaxThreads: threads}))
		var callers sync.WaitGroup
		for range threads {
			callers.Go(func() { must(call(background, service, 0)) })
			testenv.Receive(t, entered)
		}
		close(leave)
		callers.Wait()
	})
}

func TestCallingIdentity(t *testing.T) {
	dev := bindertest.NewInProcess(t)
	seen := make(chan libbinder.Caller, 3)
	local := newObject(func(ctx context.Context, _, _ *parcel) error {
		seen <- libbinder.CallerFrom(ctx)
		return nil
	})
	dev.Serve("test", newObject(func(ctx context.Context, _, _ *parcel) error {
		for _, ctx := range []context.Context{ctx, libbinder.ClearCallingIdentity(ctx), ctx} {
			must(call(ctx, local, 0))
		}
		return nil
	}, libbinder.WithSecurityContext()))
	client := dev.Client(bindertest.AsUID(1234))
	must(call(background, must(client.GetService(background, "test")), 0))
	want := libbinder.Caller{PID: dev.PID(client.Conn()), UID: 1234, SecurityContext: "u:r:bindertest:s0"}
	wantEqual(t, testenv.Receive(t, seen), want)
	wantEqual(t, testenv.Receive(t, seen), libbinder.Caller{PID: os.Getpid(), UID: os.Geteuid()})
	wantEqual(t, testenv.Receive(t, seen), want)
}

func TestDescriptorsTravelBothWays(t *testing.T) {
	onEachDevice(t, func(t *testing.T, dev *bindertest.Device) {
		service := remote(dev, newObject(func(_ context.Context, data, reply *parcel) error {
			out := data.ReadParcelFileDescriptor()
			defer out.Close()
			reply.WriteFileDescriptor(pipeWith(t, "from the reply"))
			_, err := out.WriteString("from the service")
			return err
		}))
		r, w, err := os.Pipe()
		wantError(t, err, nil)
		reply := must(call(background, service, 0, func(p *parcel) { p.WriteParcelFileDescriptor(w) }))
		w.Close()
		returned := reply.ReadFileDescriptor()
		reply.Release()
		wantEqual(t, drain(t, returned), "from the reply")
		wantEqual(t, drain(t, r), "from the service") // It ends only if no copy was left open.
	})
}

type dumper struct{ libbinder.Handler }

func (dumper) Dump(_ context.Context, w io.Writer, args []string) error {
	_, err := fmt.Fprint(w, args)
	return err
}

func TestReservedCodes(t *testing.T) {
	onEachDevice(t, func(t *testing.T, dev *bindertest.Device) {
		local := libbinder.NewObject("test.IMain", dumper{}, libbinder.WithExtension(libbinder.NewObject("test.IExtra", nil)))
		for _, b := range []libbinder.Binder{local, remote(dev, local)} {
			wantError(t, libbinder.Ping(background, b), nil)
			wantEqual(t, must(b.Descriptor(background)), "test.IMain")
			wantEqual(t, must(libbinder.DebugPID(background, b)), os.Getpid())
			extension := must(libbinder.Extension(background, b))
			wantEqual(t, must(extension.Descriptor(background)), "test.IExtra")
			wantEqual(t, must(libbinder.Extension(background, extension)), nil)
			_, err := call(background, extension, 0)
			wantError(t, err, libbinder.ErrUnknownTransaction)

			r, w, err := os.Pipe()
			wantError(t, err, nil)
			wantError(t, libbinder.Dump(background, b, w, "-a", "b"), nil)
			w.Close()
			wantEqual(t, drain(t, r), "[-a b]")
		}
	})
}

func TestShellCommandIsDeclined(t *testing.T) {
	var result int32
	data := newParcel()
	for range 3 {
		data.WriteFileDescriptor(os.Stderr)
	}
	libbinder.WriteArray(data, []string{"help"}, (*parcel).WriteString)
	data.WriteNullableBinder(nil)
	data.WriteBinder(libbinder.NewObject("", libbinder.HandlerFunc(func(_ context.Context, _ libbinder.Code, data, _ *parcel) error {
		data.EnforceInterface("com.android.internal.os.IResultReceiver")
		result = data.ReadInt32()
		return nil
	})))
	must(libbinder.NewObject("a", nil).Transact(background, libbinder.CodeShellCommand, data, 0))
	wantEqual(t, libbinder.Status(result), libbinder.ErrInvalidOperation)
}

func TestRepliesAndCallbacksUseThePeersDialect(t *testing.T) {
	onEachDevice(t, func(t *testing.T, dev *bindertest.Device) {
		seen := make(chan libbinder.Dialect, 1)
		service := remote(dev, newObject(func(_ context.Context, data, reply *parcel) error {
			callback := data.ReadBinder()
			seen <- callback.Dialect()
			reply.WriteBinder(callback)
			return nil
		}, libbinder.WithStability(libbinder.StabilitySystem)))
		for _, d := range []libbinder.Dialect{
			dialect(libbinder.API28), dialect(libbinder.API29), dialect(libbinder.API31),
			{API: libbinder.API36, Header: libbinder.HeaderUnknown},
		} {
			data := libbinder.NewParcel(d)
			data.WriteInterfaceToken(testInterface)
			data.WriteBinder(libbinder.NewObject("callback", nil))
			reply := must(libbinder.Call(background, service, libbinder.FirstCall, data, 0))
			wantEqual(t, testenv.Receive(t, seen), d)
			reply.ReadBinder()
			reply.EnforceNoDataAvail()
			wantError(t, reply.Err(), nil)
			wantEqual(t, reply.Dialect(), d)
		}
	})
}

func TestStabilityKeepsSystemFromVendor(t *testing.T) {
	dev := bindertest.NewInProcess(t)
	vendor := bindertest.WithOptions(libbinder.Options{Dialect: libbinder.Dialect{Header: libbinder.HeaderVendor}})
	dev.Serve("test", newObject(echoBytes), vendor)
	must(call(background, dev.Service("test", vendor), 0, bytesArg(nil)))
	fromSystem := dev.Service("test")
	wantEqual(t, fromSystem.Stability(), libbinder.StabilityVendor)
	wantError(t, libbinder.Ping(background, fromSystem), nil)
	_, err := call(background, fromSystem, 0, bytesArg(nil))
	wantError(t, err, libbinder.ErrBadType)
}
