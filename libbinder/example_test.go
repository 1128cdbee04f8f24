package libbinder_test

import (
	"context"
	"errors"
	"fmt"

	"github.com/binderfuse/binderfuse/libbinder"
)

const greeterInterface = "example.IGreeter"

func greet(_ context.Context, code libbinder.Code, data, reply *libbinder.Parcel) error {
	if code != libbinder.FirstCall {
		return libbinder.ErrUnknownTransaction
	}
	data.EnforceInterface(greeterInterface)
	name := data.ReadString()
	reply.WriteNoException()
	reply.WriteString("Hello, " + name)
	return data.Err()
}

// A local object is called just as a remote one is.
func ExampleObject() {
	greeter := libbinder.NewObject(greeterInterface, libbinder.HandlerFunc(greet))

	data := libbinder.NewRequest(greeter, greeterInterface)
	data.WriteString("gopher")
	reply, err := libbinder.Call(context.Background(), greeter, libbinder.FirstCall, data, 0)
	if err != nil {
		panic(err)
	}
	defer reply.Release()
	fmt.Println(reply.ReadString(), reply.Err())
	// Output: Hello, gopher <nil>
}

func ExampleConn() {
	server, client := openTwice() // stands for libbinder.Open in two processes
	defer server.Close()
	defer client.Close()

	if err := server.BecomeContextManager(libbinder.NewObject(greeterInterface, libbinder.HandlerFunc(greet))); err != nil {
		panic(err)
	}
	fmt.Println(client.ContextManager().Descriptor(context.Background()))
	// Output: example.IGreeter <nil>
}

func ExampleProxy() {
	server, client := openTwice() // stands for libbinder.Open in two processes
	defer client.Close()
	if err := server.BecomeContextManager(libbinder.NewObject(greeterInterface, nil)); err != nil {
		panic(err)
	}

	proxy, died := client.ContextManager(), make(chan struct{})
	if _, err := proxy.LinkToDeath(func() { close(died) }); err != nil {
		panic(err)
	}
	server.Close()
	<-died
	fmt.Println(libbinder.Ping(context.Background(), proxy))
	// Output: binder: DEAD_OBJECT
}

func ExampleParcel() {
	p := libbinder.NewParcel(libbinder.Dialect{})
	defer p.Release()
	p.WriteString("primes")
	libbinder.WriteArray(p, []int32{2, 3, 5}, (*libbinder.Parcel).WriteInt32)

	fmt.Println(p.ReadString(), libbinder.ReadArray(p, (*libbinder.Parcel).ReadInt32), p.Err())
	fmt.Println(p.ReadInt64(), errors.Is(p.Err(), libbinder.ErrNotEnoughData))
	// Output:
	// primes [2 3 5] <nil>
	// 0 true
}

type point struct{ X, Y int32 }

func (*point) ParcelableName() string { return "example.Point" }

func (v *point) WriteToParcel(p *libbinder.Parcel) {
	start := p.BeginSized()
	p.WriteInt32(v.X)
	p.WriteInt32(v.Y)
	p.EndSized(start)
}

func (v *point) ReadFromParcel(p *libbinder.Parcel) {
	end := p.EnterSized()
	if p.Before(end) {
		v.X = p.ReadInt32()
	}
	if p.Before(end) {
		v.Y = p.ReadInt32()
	}
	p.LeaveSized(end)
}

func ExampleParcelable() {
	p := libbinder.NewParcel(libbinder.Dialect{})
	defer p.Release()
	libbinder.WriteArray(p, []point{{1, 2}, {3, 4}}, libbinder.WriteValue)
	fmt.Println(libbinder.ReadArray(p, libbinder.ReadValue[point]))
	// Output: [{1 2} {3 4}]
}

func ExampleParcelableHolder() {
	var sent, received libbinder.ParcelableHolder
	sent.Set(&point{1, 2})
	p := libbinder.NewParcel(libbinder.Dialect{})
	defer p.Release()
	p.WriteParcelable(&sent)
	p.ReadParcelable(&received)

	var v point
	found, err := received.Get(&v)
	fmt.Println(received.Name(), v, found, err)
	// Output: example.Point {1 2} true <nil>
}

func ExampleException() {
	guarded := libbinder.NewObject(greeterInterface, libbinder.HandlerFunc(
		func(ctx context.Context, _ libbinder.Code, _, _ *libbinder.Parcel) error {
			return libbinder.Throw(libbinder.ExSecurity, "uid %d may not call", libbinder.CallerFrom(ctx).UID)
		}))

	ctx := libbinder.WithCaller(context.Background(), libbinder.Caller{UID: 2000})
	_, err := libbinder.Call(ctx, guarded, libbinder.FirstCall, nil, 0)
	if e, ok := errors.AsType[*libbinder.Exception](err); ok {
		fmt.Println(errors.Is(err, libbinder.ExSecurity), e.Message)
	}
	// Output: true uid 2000 may not call
}
