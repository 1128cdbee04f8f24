package bindertest_test

import (
	"context"
	"errors"
	"testing"

	"github.com/binderfuse/binderfuse/libbinder"
	"github.com/binderfuse/binderfuse/servicemanager"
	"github.com/binderfuse/binderfuse/tests/bindertest"
)

var greeter = bindertest.Func("greeter", func([]string) error {
	return servicemanager.Serve(context.Background(), "greeter", libbinder.NewObject("example.IGreeter", nil))
})

// A test that kills a real process.
func TestGreeterDies(t *testing.T) {
	dev := bindertest.New(t)
	child := dev.Start(greeter)
	service := dev.Service("greeter")
	child.Kill()
	if err := libbinder.Ping(t.Context(), service); !errors.Is(err, libbinder.ErrDeadObject) {
		t.Errorf("got %v", err)
	}
}

// The same, with no FUSE and no privilege.
func TestGreeterDiesInProcess(t *testing.T) {
	dev := bindertest.NewInProcess(t)
	server := dev.Serve("greeter", libbinder.NewObject("example.IGreeter", nil))
	service := dev.Service("greeter")
	server.Close()
	if err := libbinder.Ping(t.Context(), service); !errors.Is(err, libbinder.ErrDeadObject) {
		t.Errorf("got %v", err)
	}
}
