package seccomp

import (
	"errors"
	"math"
	"sync"

	"golang.org/x/sys/unix"

	"github.com/binderfuse/binderfuse/internal/remote"
	"github.com/binderfuse/binderfuse/kernelmodel/uapi"
)

// ErrNotCaught reports that a thread is not under the courier's filter.
var ErrNotCaught = errors.New("the thread's ioctl was not caught")

// A Courier gives descriptors to a held thread, by having it make one ioctl that
// our filter catches. That takes far fewer stops than a socket does, and works
// for every kind of file. The zero value is ready to use.
type Courier struct {
	deliveries sync.Map // by thread id
}

type delivery struct {
	own  []int
	fds  []int
	done chan error
}

// noFD marks the courier's ioctl, and makes it harmless if nothing catches it.
const noFD = math.MaxUint32

// InstallFDs is [remote.Tracee.InstallFDs], for a thread that has no filter of its own.
func (c *Courier) InstallFDs(tracee *remote.Tracee, tid int, own []int) ([]int, error) {
	d := &delivery{own: own, done: make(chan error, 1)}
	c.deliveries.Store(tid, d)
	tracee.FilteredIoctl(noFD, uint64(uapi.IoctlVersion))
	if _, waiting := c.deliveries.LoadAndDelete(tid); waiting {
		return nil, ErrNotCaught
	}
	if err := <-d.done; err != nil {
		tracee.CloseFDs(d.fds)
		return nil, err
	}
	return d.fds, nil
}

// Serve answers a caught call if that is the courier's, and reports whether it was.
func (c *Courier) Serve(call Call) bool {
	if uint32(call.Args[0]) != noFD {
		return false
	}
	waiting, found := c.deliveries.LoadAndDelete(call.TID)
	if !found {
		return false
	}
	d := waiting.(*delivery)
	d.done <- d.install(call)
	call.Answer(0)
	return true
}

func (d *delivery) install(call Call) error {
	for _, own := range d.own {
		fd, err := call.AddFD(own, unix.O_CLOEXEC)
		if err != nil {
			return err
		}
		d.fds = append(d.fds, fd)
	}
	return nil
}
