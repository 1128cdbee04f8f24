package property

import (
	"bytes"
	"encoding/binary"
	"errors"
	"io"
	"net"
	"os"
	"strings"
	"time"
)

// SocketPath is where bionic sends a request to set a property.
const SocketPath = "/dev/socket/property_service"

// The first word of a request.
const (
	fixedRequest   = 1          // a name of 32 bytes and a value of 92, and no answer
	countedRequest = 0x00020001 // each after its length
	fixedNameSize  = 32
)

// patience is how long a client has for its request, as on Android.
const patience = 2 * time.Second

// A Service sets properties for clients.
type Service struct {
	Area *Area
	// Control carries out a request to init: the property ctl.ACTION. It reports success.
	Control func(action, target string) bool
}

// Listen serves every user at path, for as long as this process lives.
func (s Service) Listen(path string) error {
	listener, err := net.Listen("unix", path)
	if err != nil {
		return err
	}
	go func() {
		for {
			if conn, err := listener.Accept(); err == nil {
				go s.serve(conn)
			} else {
				time.Sleep(10 * time.Millisecond) // Slow clients hold all descriptors, but not for long.
			}
		}
	}()
	return os.Chmod(path, 0o666)
}

func (s Service) serve(conn net.Conn) {
	defer conn.Close()
	_ = conn.SetReadDeadline(time.Now().Add(patience)) // It fails only once closed.
	var command uint32
	var err error
	switch {
	case binary.Read(conn, binary.NativeEndian, &command) != nil:
		err = errNoCommand
	case command == fixedRequest:
		s.serveFixed(conn)
		return
	case command == countedRequest:
		err = s.serveCounted(conn)
	default:
		err = errUnknownCommand
	}
	refusal, _ := errors.AsType[Refusal](err)
	_ = binary.Write(conn, binary.NativeEndian, refusal) // The client may be gone.
}

func (s Service) serveFixed(request io.Reader) {
	var data [fixedNameSize + valueSize]byte
	if _, err := io.ReadFull(request, data[:]); err == nil {
		_ = s.set(fixedString(data[:fixedNameSize]), fixedString(data[fixedNameSize:])) // There is no way to answer.
	}
}

func fixedString(field []byte) string {
	text, _, _ := bytes.Cut(field[:len(field)-1], []byte{0})
	return string(text)
}

func (s Service) serveCounted(request io.Reader) error {
	var texts [2]string
	for i := range texts {
		var size uint32
		if binary.Read(request, binary.NativeEndian, &size) != nil || size > maxStringSize {
			return errNoData
		}
		text := make([]byte, size)
		if _, err := io.ReadFull(request, text); err != nil {
			return errNoData
		}
		texts[i] = string(text)
	}
	return s.set(texts[0], texts[1])
}

func (s Service) set(name, value string) error {
	action, isControl := strings.CutPrefix(name, "ctl.")
	if !isControl {
		return s.Area.Set(name, value)
	}
	if !s.Control(action, value) {
		return ErrControl
	}
	return nil
}
