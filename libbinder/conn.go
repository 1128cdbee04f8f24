package libbinder

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"runtime"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"

	"github.com/binderfuse/binderfuse/kernelmodel/uapi"
)

const defaultMaxThreads = 16

// Options are the settings of a [Conn]. The zero value gives the defaults.
type Options struct {
	// Path names the device. The default is $BINDER_DEVICE, or else [DefaultDevice].
	Path string
	// Dialect is the one to speak. Its zero fields come from the environment.
	Dialect Dialect
	// MaxThreads bounds the pool that serves incoming calls. The default is 16.
	MaxThreads int
	// BufferSize is the room for all calls and replies being received at one
	// time. The default is Android's: 1 MiB less two pages. At most 4 MiB is used.
	BufferSize int
	// Logger hears of panics in handlers. The default is [slog.Default].
	Logger *slog.Logger
}

// DevicePath returns the path that [Open] opens with these options.
func (o Options) DevicePath() string { return cmp.Or(o.Path, os.Getenv(EnvDevice), DefaultDevice) }

// Conn is one open of a binder device: to the driver, a process. Most programs
// need only the one that [Default] returns.
//
// Its thread pool starts by itself once there is something to wait for: when
// an object is sent, or a death or freeze is watched.
type Conn struct {
	device  Device
	mapping []byte
	dialect Dialect
	log     *slog.Logger

	ctx      context.Context // ends, with the reason, when closing begins
	cancel   context.CancelCauseFunc
	closed   chan struct{} // closed once the device is
	closeErr error

	pool    pool
	manager atomic.Pointer[Object] // if this is the context manager
	nodes   nodeTable
	proxies proxyTable

	// mu is taken after any other lock, and never held over an ioctl.
	mu         sync.Mutex
	closing    bool
	threads    map[ThreadID]*thread // those using the device now
	spare      []*thread
	deferred   []byte // commands that any thread may write, in any order
	flushTimer *time.Timer
	flushDue   bool
}

var defaultConn struct {
	sync.Mutex
	conn *Conn
}

// Default returns the connection that the process shares, and opens it with
// the default options if it is not open.
func Default() (*Conn, error) {
	defaultConn.Lock()
	defer defaultConn.Unlock()
	if defaultConn.conn == nil || defaultConn.conn.Err() != nil {
		conn, err := Open(Options{})
		if err != nil {
			return nil, err
		}
		defaultConn.conn = conn
	}
	return defaultConn.conn, nil
}

// SetDefault replaces the connection that [Default] returns, and returns the
// previous one, which may be nil. It closes neither.
//
// It is exported only for binderfuse's own packages.
func SetDefault(conn *Conn) (previous *Conn) {
	defaultConn.Lock()
	defer defaultConn.Unlock()
	previous, defaultConn.conn = defaultConn.conn, conn
	return previous
}

// Open opens a binder device.
func Open(options Options) (*Conn, error) {
	device, err := openFile(options)
	if err != nil {
		return nil, err
	}
	conn, err := OpenDevice(device, options)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", options.DevicePath(), err)
	}
	return conn, nil
}

// OpenDevice returns a connection over device, and takes over closing it.
// options.Path is not used.
//
// It is exported only for binderfuse's own packages.
func OpenDevice(device Device, options Options) (*Conn, error) {
	c := &Conn{
		device:  device,
		log:     cmp.Or(options.Logger, slog.Default()),
		closed:  make(chan struct{}),
		threads: map[ThreadID]*thread{},
	}
	c.ctx, c.cancel = context.WithCancelCause(context.Background())
	if err := c.setUp(options); err != nil {
		c.Close()
		return nil, err
	}
	c.pool.init(c)
	c.nodes.init()
	c.proxies.init(c)
	return c, nil
}

func (c *Conn) setUp(options Options) (err error) {
	if options.MaxThreads < 0 || options.BufferSize < 0 {
		return errors.New("MaxThreads and BufferSize must not be negative")
	}
	c.dialect, err = options.Dialect.orEnvironment()
	if err != nil {
		return err
	}
	version := make([]byte, 4)
	if err := c.ioctl(uapi.IoctlVersion, version); err != nil {
		return fmt.Errorf("not a binder device: %w", err)
	}
	if got := le.Uint32(version); got != uapi.ProtocolVersion {
		return fmt.Errorf("the driver speaks protocol %d, not %d", got, uapi.ProtocolVersion)
	}
	// The driver counts only the threads that it asks for, not the first.
	extra := uint32(cmp.Or(options.MaxThreads, defaultMaxThreads) - 1)
	if err := c.ioctl(uapi.IoctlSetMaxThreads, le.AppendUint32(nil, extra)); err != nil {
		return err
	}
	c.mapping, err = c.device.Map(cmp.Or(options.BufferSize, 1<<20-2*os.Getpagesize()))
	if err != nil {
		return fmt.Errorf("mapping the receive buffer: %w", err)
	}
	return nil
}

// ioctl issues a request other than BINDER_WRITE_READ.
func (c *Conn) ioctl(request uapi.Ioctl, arg []byte) error {
	t, err := c.enter()
	if err != nil {
		return err
	}
	defer t.leave()
	for {
		switch err := c.device.Ioctl(request, arg); {
		case err == nil:
			return nil
		case !errors.Is(err, unix.EINTR):
			return fmt.Errorf("%v: %w", request, err)
		}
	}
}

// Dialect returns the dialect that the connection speaks.
func (c *Conn) Dialect() Dialect { return c.dialect }

// ContextManager returns the device's context manager, usually the service
// manager. Calls to it fail with [ErrDeadObject] while there is none.
func (c *Conn) ContextManager() Binder {
	if o := c.manager.Load(); o != nil {
		return o
	}
	return c.proxies.manager
}

// BecomeContextManager makes o the object that every process on the device
// reaches without a lookup, and starts serving it. If the device has a manager
// already, the error is [syscall.EBUSY].
func (c *Conn) BecomeContextManager(o *Object) error {
	c.nodes.hold(o)
	err := c.ioctl(uapi.IoctlSetContextMgrExt, o.flatten().Append(nil))
	if err != nil {
		c.nodes.adjust(o.id, -1)
		return err
	}
	c.manager.Store(o)
	c.pool.start()
	return nil
}

// Serve keeps a service's main goroutine waiting while the pool serves calls.
// It returns nil when ctx ends or the connection is closed, and the cause if
// the device fails.
func (c *Conn) Serve(ctx context.Context) error {
	c.pool.start()
	select {
	case <-ctx.Done():
	case <-c.Done():
	}
	if err := c.Err(); err != ErrClosed { //nolint:errorlint // A failure wraps ErrClosed.
		return err
	}
	return nil
}

// Done returns a channel that is closed when the connection closes or fails.
func (c *Conn) Done() <-chan struct{} { return c.ctx.Done() }

// Err returns nil while the connection is open, and then [ErrClosed], joined
// with the cause if the device failed.
func (c *Conn) Err() error { return context.Cause(c.ctx) }

// Close fails the calls that are waiting for a reply, lets running handlers
// finish, ends the pool and closes the device. Other processes see this one's
// objects die. Called from a handler or a callback, it does not wait.
func (c *Conn) Close() error {
	runtime.LockOSThread()
	id := c.device.Thread()
	c.mu.Lock()
	inside := c.threads[id] != nil
	c.mu.Unlock()
	runtime.UnlockOSThread()

	c.shutDown(ErrClosed)
	if inside {
		return nil
	}
	<-c.closed
	return c.closeErr
}

// fail closes a connection whose device cannot be used any more.
func (c *Conn) fail(cause error) error {
	c.shutDown(fmt.Errorf("%w: %w", ErrClosed, cause))
	return c.Err()
}

func (c *Conn) shutDown(reason error) {
	c.cancel(reason)
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.closing {
		return
	}
	c.closing = true
	if c.flushTimer != nil {
		c.flushTimer.Stop()
	}
	go func() {
		interruptUntil(c.interruptAll)
		c.closeErr = c.device.Close()
		c.nodes.init()
		c.proxies.forgetWatches()
		close(c.closed)
	}()
}

// interruptAll wakes every waiting thread, and reports whether all have left.
func (c *Conn) interruptAll() (done bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, t := range c.threads {
		if t.waiting.Load() {
			c.device.Interrupt(t.id)
		}
	}
	return len(c.threads) == 0
}

// interruptUntil repeats an attempt, because a signal that arrives just before
// the ioctl that it was meant for is lost.
func interruptUntil(attempt func() (done bool)) {
	for pause := 100 * time.Microsecond; !attempt(); pause = min(2*pause, 20*time.Millisecond) {
		time.Sleep(pause)
	}
}
