// Package logd owns Android's log: the socket to which liblog writes, and the
// form in which logcat prints.
package logd

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"os"
	"strings"
	"time"

	"golang.org/x/sys/unix"

	"github.com/binderfuse/binderfuse/internal/inspect/trace"
)

// SocketPath is where liblog sends its messages.
const SocketPath = "/dev/socket/logdw"

// The layout of a datagram. After the header come the tag and the text, each ended by a NUL.
const (
	atBuffer      = 0
	atThread      = 1
	atSeconds     = 3
	atNanoseconds = 7
	atPriority    = 11
	headerSize    = 12
	maxSize       = atPriority + 4068
)

// The buffers that hold binary events.
const eventsBuffer, statsBuffer, securityBuffer = 2, 5, 6

// A Server reads the log socket.
type Server struct {
	socket int
	done   chan struct{}
}

// Listen takes messages from every user at path, and gives each to handle,
// which must not block.
func Listen(path string, handle func(trace.LogLine)) (*Server, error) {
	// A blocking read wakes sooner than Go's poller, and the queue may hold only ten messages.
	socket, err := unix.Socket(unix.AF_UNIX, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return nil, os.NewSyscallError("socket", err)
	}
	err = errors.Join(unix.SetsockoptInt(socket, unix.SOL_SOCKET, unix.SO_PASSCRED, 1),
		unix.Bind(socket, &unix.SockaddrUnix{Name: path}), unix.Chmod(path, 0o222))
	if err != nil {
		unix.Close(socket)
		return nil, fmt.Errorf("listening at %s: %w", path, err)
	}
	s := &Server{socket, make(chan struct{})}
	go s.read(handle)
	return s, nil
}

// Close returns once all that was sent has been handled.
func (s *Server) Close() {
	_ = unix.Shutdown(s.socket, unix.SHUT_RD) // The socket is ours, and open.
	<-s.done
	unix.Close(s.socket)
}

func (s *Server) read(handle func(trace.LogLine)) {
	defer close(s.done)
	// There is room only for the credentials, so Linux discards any descriptors.
	data, control := make([]byte, maxSize), make([]byte, unix.CmsgSpace(unix.SizeofUcred))
	for {
		size, controlSize, _, _, err := unix.Recvmsg(s.socket, data, control, 0)
		if errors.Is(err, unix.EINTR) {
			continue
		}
		if err != nil || controlSize == 0 { // Even an empty message has a sender.
			return
		}
		if line, ok := parse(data[:size]); ok {
			line.PID = sender(control[:controlSize])
			line.TID = widenThreadID(line.TID, line.PID)
			handle(line)
		}
	}
}

func sender(control []byte) int {
	if messages, _ := unix.ParseSocketControlMessage(control); len(messages) > 0 {
		if credentials, err := unix.ParseUnixCredentials(&messages[0]); err == nil {
			return int(credentials.Pid)
		}
	}
	return 0
}

// widenThreadID restores the bits that a message has no room for: it returns the
// first id from the process's own on that ends in the given 16.
func widenThreadID(low, pid int) int {
	if pid <= 0xffff {
		return low
	}
	return pid + int(uint16(low-pid))
}

func parse(data []byte) (line trace.LogLine, ok bool) {
	if len(data) < headerSize || data[atBuffer] == eventsBuffer || data[atBuffer] == statsBuffer || data[atBuffer] == securityBuffer {
		return line, false
	}
	order := binary.LittleEndian
	tag, text, _ := bytes.Cut(data[headerSize:], []byte{0})
	text, _, _ = bytes.Cut(text, []byte{0})
	return trace.LogLine{
		Time:     time.Unix(int64(order.Uint32(data[atSeconds:])), int64(order.Uint32(data[atNanoseconds:]))),
		TID:      int(order.Uint16(data[atThread:])),
		Priority: min(max(trace.Priority(data[atPriority]), trace.Verbose), trace.Fatal),
		Tag:      string(tag),
		Text:     strings.TrimRight(string(text), "\n"),
	}, true
}
