package libbinder

import (
	"errors"
	"fmt"
	"os"

	"golang.org/x/sys/unix"

	"github.com/binderfuse/binderfuse/kernelmodel/uapi"
)

// DefaultDevice is the device opened when $BINDER_DEVICE is not set.
const DefaultDevice = "/dev/binder"

// ThreadID identifies a thread to a [Device].
//
// It is exported only for binderfuse's own packages.
type ThreadID int

// Device is one open of a binder driver. Programs need not meet it: it lets
// tests put a driver of their own under [OpenDevice].
//
// It is exported only for binderfuse's own packages.
type Device interface {
	// Ioctl issues a request for the calling OS thread. arg is never empty.
	// Addresses within it are this process's. Failures are [syscall.Errno]s.
	Ioctl(request uapi.Ioctl, arg []byte) error
	// Map maps the receive buffer, once. The memory must stay readable while
	// the Device is reachable, even after Close.
	Map(size int) ([]byte, error)
	// Thread identifies the OS thread, to which the calling goroutine is locked.
	Thread() ThreadID
	// Interrupt makes an Ioctl that blocks on that thread fail with EINTR. If
	// none blocks just now, it may do nothing.
	Interrupt(ThreadID)
	// Close ends the open. No Ioctl is in progress, and none follows.
	Close() error
}

// fileDevice is a device file. It is a bare descriptor because an [os.File]
// would poll it, which means something to the driver.
type fileDevice struct {
	fd      int
	mapping []byte
}

func openFile(options Options) (*fileDevice, error) {
	path, otherRemedy := options.DevicePath(), ""
	if options.Path == "" {
		otherRemedy = ", or set " + EnvDevice
	}
	for {
		fd, err := unix.Open(path, unix.O_RDWR|unix.O_CLOEXEC, 0)
		switch {
		case err == nil:
			return &fileDevice{fd: fd}, nil
		case errors.Is(err, unix.ENOENT):
			return nil, fmt.Errorf("%w (start the program with `binderfuse run --`%s)",
				&os.PathError{Op: "open", Path: path, Err: err}, otherRemedy)
		case !errors.Is(err, unix.EINTR):
			return nil, &os.PathError{Op: "open", Path: path, Err: err}
		}
	}
}

func (d *fileDevice) Thread() ThreadID { return ThreadID(unix.Gettid()) }

// Interrupt uses the signal that Go's runtime sends itself, and so expects.
func (d *fileDevice) Interrupt(id ThreadID) { _ = unix.Tgkill(os.Getpid(), int(id), unix.SIGURG) }

func (d *fileDevice) Close() (err error) {
	if d.mapping != nil {
		err = d.retireMapping()
	}
	return errors.Join(err, unix.Close(d.fd))
}

// deviceWatch is an epoll instance that holds a device. The driver answers for
// the thread that asks, so only the thread that made it may use it. It is not
// poll, which asks a FUSE daemon again after a signal, when that may be frozen.
type deviceWatch int

func (d *fileDevice) watch() (deviceWatch, error) {
	epoll, err := unix.EpollCreate1(unix.EPOLL_CLOEXEC)
	if err != nil {
		return 0, err
	}
	if err := unix.EpollCtl(epoll, unix.EPOLL_CTL_ADD, d.fd, &unix.EpollEvent{Events: unix.EPOLLIN}); err != nil {
		unix.Close(epoll)
		return 0, err
	}
	return deviceWatch(epoll), nil
}

// ready reports whether to read: there is work, or a failure that a read will
// explain. If it is to wait, it does so until then, or until a signal.
func (w deviceWatch) ready(wait bool) bool {
	timeout := 0
	if wait {
		timeout = -1
	}
	n, err := unix.EpollWait(int(w), make([]unix.EpollEvent, 1), timeout)
	return n != 0 && (!wait || !errors.Is(err, unix.EINTR))
}

func (w deviceWatch) close() { unix.Close(int(w)) }
