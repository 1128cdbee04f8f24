package fusedev

import (
	"sync/atomic"

	"github.com/hanwen/go-fuse/v2/fuse"
	"golang.org/x/sys/unix"

	"github.com/binderfuse/binderfuse/internal/host"
)

// A conn is our end of /dev/fuse.
type conn struct {
	*host.SharedFD // the first lane's; with its last user, all are closed
	lanes          []*lane
	inUse          atomic.Pointer[lane]
}

func newConn(fd int) *conn {
	c := &conn{lanes: openLanes(fd)}
	c.SharedFD = host.NewSharedFD(fd, func() {
		for _, l := range c.lanes {
			unix.Close(l.fd)
		}
	})
	c.inUse.Store(c.lanes[0])
	return c
}

// send writes a message that cannot block. It fails only if the request or the
// connection has been aborted, and then nobody is left to tell.
func (c *conn) send(fd int, message []byte) {
	if c.Acquire() {
		rawWrite(fd, message)
		c.Release()
	}
}

// fail answers a request with an error.
func (c *conn) fail(t ticket, errno unix.Errno) {
	var room [outHeaderSize]byte
	c.send(t.lane.fd, appendHeader(room[:0], t.unique, -int32(errno), 0))
}

// answerIoctl reports errno as the ioctl's result, not as a failure of the
// request: only so does the argument go back to the client beside an error.
func (c *conn) answerIoctl(t ticket, errno unix.Errno, argument []byte) {
	var room [outHeaderSize + ioctlOutSize + host.MaxArgument]byte
	answer := appendHeader(room[:0], t.unique, 0, ioctlOutSize+len(argument))
	answer = append(answer, encode(&fuse.IoctlOut{Result: -int32(errno)})...)
	c.send(t.lane.fd, append(answer, argument...))
}

func (c *conn) answerPoll(t ticket, events uint32) {
	var room [outHeaderSize + 8]byte
	c.send(t.lane.fd, le.AppendUint64(appendHeader(room[:0], t.unique, 0, 8), uint64(events)))
}

func (c *conn) wakePollers(handle uint64) {
	var room [outHeaderSize + 8]byte
	c.send(c.FD, le.AppendUint64(appendHeader(room[:0], 0, -fuse.NOTIFY_POLL, 8), handle))
}

// store puts data in a file's page cache. It waits for any READ of those pages.
func (c *conn) store(node uint64, offset int, data []byte) {
	var room [outHeaderSize + storeSize]byte
	header := appendHeader(room[:0], 0, -fuse.NOTIFY_STORE_CACHE, storeSize+len(data))
	header = append(header, encode(&fuse.NotifyStoreOut{Nodeid: node, Offset: uint64(offset), Size: uint32(len(data))})...)
	if c.Acquire() {
		writeBoth(c.FD, header, data)
		c.Release()
	}
}
