// Package bindertest gives a test a private binder device with a service
// manager on it, and cleans up when the test ends.
//
// [New] serves a real device, which other processes can open, in Go or in C.
// It needs no privilege, only this in the package's tests:
//
//	func TestMain(m *testing.M) { bindertest.Main(m) }
//
// [NewInProcess] does not need even that. There, each connection
// stands in for a process.
//
// A failure to do what is asked fails the test, so nothing returns an error.
package bindertest

import (
	"cmp"
	"context"
	"os"
	"sync"
	"testing"
	"time"

	"github.com/binderfuse/binderfuse/kernelmodel/uapi"
	"github.com/binderfuse/binderfuse/libbinder"
	"github.com/binderfuse/binderfuse/servicemanager"
)

// patience bounds every wait. It is long, for loaded and emulated machines.
const patience = time.Minute

// Option is a setting for a [Device].
type Option func(*config)

// config reaches the daemon and the manager as JSON.
type config struct {
	API           libbinder.API
	VINTF, Policy string
	NoManager     bool
	AIDL          []string
	Seed          uint64
	Dir           string // of the mount, if the device has one of its own
	Path          string
	TestPID       int
}

// WithAPI sets the dialect of the manager, the connections and the children.
// The default is [libbinder.DefaultAPI], whatever the environment says.
func WithAPI(api libbinder.API) Option { return func(c *config) { c.API = api } }

// WithVINTF gives the manager a VINTF manifest file.
func WithVINTF(path string) Option { return func(c *config) { c.VINTF = path } }

// WithPolicy gives the manager a policy file.
func WithPolicy(path string) Option { return func(c *config) { c.Policy = path } }

// WithoutManager leaves the device without a context manager.
func WithoutManager() Option { return func(c *config) { c.NoManager = true } }

func newConfig(options []Option) config {
	c := config{API: libbinder.DefaultAPI, TestPID: os.Getpid()}
	for _, option := range options {
		option(&c)
	}
	return c
}

func (c config) manager() (manager servicemanager.Config, err error) {
	if c.VINTF != "" {
		manager.Manifest, err = servicemanager.ReadManifest(c.VINTF)
		if err != nil {
			return manager, err
		}
	}
	if c.Policy != "" {
		manager.Policy, err = servicemanager.ReadPolicy(c.Policy)
	}
	return manager, err
}

// backend is what differs among the kinds of device.
type backend interface {
	// connect opens the device as a user, and says which pid its peers will see.
	connect(options libbinder.Options, uid int) (conn *libbinder.Conn, pid int, err error)
	// ioctl issues a request on an open of its own.
	ioctl(request uapi.Ioctl, arg []byte) error
}

// Device is a binder device that belongs to one test. It is safe for
// concurrent use.
type Device struct {
	t       testing.TB
	config  config
	backend backend
	pids    sync.Map // *libbinder.Conn to int
}

// ConnOption is a setting for [Device.Connect].
type ConnOption func(*connConfig)

type connConfig struct {
	options libbinder.Options
	uid     int
}

// WithOptions gives a connection its settings. Their Path is not used.
func WithOptions(options libbinder.Options) ConnOption {
	return func(c *connConfig) { c.options = options }
}

// AsUID makes a connection another user's. Only an in-process device can do that.
func AsUID(uid int) ConnOption { return func(c *connConfig) { c.uid = uid } }

// Connect opens the device. To the driver, each connection is a process of its
// own, so closing one is a death to the others.
func (d *Device) Connect(options ...ConnOption) *libbinder.Conn {
	d.t.Helper()
	c := connConfig{uid: os.Geteuid()}
	for _, option := range options {
		option(&c)
	}
	c.options.Dialect.API = cmp.Or(c.options.Dialect.API, d.config.API)
	c.options.Dialect.Header = cmp.Or(c.options.Dialect.Header, libbinder.HeaderSystem)
	conn, pid, err := d.backend.connect(c.options, c.uid)
	d.check(err)
	d.pids.Store(conn, pid)
	d.t.Cleanup(func() { conn.Close() })
	return conn
}

// Client returns a client of the service manager, on a new connection.
func (d *Device) Client(options ...ConnOption) *servicemanager.Client {
	d.t.Helper()
	return servicemanager.NewClient(d.Connect(options...))
}

// Serve registers a service on a new connection, and returns that.
func (d *Device) Serve(name string, service libbinder.Binder, options ...ConnOption) *libbinder.Conn {
	d.t.Helper()
	client := d.Client(options...)
	d.check(client.AddService(d.t.Context(), name, service))
	return client.Conn()
}

// Service waits for a service, and returns it on a new connection.
func (d *Device) Service(name string, options ...ConnOption) libbinder.Binder {
	d.t.Helper()
	ctx, cancel := context.WithTimeout(context.Background(), patience)
	defer cancel()
	service, err := d.Client(options...).WaitForService(ctx, name)
	d.check(err)
	return service
}

// MakeDefault has [libbinder.Default] return a new connection until the test
// ends, for code that takes no connection. Parallel tests cannot use it.
func (d *Device) MakeDefault() {
	d.t.Helper()
	previous := libbinder.SetDefault(d.Connect())
	d.t.Cleanup(func() { libbinder.SetDefault(previous) })
}

// PID returns the process id by which peers know one of the device's
// connections. On an in-process device, each has a made-up one.
func (d *Device) PID(conn *libbinder.Conn) int {
	d.t.Helper()
	pid, known := d.pids.Load(conn)
	if !known {
		d.t.Fatal("bindertest: the connection is not this device's")
	}
	return pid.(int)
}

// SetFrozen freezes or thaws a process as far as binder goes: its threads run
// on, but calls to it fail, or wait if they are oneway.
func (d *Device) SetFrozen(pid int, frozen bool) {
	d.t.Helper()
	request := uapi.FreezeInfo{PID: uapi.PID(pid), Enable: frozen, TimeoutMillis: uint32(patience.Milliseconds())}
	d.check(d.backend.ioctl(uapi.IoctlFreeze, request.Append(nil)))
}

func (d *Device) check(err error) {
	d.t.Helper()
	if err != nil {
		d.t.Fatal("bindertest:", err)
	}
}
