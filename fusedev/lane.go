package fusedev

import (
	"slices"
	"sync/atomic"

	"golang.org/x/sys/unix"
)

const (
	laneCount = 16
	// laneSlack is how many more parked requests than another a lane in use may have.
	laneSlack = 256
)

// A lane is one descriptor of the connection. A request can be read from any,
// and must be answered on the same.
//
// Linux finds the request for an answer by walking one of the descriptor's 256
// lists. Spreading the parked requests over several keeps those lists short.
type lane struct {
	fd     int
	parked atomic.Int32
}

// A ticket is what it takes to answer a request.
type ticket struct {
	lane   *lane
	unique uint64
}

// openLanes makes do with fewer if it must, since they are only for speed.
func openLanes(original int) []*lane {
	const ioctlClone = 0x8004e500
	lanes := []*lane{{fd: original}}
	for len(lanes) < laneCount {
		fd, err := unix.Open(fuseDevice, unix.O_RDWR|unix.O_CLOEXEC|unix.O_NONBLOCK, 0)
		if err != nil {
			break
		}
		if unix.IoctlSetPointerInt(fd, ioctlClone, original) != nil {
			unix.Close(fd)
			break
		}
		lanes = append(lanes, &lane{fd: fd})
	}
	return lanes
}

func (c *conn) leaveCrowdedLane() {
	emptiest := slices.MinFunc(c.lanes, func(a, b *lane) int { return int(a.parked.Load() - b.parked.Load()) })
	if c.inUse.Load().parked.Load() > emptiest.parked.Load()+laneSlack {
		c.inUse.Store(emptiest)
	}
}
