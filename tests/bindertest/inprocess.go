package bindertest

import (
	"os"
	"runtime"
	"testing"

	"github.com/binderfuse/binderfuse/internal/inprocess"
	"github.com/binderfuse/binderfuse/internal/inspect"
	"github.com/binderfuse/binderfuse/kernelmodel/uapi"
	"github.com/binderfuse/binderfuse/libbinder"
	"github.com/binderfuse/binderfuse/servicemanager"
)

// NewInProcess returns a device that exists only within this process. It runs
// the same model of the driver as a mounted one, but needs no FUSE, no privilege
// and no [Main]. It has no path, so it cannot have child processes.
func NewInProcess(t testing.TB, options ...Option) *Device {
	t.Helper()
	d, device := &Device{t: t, config: newConfig(options)}, inprocess.New()
	d.backend = modelBackend{device, inspect.New(device.Driver, inspect.Options{API: d.config.API})}
	if !d.config.NoManager {
		manager, err := d.config.manager()
		d.check(err)
		_, err = servicemanager.Start(d.Connect(WithOptions(libbinder.Options{MaxThreads: 1})), manager)
		d.check(err)
	}
	return d
}

type modelBackend struct {
	device    *inprocess.Device
	inspector *inspect.Inspector
}

func (b modelBackend) connect(options libbinder.Options, uid int) (*libbinder.Conn, int, error) {
	file, err := b.device.Open(uid)
	if err != nil {
		return nil, 0, err
	}
	conn, err := libbinder.OpenDevice(file, options)
	return conn, file.PID(), err
}

func (b modelBackend) ioctl(request uapi.Ioctl, arg []byte) error {
	file, err := b.device.Open(os.Geteuid())
	if err != nil {
		return err
	}
	defer file.Close()
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	return file.Ioctl(request, arg)
}
