package fusedev

import (
	"encoding/binary"

	"github.com/hanwen/go-fuse/v2/fuse"
)

var le = binary.LittleEndian

// The requests that go-fuse's server cannot handle as we need. All others go to it.
const (
	opInterrupt = 36
	opIoctl     = 39
	opPoll      = 40
)

var (
	// maxTransfer covers the largest argument that an ioctl number can describe,
	// and a page, which is the least that the kernel reads or lists at a time.
	maxTransfer = max(16<<10, pageSize)
	// messageSize has room for the largest request or answer.
	messageSize = maxTransfer + 4<<10
)

// pollIn is struct fuse_poll_in, which go-fuse does not export.
type pollIn struct {
	fuse.InHeader
	fileHandle uint64
	pollHandle uint64 // the name by which to wake the file's pollers
}

// A message is one request from the kernel.
type message struct {
	bytes []byte
	lane  *lane
}

func (m message) header() fuse.InHeader { return decode[fuse.InHeader](m.bytes) }
func (m message) ticket() ticket        { return ticket{m.lane, m.header().Unique} }

// appendHeader starts a message to the kernel with a body of the given size.
// A notification has unique 0, and its kind as the status.
func appendHeader(b []byte, unique uint64, status int32, bodySize int) []byte {
	header := fuse.OutHeader{Length: uint32(outHeaderSize + bodySize), Status: status, Unique: unique}
	return append(b, encode(&header)...)
}
