package host

import (
	"sync"

	"golang.org/x/sys/unix"

	"github.com/binderfuse/binderfuse/internal/remote"
	"github.com/binderfuse/binderfuse/kernelmodel"
)

// A fileInFlight is a file that one client has sent and another has yet to receive.
type fileInFlight struct {
	gate gate // the sender's, since closing can stall

	mu sync.Mutex
	fd int // -1 once closed
	// shelved says that fd is a socket with the file waiting in it. A file of
	// our own mount is kept so, because having it open would deadlock our exit.
	shelved bool
}

// keep takes over our descriptor of a file that the call's thread has sent.
func (c *Call) keep(fd int) (kernelmodel.File, error) {
	g, ownMount := c.open.gate, c.open.host.ownMount
	if id, err := remote.IdentifyOwn(fd); err != nil || ownMount == 0 || id.Device != ownMount {
		return &fileInFlight{gate: g, fd: fd}, nil
	}
	c.request.ExpectDelay() // Closing it asks us to flush.
	defer unix.Close(fd)
	pair, err := unix.Socketpair(unix.AF_UNIX, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return nil, err
	}
	defer unix.Close(pair[0])
	if err := unix.Sendmsg(pair[0], nil, unix.UnixRights(fd), nil, 0); err != nil {
		unix.Close(pair[1])
		return nil, err
	}
	return &fileInFlight{gate: g, fd: pair[1], shelved: true}, nil
}

func (f *fileInFlight) Close() error {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.gate.user.enter()
	defer f.gate.user.leave()
	fd := f.fd
	f.fd = -1
	return unix.Close(fd)
}

// withFDs lends use a descriptor for each of the files.
func withFDs(files []kernelmodel.File, use func(fds []int) error) error {
	fds := make([]int, len(files))
	for i, file := range files {
		f := file.(*fileInFlight)
		f.mu.Lock()
		defer f.mu.Unlock()
		fds[i] = f.fd
		if f.fd < 0 {
			return unix.EBADF
		}
		if f.shelved {
			fd, err := remote.ReceiveFD(f.fd, unix.MSG_PEEK)
			if err != nil {
				return err
			}
			defer unix.Close(fd)
			fds[i] = fd
		}
	}
	return use(fds)
}
