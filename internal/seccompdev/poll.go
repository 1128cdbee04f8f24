package seccompdev

import (
	"encoding/binary"
	"slices"

	"golang.org/x/sys/unix"

	"github.com/binderfuse/binderfuse/internal/remote"
	"github.com/binderfuse/binderfuse/internal/seccomp"
)

var le = binary.LittleEndian

// maxPolled bounds how much of a poll's array, or a select's set, we look through.
const maxPolled = 1 << 16

// poll tells the driver who polls, brings the pipes up to date, and leaves the waiting to the kernel.
func (s *Server) poll(call seccomp.Call) {
	for _, fd := range polledFDs(call) {
		d, found := s.findDevice(call.TID, fd)
		if !found {
			continue
		}
		if d.beginPoll(call, kindOfPoll(call)) != nil {
			call.Answer(unix.ENOMEM) // Else it could sleep for ever.
			return
		}
	}
	call.Continue()
}

// polledFDs returns the descriptors that a call polls for reading.
func polledFDs(call seccomp.Call) (fds []int) {
	const pollFDSize = 8
	count := min(int(uint32(call.Args[1])), maxPolled)
	if call.Op == seccomp.Select {
		for i, bits := range load(call, call.Args[0], (count+7)/8) {
			for bit := 0; bits>>bit != 0; bit++ {
				if bits>>bit&1 != 0 {
					fds = append(fds, 8*i+bit)
				}
			}
		}
		return fds
	}
	for entry := range slices.Chunk(load(call, call.Args[0], count*pollFDSize), pollFDSize) {
		if len(entry) == pollFDSize {
			fds = append(fds, int(int32(le.Uint32(entry))))
		}
	}
	return fds
}

// load returns as much of a thread's memory as can be read.
func load(call seccomp.Call, addr uint64, size int) []byte {
	if addr == 0 || size == 0 {
		return nil
	}
	data := make([]byte, size)
	return data[:remote.Read(call.TID, addr, [][]byte{data})]
}

func kindOfPoll(call seccomp.Call) pollKind {
	var waits bool
	if call.Op == seccomp.Poll {
		waits = call.Args.Int(2) != 0
	} else {
		timeout := load(call, call.Args[2], int(call.Args[3]))
		waits = len(timeout) == 0 || slices.Max(timeout) != 0
	}
	if waits {
		return pollWait
	}
	return pollOnce
}

func (d descriptor) beginPoll(call seccomp.Call, kind pollKind) error {
	if err := d.swapInPipe(call); err != nil {
		return err
	}
	d.notePoller(call.TID, kind)
	_, err := d.Open.Poll(call.TID) // The answer goes to the pipe.
	return err
}

func (d descriptor) epollCtl(call seccomp.Call) {
	var err error
	if call.Args.Int(1) == unix.EPOLL_CTL_DEL {
		err = d.swapInPipe(call)
	} else {
		err = d.beginPoll(call, pollEpoll)
	}
	if err != nil {
		call.Fail(err)
		return
	}
	call.Continue()
}
