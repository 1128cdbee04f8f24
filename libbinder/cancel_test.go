package libbinder_test

import (
	"bytes"
	"context"
	"errors"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/binderfuse/binderfuse/internal/testenv"
	"github.com/binderfuse/binderfuse/libbinder"
	"github.com/binderfuse/binderfuse/tests/bindertest"
)

// gate is a service that holds each call until it is let through.
type gate struct{ entered, pass chan struct{} }

func newGate() gate { return gate{make(chan struct{}, 1000), make(chan struct{})} }

func (g gate) serve(ctx context.Context, data, reply *parcel) error {
	g.entered <- struct{}{}
	select {
	case <-g.pass:
	case <-ctx.Done():
	}
	return echoBytes(ctx, data, reply)
}

// cancelOnEntry returns a context that ends once a call has reached the gate.
func (g gate) cancelOnEntry(ctx context.Context) context.Context {
	ctx, cancel := context.WithCancel(ctx)
	go func() {
		<-g.entered
		cancel()
	}()
	return ctx
}

func TestCancelledCallLeavesNothingBehind(t *testing.T) {
	onEachDevice(t, func(t *testing.T, dev *bindertest.Device) {
		g := newGate()
		dev.Serve("gate", newObject(g.serve))
		dev.Serve("echo", newObject(echoBytes))
		client := dev.Client(bindertest.WithOptions(libbinder.Options{BufferSize: 128 << 10}))
		slow, echo := must(client.GetService(background, "gate")), must(client.GetService(background, "echo"))
		for range 5 {
			_, err := call(g.cancelOnEntry(background), slow, 0, bytesArg(make([]byte, 50_000)))
			wantError(t, err, context.Canceled)
			wantEqual(t, must(call(background, echo, 0, bytesArg([]byte("mine")))).ReadBytes(), []byte("mine"))
			g.pass <- struct{}{}
		}
		wantWholeBuffer(t, echo)
	})
}

func wantWholeBuffer(t *testing.T, echo libbinder.Binder) {
	eventually(t, "late replies are freed", func() bool {
		reply, err := call(background, echo, 0, bytesArg(make([]byte, 128<<10-8)))
		reply.Release()
		return err == nil
	})
}

func TestCancellationRacesWithTheReply(t *testing.T) {
	onEachDevice(t, func(t *testing.T, dev *bindertest.Device) {
		dev.Serve("echo", newObject(echoBytes))
		echo := dev.Service("echo", bindertest.WithOptions(libbinder.Options{BufferSize: 128 << 10}))
		random := rand.New(rand.NewPCG(1, 2))
		for i := range 400 {
			ctx, cancel := context.WithTimeout(background, time.Duration(random.IntN(300))*time.Microsecond)
			want := []byte{byte(i), byte(i >> 8)}
			switch reply, err := call(ctx, echo, 0, bytesArg(want)); {
			case err == nil && bytes.Equal(reply.ReadBytes(), want):
			case errors.Is(err, context.DeadlineExceeded), errors.Is(err, libbinder.ErrWouldBlock):
			default:
				t.Fatalf("call %d got another's reply, or %v", i, err)
			}
			cancel()
		}
		wantWholeBuffer(t, echo)
	})
}

func TestHandlerCancelsItsOwnCall(t *testing.T) {
	onEachDevice(t, func(t *testing.T, dev *bindertest.Device) {
		g := newGate()
		dev.Serve("gate", newObject(g.serve))
		dev.Serve("echo", newObject(echoBytes))
		middle := dev.Client(bindertest.WithOptions(libbinder.Options{MaxThreads: 1}))
		slow, echo := must(middle.GetService(background, "gate")), must(middle.GetService(background, "echo"))
		wantError(t, middle.AddService(background, "middle", newObject(func(ctx context.Context, _, reply *parcel) error {
			defer func() { g.pass <- struct{}{} }()
			if _, err := call(g.cancelOnEntry(ctx), slow, 0, bytesArg([]byte("late"))); !errors.Is(err, context.Canceled) {
				return errors.Join(errors.New("the call was not cancelled"), err)
			}
			inner, err := call(ctx, echo, 0, bytesArg([]byte("fallback")))
			if err != nil {
				return err
			}
			return echoBytes(ctx, inner, reply)
		})), nil)
		service := dev.Service("middle")
		for range 3 {
			wantEqual(t, must(call(background, service, 0)).ReadBytes(), []byte("fallback"))
		}
	})
}

func TestCancelledCallsToAStuckServiceAreBounded(t *testing.T) {
	dev := bindertest.NewInProcess(t)
	g := newGate()
	stuck := remote(dev, newObject(g.serve), bindertest.WithOptions(libbinder.Options{MaxThreads: 100}))
	for range 64 {
		_, err := call(g.cancelOnEntry(background), stuck, 0, bytesArg(nil))
		wantError(t, err, context.Canceled)
	}
	_, err := call(t.Context(), stuck, 0, bytesArg(nil))
	wantError(t, err, libbinder.ErrWouldBlock)
	close(g.pass)
	eventually(t, "calls work again", func() bool { return libbinder.Ping(t.Context(), stuck) == nil })
}

func TestCloseFailsWaitingCallsAndMappedReplies(t *testing.T) {
	onEachDevice(t, func(t *testing.T, dev *bindertest.Device) {
		g := newGate()
		dev.Serve("gate", newObject(g.serve))
		dev.Serve("echo", newObject(echoBytes))
		client := dev.Client()
		slow, echo := must(client.GetService(background, "gate")), must(client.GetService(background, "echo"))
		large := must(call(background, echo, 0, bytesArg(make([]byte, 100_000))))
		failed := make(chan error)
		for _, ctx := range []context.Context{background, t.Context()} {
			go func() {
				_, err := call(ctx, slow, 0, bytesArg(nil))
				failed <- err
			}()
			testenv.Receive(t, g.entered)
		}
		wantError(t, client.Conn().Close(), nil)
		wantError(t, testenv.Receive(t, failed), libbinder.ErrClosed)
		wantError(t, testenv.Receive(t, failed), libbinder.ErrClosed)
		wantError(t, libbinder.Ping(background, echo), libbinder.ErrClosed)
		large.ReadBytes()
		wantError(t, large.Err(), libbinder.ErrClosed)
		large.Release()
		wantError(t, client.Conn().Serve(background), nil)
	})
}

func TestHandlerThatClosesItsConnectionStillReplies(t *testing.T) {
	onEachDevice(t, func(t *testing.T, dev *bindertest.Device) {
		server := make(chan *libbinder.Conn, 1)
		server <- dev.Serve("test", newObject(func(context.Context, *parcel, *parcel) error { return (<-server).Close() }))
		service, died := dev.Service("test"), make(chan struct{})
		must(service.LinkToDeath(func() { close(died) }))
		must(call(background, service, 0))
		testenv.Receive(t, died)
	})
}
