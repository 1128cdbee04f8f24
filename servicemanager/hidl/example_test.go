package hidl_test

import (
	"context"
	"fmt"

	"github.com/binderfuse/binderfuse/internal/inprocess"
	"github.com/binderfuse/binderfuse/libbinder/hwbinder"
	"github.com/binderfuse/binderfuse/servicemanager/hidl"
)

func Example() {
	// A program would open hwbinder.DefaultDevice, and find a manager there.
	ctx, device := context.Background(), inprocess.New()
	manager, server, client := must(device.Connect()), must(device.Connect()), must(device.Connect())
	defer manager.Close()
	defer server.Close()
	defer client.Close()
	check(hidl.Start(manager, hidl.Config{}))

	// greet(string name, uint32_t times) generates (vec<string> lines);
	const IGreeter = "example.greeter@1.0::IGreeter"
	type greetArgs struct {
		Name  string
		Times uint32
	}
	greet := hwbinder.Method[greetArgs, []string]{Interface: IGreeter, Code: 1}

	service := hwbinder.NewObject([]string{IGreeter}, greet.Serve(
		func(_ context.Context, in greetArgs) (lines []string, _ error) {
			for range in.Times {
				lines = append(lines, "Hello, "+in.Name)
			}
			return lines, nil
		}))
	check(hidl.NewClient(server).AddService(ctx, "default", service))

	greeter := must(hidl.NewClient(client).GetService(ctx, IGreeter, "default"))
	defer greeter.Release()
	fmt.Println(greet.Call(ctx, greeter, greetArgs{"gopher", 2}))
	// Output: [Hello, gopher Hello, gopher] <nil>
}
