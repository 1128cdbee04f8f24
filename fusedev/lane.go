package fusedev

import (
	"slices"
	"sync"
	"sync/atomic"

	"golang.org/x/sys/unix"
)

const (
	// laneLoad is how many parked requests make a lane too slow to read from.
	laneLoad = 512
	maxLanes = 64
)

// A lane is one descriptor of the connection. Each request can be read from
// any, and must be answered on the same.
//
// Linux finds the request for an answer by walking one of the descriptor's 256
// lists. So once many are parked there, we read from a clone that has few.
type lane struct {
	fd     int
	parked atomic.Int32
}

// A ticket is what it takes to answer a request.
type ticket struct {
	lane   *lane
	unique uint64
}

type lanes struct {
	current atomic.Pointer[lane]

	mu  sync.Mutex
	all []*lane
}

func (l *lanes) add(fd int) {
	l.all = append(l.all, &lane{fd: fd})
	l.current.Store(l.all[len(l.all)-1])
}

func (l *lanes) list() []*lane {
	l.mu.Lock()
	defer l.mu.Unlock()
	return slices.Clone(l.all)
}

// leaveCrowdedLane is only for speed, so it may fail.
func (c *conn) leaveCrowdedLane() {
	l := &c.lanes
	if l.current.Load().parked.Load() < laneLoad || !c.acquire() {
		return
	}
	defer c.release()
	l.mu.Lock()
	defer l.mu.Unlock()
	emptiest := slices.MinFunc(l.all, func(a, b *lane) int { return int(a.parked.Load() - b.parked.Load()) })
	l.current.Store(emptiest)
	if emptiest.parked.Load() >= laneLoad/2 && len(l.all) < maxLanes {
		if fd, err := cloneFUSE(c.fd); err == nil {
			l.add(fd)
		}
	}
}

func cloneFUSE(original int) (int, error) {
	const ioctlClone = 0x8004e500
	fd, err := unix.Open(fuseDevice, unix.O_RDWR|unix.O_CLOEXEC|unix.O_NONBLOCK, 0)
	if err != nil {
		return 0, err
	}
	if err := unix.IoctlSetPointerInt(fd, ioctlClone, original); err != nil {
		unix.Close(fd)
		return 0, err
	}
	return fd, nil
}
