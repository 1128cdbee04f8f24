package fusedev

import "encoding/binary"

var le = binary.LittleEndian

// The requests that go-fuse's server cannot handle as we need, and their
// layouts. All others go to it.
const (
	opInterrupt = 36
	opIoctl     = 39
	opPoll      = 40

	notifyPoll  = 1
	notifyStore = 4

	inHeaderSize  = 40
	outHeaderSize = 16
	ioctlInSize   = 32
	ioctlOutSize  = 16

	// maxTransfer covers the largest argument that an ioctl number can describe.
	maxTransfer = 16 << 10
	// messageSize has room for the largest request or answer.
	messageSize = maxTransfer + 4<<10
)

// A request is one message from the kernel.
type request struct {
	bytes []byte
	lane  *lane
}

func (r request) opcode() uint32 { return le.Uint32(r.bytes[4:]) }
func (r request) ticket() ticket { return ticket{r.lane, le.Uint64(r.bytes[8:])} }
func (r request) fsuid() uint32  { return le.Uint32(r.bytes[24:]) }
func (r request) tid() int       { return int(le.Uint32(r.bytes[32:])) }
func (r request) body() []byte   { return r.bytes[inHeaderSize:] }

// fileHandle is the first field of both IOCTL and POLL.
func (r request) fileHandle() uint64 { return le.Uint64(r.body()) }

// interrupted is the request that an INTERRUPT is about.
func (r request) interrupted() uint64 { return le.Uint64(r.body()) }

// pollHandle is the name by which to wake the file's pollers.
func (r request) pollHandle() uint64 { return le.Uint64(r.body()[8:]) }

func (r request) ioctlNumber() uint32   { return le.Uint32(r.body()[12:]) }
func (r request) ioctlPointer() uint64  { return le.Uint64(r.body()[16:]) }
func (r request) ioctlOutputSize() int  { return int(le.Uint32(r.body()[28:])) }
func (r request) ioctlArgument() []byte { return r.body()[ioctlInSize:] }

// appendHeader starts a message to the kernel with a body of the given size.
// A notification has unique 0, and its kind as the status.
func appendHeader(b []byte, unique uint64, status int32, bodySize int) []byte {
	b = le.AppendUint32(b, uint32(outHeaderSize+bodySize))
	b = le.AppendUint32(b, uint32(status))
	return le.AppendUint64(b, unique)
}
