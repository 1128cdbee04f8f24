package fusedev

import (
	"errors"
	"os"
	"sync"

	"golang.org/x/sys/unix"

	"github.com/binderfuse/binderfuse/internal/remote"
	"github.com/binderfuse/binderfuse/kernelmodel"
)

// A heldFile is a file that one client has sent and another has yet to receive.
type heldFile struct {
	gate gate // the sender's, since closing can stall

	mu sync.Mutex
	fd int // -1 once closed
	// shelved says that fd is a socket with the file waiting in it. A file of
	// our own mount is kept so, because having it open would deadlock our exit.
	shelved bool
}

func (s *Server) hold(fd int, g gate) (*heldFile, error) {
	if id, err := remote.Identify(os.Getpid(), fd); err != nil || id.Device != s.mount.device {
		return &heldFile{gate: g, fd: fd}, nil
	}
	s.expectDelay() // Closing it asks us to flush.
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
	return &heldFile{gate: g, fd: pair[1], shelved: true}, nil
}

func (f *heldFile) Close() error {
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
		f := file.(*heldFile)
		f.mu.Lock()
		defer f.mu.Unlock()
		fds[i] = f.fd
		if f.fd < 0 {
			return unix.EBADF
		}
		if f.shelved {
			var err error
			if fds[i], err = receiveFD(f.fd, unix.MSG_PEEK); err != nil {
				return err
			}
			defer unix.Close(fds[i])
		}
	}
	return use(fds)
}

// receiveFD takes a descriptor that is waiting in a socket.
func receiveFD(socket, flags int) (int, error) {
	control := make([]byte, unix.CmsgSpace(4))
	_, size, _, _, err := unix.Recvmsg(socket, make([]byte, 1), control, flags|unix.MSG_DONTWAIT|unix.MSG_CMSG_CLOEXEC)
	if err != nil {
		return 0, err
	}
	if messages, _ := unix.ParseSocketControlMessage(control[:size]); len(messages) == 1 {
		if fds, _ := unix.ParseUnixRights(&messages[0]); len(fds) == 1 {
			return fds[0], nil
		}
	}
	return 0, errors.New("the socket held no descriptor")
}
