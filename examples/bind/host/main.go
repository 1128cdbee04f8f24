// Command host is the process that the activity manager starts for the demo's
// counter service.
package main

import (
	"context"
	"fmt"
	"log"
	"os"
	"sync/atomic"

	"github.com/binderfuse/binderfuse/examples/bind/counter"
	"github.com/binderfuse/binderfuse/libbinder"
	"github.com/binderfuse/binderfuse/servicemanager/activity"
)

type server struct{ total atomic.Int32 }

func (s *server) Add(ctx context.Context, amount int32, listener counter.ICounterListener) (int32, error) {
	total := s.total.Add(amount)
	return total, listener.OnChanged(ctx, total)
}

func main() {
	fmt.Println("host:   started as process", os.Getpid())
	err := activity.Serve(context.Background(), activity.Service{
		Name: "example.counter/.CounterService",
		OnCreate: func(context.Context) error {
			fmt.Println("host:   OnCreate")
			return nil
		},
		OnBind: func(_ context.Context, intent activity.Intent) (libbinder.Binder, error) {
			fmt.Println("host:   OnBind", intent.Action)
			return counter.NewICounterStub(new(server)).AsBinder(), nil
		},
		OnUnbind: func(context.Context, activity.Intent) (rebind bool) {
			fmt.Println("host:   OnUnbind")
			return false
		},
		OnDestroy: func() { fmt.Println("host:   OnDestroy") },
	})
	if err != nil {
		log.Fatal(err)
	}
}
