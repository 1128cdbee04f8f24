// Command client binds to the demo's counter service, uses it each time it is
// connected, and unbinds after the second.
package main

import (
	"context"
	"fmt"
	"log"

	"github.com/binderfuse/binderfuse/examples/bind/counter"
	"github.com/binderfuse/binderfuse/libbinder"
	"github.com/binderfuse/binderfuse/servicemanager/activity"
)

type listener chan int32

func (l listener) OnChanged(_ context.Context, total int32) error {
	l <- total
	return nil
}

func main() {
	if err := run(context.Background()); err != nil {
		log.Fatal(err)
	}
}

func run(ctx context.Context) error {
	used := make(chan error)
	callbacks := activity.ServiceConnection{
		OnServiceConnected: func(name activity.ComponentName, service libbinder.Binder) {
			fmt.Println("client: OnServiceConnected", name)
			used <- use(ctx, counter.AsICounter(service))
		},
		OnServiceDisconnected: func(name activity.ComponentName) {
			fmt.Println("client: OnServiceDisconnected", name)
		},
		OnBindingDied: func(name activity.ComponentName, cause error) {
			fmt.Println("client: OnBindingDied", name)
			used <- cause
		},
	}
	fmt.Println("client: BindService with BIND_AUTO_CREATE")
	binding, err := activity.BindService(ctx, activity.Intent{Action: "example.counter.COUNT"}, callbacks, activity.BindAutoCreate)
	if err != nil {
		return err
	}
	defer binding.Close()
	if err := <-used; err != nil {
		return err
	}
	fmt.Println("client: staying bound")
	if err := <-used; err != nil {
		return err
	}
	fmt.Println("client: UnbindService")
	return nil
}

func use(ctx context.Context, service counter.ICounter) error {
	changes := make(listener, 1)
	total, err := service.Add(ctx, 42, counter.NewICounterListenerStub(changes))
	if err != nil {
		return err
	}
	fmt.Println("client: Add(42) returned", total)
	fmt.Println("client: OnChanged", <-changes)
	return nil
}
