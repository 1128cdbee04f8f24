package activity_test

import (
	"context"
	"fmt"
	"log"

	"github.com/binderfuse/binderfuse/examples/bind/counter"
	"github.com/binderfuse/binderfuse/libbinder"
	"github.com/binderfuse/binderfuse/servicemanager/activity"
)

// adder implements an interface that was generated from AIDL.
type adder struct{ counter.UnimplementedICounter }

func (adder) Add(_ context.Context, amount int32, _ counter.ICounterListener) (int32, error) {
	return amount, nil
}

// This is the main function of a host, which the manifest names as its command.
func ExampleServe() {
	err := activity.Serve(context.Background(), activity.Service{
		Name: "example.counter/.CounterService",
		OnBind: func(context.Context, activity.Intent) (libbinder.Binder, error) {
			return counter.NewICounterStub(adder{}).AsBinder(), nil
		},
	})
	if err != nil {
		log.Fatal(err)
	}
}

// A client that only wants to call the service needs no callbacks.
func ExampleBindService() {
	ctx := context.Background()
	intent := activity.Intent{Action: "example.counter.COUNT"}
	binding, err := activity.BindService(ctx, intent, activity.ServiceConnection{}, activity.BindAutoCreate)
	if err != nil {
		log.Fatal(err)
	}
	defer binding.Close()
	service, err := binding.Service(ctx)
	if err != nil {
		fmt.Println(err)
		return
	}
	listener := counter.NewICounterListenerStub(counter.UnimplementedICounterListener{})
	fmt.Println(counter.AsICounter(service).Add(ctx, 42, listener))
}

// A client that stays bound follows the service through restarts.
func ExampleServiceConnection() {
	died := make(chan error, 1)
	callbacks := activity.ServiceConnection{
		OnServiceConnected:    func(name activity.ComponentName, _ libbinder.Binder) { fmt.Println(name, "is there") },
		OnServiceDisconnected: func(name activity.ComponentName) { fmt.Println(name, "is gone, for now") },
		OnBindingDied:         func(_ activity.ComponentName, cause error) { died <- cause },
	}
	intent := activity.Intent{Component: "example.counter/.CounterService"}
	binding, err := activity.BindService(context.Background(), intent, callbacks, activity.BindAutoCreate)
	if err != nil {
		log.Fatal(err)
	}
	defer binding.Close()
	fmt.Println(<-died)
}

func ExampleIntent_String() {
	fmt.Println(activity.Intent{Action: "example.PLAY", Categories: []string{"b", "a"}, Extras: map[string]string{"volume": "11"}})
	// Output: {action="example.PLAY" categories=["a" "b"]}
}
