package bindertest

import (
	"errors"
	"os"
	"path/filepath"
	"sync"
	"syscall"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/binderfuse/binderfuse/internal/remote"
	"github.com/binderfuse/binderfuse/libbinder"
)

// EnvDevice names the environment variable that makes [New] use an existing
// device, such as Linux's own /dev/binder, rather than serve one. Tests then
// take turns at it. It must have no service manager.
const EnvDevice = "BINDERTEST_DEVICE"

var sharedDevice sync.Mutex

// New serves a device and starts a service manager on it. If this machine
// cannot, the test is skipped with the reason, or fails if CI=true. It also fails
// inside a `binderfuse run` where nothing can be mounted.
func New(t testing.TB, options ...Option) *Device {
	t.Helper()
	if !mainCalled {
		t.Fatal("bindertest: New needs this in the package's tests: func TestMain(m *testing.M) { bindertest.Main(m) }")
	}
	d := &Device{t: t, config: newConfig(options)}
	d.config.Path = os.Getenv(EnvDevice)
	if d.config.Path != "" {
		sharedDevice.Lock()
		t.Cleanup(sharedDevice.Unlock)
	} else if err := d.mount(); err != nil {
		giveUp(t, err)
	}
	d.backend = fileBackend(d.config.Path)
	if !d.config.NoManager {
		d.Start(d.config.program(roleManager)).WaitForLine(readyLine)
	}
	return d
}

// giveUp skips only where the machine is the obstacle.
func giveUp(t testing.TB, cause error) {
	t.Helper()
	switch {
	case whyNoDevices != nil && remote.UnderOurListener():
		t.Fatal("bindertest: cannot serve a device inside this `binderfuse run`; use a plain `go test`:", cause)
	case os.Getenv("CI") == "true":
		t.Fatal("bindertest: cannot serve a device, and CI=true forbids skipping:", cause)
	}
	t.Skip("bindertest: cannot serve a device:", cause)
}

func (d *Device) mount() error {
	if whyNoDevices != nil {
		return whyNoDevices
	}
	dir, err := filepath.Abs(d.t.TempDir())
	if err != nil {
		return err
	}
	d.config.Dir, d.config.Path = dir, filepath.Join(dir, "binder")
	// The daemon unmounts; this is for one that had to be killed.
	d.t.Cleanup(func() { _ = unix.Unmount(dir, unix.MNT_DETACH) })
	daemon := d.start(d.config.program(roleDaemon), syscall.SIGTERM)
	if _, err := daemon.nextLine(readyLine); err != nil {
		return errors.New(daemon.Output())
	}
	return nil
}

// Path returns the path of the device. An in-process device has none.
func (d *Device) Path() string {
	d.t.Helper()
	if d.config.Path == "" {
		d.t.Fatal("bindertest: an in-process device has no path and no child processes; use New")
	}
	return d.config.Path
}

// Env returns the variables that point a Go program, or a binderfuse command, at the device.
func (d *Device) Env() []string {
	d.t.Helper()
	return []string{libbinder.EnvDevice + "=" + d.Path(), libbinder.EnvAPI + "=" + d.config.API.String(), libbinder.EnvHeader + "="}
}

type fileBackend string

func (path fileBackend) connect(options libbinder.Options, uid int) (*libbinder.Conn, int, error) {
	if uid != os.Geteuid() {
		return nil, 0, errors.New("AsUID works only on an in-process device")
	}
	options.Path = string(path)
	conn, err := libbinder.Open(options)
	return conn, os.Getpid(), err
}
