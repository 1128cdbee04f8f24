package hwbinder

import (
	"context"
	"os"

	"github.com/binderfuse/binderfuse/internal/hidlwire"
	"github.com/binderfuse/binderfuse/libbinder"
)

// Ping checks that a HIDL object is alive and serving.
func Ping(ctx context.Context, b libbinder.Binder) error {
	_, err := method(hidlwire.Ping).Call(ctx, b, None{})
	return err
}

// InterfaceChain returns the interfaces that a HIDL object implements: the most
// derived first, and IBase last.
func InterfaceChain(ctx context.Context, b libbinder.Binder) ([]string, error) {
	return method(hidlwire.InterfaceChain).Call(ctx, b, None{})
}

// Debug asks a HIDL object to write about itself to out, as "lshal debug" does.
func Debug(ctx context.Context, b libbinder.Binder, out *os.File, options ...string) error {
	_, err := method(hidlwire.Debug).Call(ctx, b, hidlwire.DebugArgs{Out: &Handle{Files: []*os.File{out}}, Options: options})
	return err
}
