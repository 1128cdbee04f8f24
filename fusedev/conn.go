package fusedev

import (
	"sync/atomic"

	"golang.org/x/sys/unix"
)

// A conn is our end of /dev/fuse. Its descriptors are closed by its last user,
// so that a late answer can never go to another file with the same number.
type conn struct {
	fd    int // the first lane's
	lanes []*lane
	inUse atomic.Pointer[lane]
	users atomic.Int64
}

func newConn(fd int) *conn {
	c := &conn{fd: fd, lanes: openLanes(fd)}
	c.inUse.Store(c.lanes[0])
	c.users.Store(1)
	return c
}

func (c *conn) acquire() bool {
	for {
		users := c.users.Load()
		if users == 0 || c.users.CompareAndSwap(users, users+1) {
			return users > 0
		}
	}
}

func (c *conn) release() {
	if c.users.Add(-1) == 0 {
		for _, l := range c.lanes {
			unix.Close(l.fd)
		}
	}
}

// send writes a message that cannot block. It fails only if the request or the
// connection has been aborted, and then nobody is left to tell.
func (c *conn) send(fd int, message []byte) {
	if c.acquire() {
		rawWrite(fd, message)
		c.release()
	}
}

// fail answers a request with an error.
func (c *conn) fail(t ticket, errno unix.Errno) {
	var message [outHeaderSize]byte
	c.send(t.lane.fd, appendHeader(message[:0], t.unique, -int32(errno), 0))
}

// answerIoctl reports errno as the ioctl's result, not as a failure of the
// request: only so does the argument go back to the client beside an error.
func (c *conn) answerIoctl(t ticket, errno unix.Errno, argument []byte) {
	var room [outHeaderSize + ioctlOutSize + inlineArgument]byte
	message := appendHeader(room[:0], t.unique, 0, ioctlOutSize+len(argument))
	message = le.AppendUint32(message, uint32(-int32(errno)))
	message = append(message, make([]byte, ioctlOutSize-4)...)
	c.send(t.lane.fd, append(message, argument...))
}

func (c *conn) answerPoll(t ticket, events uint32) {
	var room [outHeaderSize + 8]byte
	c.send(t.lane.fd, le.AppendUint64(appendHeader(room[:0], t.unique, 0, 8), uint64(events)))
}

func (c *conn) wakePollers(handle uint64) {
	var room [outHeaderSize + 8]byte
	c.send(c.fd, le.AppendUint64(appendHeader(room[:0], 0, notifyPoll, 8), handle))
}

// store puts data in a file's page cache. It waits for any READ of those pages.
func (c *conn) store(node uint64, offset int, data []byte) {
	const storeSize = 24
	var room [outHeaderSize + storeSize]byte
	header := appendHeader(room[:0], 0, notifyStore, storeSize+len(data))
	header = le.AppendUint64(header, node)
	header = le.AppendUint64(header, uint64(offset))
	header = le.AppendUint64(header, uint64(len(data)))
	if c.acquire() {
		writeBoth(c.fd, header, data)
		c.release()
	}
}
