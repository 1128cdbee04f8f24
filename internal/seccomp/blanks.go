package seccomp

import (
	"os"
	"slices"
	"sync"

	"golang.org/x/sys/unix"

	"github.com/binderfuse/binderfuse/internal/remote"
)

// blankFlags are open flags that make no sense together, so that a blank can be
// told from a /dev/null that the client has since opened at the same number.
const blankFlags = unix.O_RDONLY | unix.O_APPEND | unix.O_SYNC

// blanks are the numbers at which we have put /dev/null, which is as near as a
// listener can come to closing a descriptor. The next files to arrive take them.
type blanks struct {
	mu  sync.Mutex
	fds []int // sorted
}

// blank lets go of the files behind a thread's descriptors.
func (b *blanks) blank(c Call, fds []int) error {
	null, err := unix.Open(os.DevNull, blankFlags|unix.O_CLOEXEC, 0)
	if err != nil {
		return err
	}
	defer unix.Close(null)
	for _, fd := range fds {
		if _, err := remote.FDFlags(c.TID, fd); err != nil {
			continue // The client has closed it.
		}
		if err := c.ReplaceFD(fd, null, unix.O_CLOEXEC); err != nil {
			return err
		}
		b.add(fd)
	}
	return nil
}

func (b *blanks) add(fd int) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if at, present := slices.BinarySearch(b.fds, fd); !present {
		b.fds = slices.Insert(b.fds, at, fd)
	}
}

func (b *blanks) takeLowest() (fd int, found bool) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if len(b.fds) == 0 {
		return 0, false
	}
	fd, b.fds = b.fds[0], b.fds[1:]
	return fd, true
}

// install gives the thread a copy of our descriptor, in place of a blank if it has one.
func (b *blanks) install(c Call, own int) (int, error) {
	for {
		fd, found := b.takeLowest()
		if !found {
			return c.AddFD(own, unix.O_CLOEXEC)
		}
		if isBlank(c.TID, fd) {
			return fd, c.ReplaceFD(fd, own, unix.O_CLOEXEC)
		}
	}
}

func isBlank(tid, fd int) bool {
	flags, err := remote.FDFlags(tid, fd)
	return err == nil && flags&(unix.O_ACCMODE|blankFlags) == blankFlags
}
