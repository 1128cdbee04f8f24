package hidl_test

import (
	"context"
	"errors"
	"slices"
	"strings"
	"testing"
	"time"

	"go.uber.org/zap"
	"go.uber.org/zap/zapcore"
	"go.uber.org/zap/zaptest/observer"

	"github.com/binderfuse/binderfuse/internal/hidlwire"
	"github.com/binderfuse/binderfuse/internal/testenv"
	"github.com/binderfuse/binderfuse/libbinder"
	"github.com/binderfuse/binderfuse/libbinder/hwbinder"
	"github.com/binderfuse/binderfuse/servicemanager"
	"github.com/binderfuse/binderfuse/servicemanager/hidl"
	"github.com/binderfuse/binderfuse/tests/bindertest"
)

const oldFoo, newFoo = "test.foo@1.0::IFoo", "test.foo@1.1::IFoo"

func must[T any](v T, err error) T {
	check(err)
	return v
}

func check(err error) {
	if err != nil {
		panic(err)
	}
}

// newDevice returns a way to make clients, each of which stands for a process.
func newDevice(t testing.TB, config hidl.Config) (connect func() *hidl.Client) {
	dev := bindertest.NewInProcess(t, bindertest.WithoutManager())
	check(hidl.Start(dev.Connect(), config))
	return func() *hidl.Client { return hidl.NewClient(dev.Connect()) }
}

func newService() *libbinder.Object { return hwbinder.NewObject([]string{newFoo, oldFoo}) }

func ask[In, Out any](c *hidl.Client, m hidlwire.Method[In, Out], in In) Out {
	return must(hwbinder.Method[In, Out](m).Call(context.Background(), c.Conn().ContextManager(), in))
}

func TestAWaitingClientAsksForALazyStartAndGetsTheService(t *testing.T) {
	missed := make(chan string, 100)
	connect := newDevice(t, hidl.Config{OnMiss: servicemanager.MissFunc(func(name string) { missed <- name })})
	client, found := connect(), make(chan libbinder.Binder)
	go func() { found <- must(client.WaitForService(t.Context(), oldFoo, "a")) }()
	if name := testenv.Receive(t, missed); name != oldFoo+"/a" {
		t.Errorf("asked to start %q", name)
	}
	check(connect().AddService(t.Context(), "a", newService()))
	if chain := must(hwbinder.InterfaceChain(t.Context(), testenv.Receive(t, found))); !slices.Equal(chain, []string{newFoo, oldFoo, hidlwire.Base}) {
		t.Errorf("found %v", chain)
	}
}

func TestWaitUntilRegisteredStartsNothing(t *testing.T) {
	connect := newDevice(t, hidl.Config{OnMiss: servicemanager.MissFunc(func(name string) { t.Error("asked to start", name) })})
	ctx, cancel := context.WithTimeout(t.Context(), 20*time.Millisecond)
	defer cancel()
	if err := connect().WaitUntilRegistered(ctx, oldFoo, "a"); !errors.Is(err, context.DeadlineExceeded) {
		t.Error(err)
	}
}

func TestWithoutAManifestServicesRegisterAndAWaitIsLogged(t *testing.T) {
	core, logs := observer.New(zap.WarnLevel)
	logged := make(chan struct{}, 10)
	log := zap.New(core, zap.Hooks(func(zapcore.Entry) error { logged <- struct{}{}; return nil }))
	client := newDevice(t, hidl.Config{Logger: log})()
	if got := ask(client, hidlwire.GetTransport, hidlwire.Instance{FQName: oldFoo, Name: "any"}); got != hidlwire.Hwbinder {
		t.Errorf("the transport is %v", got)
	}
	must(client.RegisterForNotifications(t.Context(), oldFoo, "comes", func(string) {}))
	check(client.AddService(t.Context(), "comes", newService()))
	must(client.RegisterForNotifications(t.Context(), oldFoo, "absent", func(string) {}))
	testenv.Receive(t, logged)
	if all := logs.All(); len(all) != 1 || all[0].ContextMap()["name"] != oldFoo+"/absent" {
		t.Errorf("logged %v", all)
	}
	if got := ask(client, hidlwire.ListManifestByInterface, hidlwire.InterfaceArgs{FQName: oldFoo}); !slices.Equal(got, []string{"comes"}) {
		t.Errorf("declared: %v", got)
	}
}

func TestALazyServiceHearsOfClientsOfAnyOfItsInterfaces(t *testing.T) {
	connect := newDevice(t, hidl.Config{ClientCheckInterval: 5 * time.Millisecond})
	server, service, heard := connect(), newService(), make(chan bool, 10)
	callback := hwbinder.NewObject([]string{hidlwire.ClientCallback}, hwbinder.Method[hidlwire.Clients, hwbinder.None](hidlwire.OnClients).Serve(
		func(_ context.Context, in hidlwire.Clients) (hwbinder.None, error) {
			heard <- in.HasClients
			return hwbinder.None{}, nil
		}))
	check(server.AddService(t.Context(), "a", service))
	ask(server, hidlwire.RegisterClientCallback, hidlwire.TrackArgs{FQName: newFoo, Name: "a", Server: service, Callback: callback})
	unregister := hidlwire.UnregisterArgs{FQName: newFoo, Name: "a", Service: service}

	client := connect()
	held := must(client.CheckService(t.Context(), oldFoo, "a"))
	if !testenv.Receive(t, heard) || ask(server, hidlwire.TryUnregister, unregister) {
		t.Fatal("the client went unnoticed")
	}
	held.Release()
	if testenv.Receive(t, heard) {
		t.Fatal("heard of clients twice")
	}
	// The notice carries the binder, and counts as a client until it has been freed.
	for !ask(server, hidlwire.TryUnregister, unregister) {
		if !testenv.Receive(t, heard) || testenv.Receive(t, heard) {
			t.Fatal("a refusal was not followed by true and false")
		}
	}
	if _, err := client.CheckService(t.Context(), oldFoo, "a"); !errors.Is(err, hidl.ErrNotFound) {
		t.Error("after unregistering:", err)
	}
}

func TestAServiceThatDoesNotAnswerHoldsUpOnlyItsOwnAdd(t *testing.T) {
	connect := newDevice(t, hidl.Config{})
	asked, proceed, added := make(chan struct{}), make(chan struct{}), make(chan error)
	slow := hwbinder.NewObject([]string{oldFoo}, hwbinder.Method[hwbinder.None, []string](hidlwire.InterfaceChain).Serve(
		func(context.Context, hwbinder.None) ([]string, error) {
			close(asked)
			<-proceed
			return []string{oldFoo}, nil
		}))
	server := connect()
	go func() { added <- server.AddService(t.Context(), "slow", slow) }()
	testenv.Receive(t, asked)
	check(connect().AddService(t.Context(), "quick", newService()))
	close(proceed)
	check(testenv.Receive(t, added))
	if got := must(server.ListInstances(t.Context(), oldFoo)); !slices.Equal(got, []string{"quick", "slow"}) {
		t.Errorf("registered: %v", got)
	}
}

func TestLimits(t *testing.T) {
	client := newDevice(t, hidl.Config{})()
	before := must(client.ListServices(t.Context()))
	if client.AddService(t.Context(), strings.Repeat("a", 1024), newService()) == nil {
		t.Error("a long name was taken")
	}
	if client.AddService(t.Context(), "a", hwbinder.NewObject(slices.Repeat([]string{oldFoo}, 256))) == nil {
		t.Error("a long chain was taken")
	}
	if after := must(client.ListServices(t.Context())); !slices.Equal(before, after) {
		t.Errorf("a refusal left %v", after)
	}
}

func TestAClientOfTheWrongManagerIsToldSo(t *testing.T) {
	_, err := hidl.NewClient(bindertest.NewInProcess(t).Connect()).ListServices(t.Context())
	if err == nil || !strings.Contains(err.Error(), "HIDL") {
		t.Error(err)
	}
}
