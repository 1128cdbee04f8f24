// Package bindertest gives a test a private binder device with a service
// manager on it, and cleans up when the test ends.
//
// [New] mounts a real device, which other processes can open, in Go or in C.
// It needs FUSE, and this in the package's tests:
//
//	func TestMain(m *testing.M) { bindertest.Main(m) }
//
// [NewInProcess] needs neither, nor any privilege. There, each connection
// stands in for a process.
//
// A failure to do what is asked fails the test, so nothing returns an error.
package bindertest

import (
	"cmp"
	"os"
	"sync"
	"testing"

	"github.com/binderfuse/binderfuse/kernelmodel/uapi"
	"github.com/binderfuse/binderfuse/libbinder"
	"github.com/binderfuse/binderfuse/servicemanager"
)

// Option is a setting for a [Device].
type Option func(*config)

type config struct {
	api           libbinder.API
	vintf, policy string
	noManager     bool
}

// WithAPI sets the dialect of the manager, the connections and the children.
// The default is [libbinder.DefaultAPI], whatever the environment says.
func WithAPI(api libbinder.API) Option { return func(c *config) { c.api = api } }

// WithVINTF gives the manager a VINTF manifest file.
func WithVINTF(path string) Option { return func(c *config) { c.vintf = path } }

// WithPolicy gives the manager a policy file.
func WithPolicy(path string) Option { return func(c *config) { c.policy = path } }

// WithoutManager leaves the device without a context manager.
func WithoutManager() Option { return func(c *config) { c.noManager = true } }

func newConfig(options []Option) config {
	c := config{api: libbinder.DefaultAPI}
	for _, option := range options {
		option(&c)
	}
	return c
}

func (c config) manager() (manager servicemanager.Config, err error) {
	if c.vintf != "" {
		if manager.Manifest, err = servicemanager.ReadManifest(c.vintf); err != nil {
			return manager, err
		}
	}
	if c.policy != "" {
		manager.Policy, err = servicemanager.ReadPolicy(c.policy)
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
	c.options.Dialect.API = cmp.Or(c.options.Dialect.API, d.config.api)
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
	ctx, cancel := withDeadline(d.t)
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
