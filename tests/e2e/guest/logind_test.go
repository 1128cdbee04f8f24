package guest

import (
	"bufio"
	"context"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"syscall"
	"testing"

	"github.com/godbus/dbus/v5"
	"golang.org/x/sys/unix"

	"github.com/binderfuse/binderfuse/internal/testenv"
)

const (
	busVariable = "DBUS_SYSTEM_BUS_ADDRESS"
	logindName  = "org.freedesktop.login1"
	logindPath  = "/org/freedesktop/login1"
	logindAPI   = "org.freedesktop.login1.Manager"
)

// startBus starts a bus of the test's own, which the processes that it then starts take for the system's.
func startBus(t *testing.T) {
	requireTool(t, "dbus-daemon")
	address := "unix:path=" + filepath.Join(shortTempDir(t), "bus")
	bus := exec.CommandContext(t.Context(), "dbus-daemon", "--config-file=testdata/bus.conf", "--print-address", "--address="+address)
	bus.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	output, err := bus.StdoutPipe()
	must(t, err)
	must(t, bus.Start())
	t.Cleanup(func() { _ = bus.Wait() })
	_, err = bufio.NewReader(output).ReadString('\n')
	must(t, err)
	t.Setenv(busVariable, address)
}

// shortTempDir is a directory that every user may enter, and whose name fits in a socket's address.
func shortTempDir(t *testing.T) string {
	dir, err := os.MkdirTemp("", "guest-")
	must(t, err)
	t.Cleanup(func() { os.RemoveAll(dir) })
	must(t, os.Chmod(dir, 0o755))
	return dir
}

// connectBus connects to the bus of startBus, and to no other.
func connectBus(t *testing.T) *dbus.Conn {
	bus, err := dbus.Connect(os.Getenv(busVariable))
	must(t, err)
	t.Cleanup(func() { bus.Close() })
	return bus
}

// A fakeLogind hands out delay locks. Another process of the test drives it, over the bus.
type fakeLogind struct {
	bus *dbus.Conn
	// locks has the reading end of a pipe for each. It is released when the other end is closed.
	locks chan *os.File
}

func startLogind(t *testing.T) {
	startBus(t)
	l := fakeLogind{bus: connectBus(t), locks: make(chan *os.File, 16)}
	must(t, l.bus.Export(l, logindPath, logindAPI))
	_, err := l.bus.RequestName(logindName, 0)
	must(t, err)
}

// Inhibit sends its answer itself, so that it can close its copy of the lock afterwards.
func (l fakeLogind) Inhibit(call dbus.Message, what, _, _, mode string) *dbus.Error {
	reader, writer, err := os.Pipe()
	if err != nil || what != "sleep" || mode != "delay" {
		return &dbus.ErrMsgInvalidArg
	}
	defer writer.Close()
	lock := dbus.UnixFD(writer.Fd())
	l.bus.Send(&dbus.Message{Type: dbus.TypeMethodReply, Body: []any{lock}, Headers: map[dbus.HeaderField]dbus.Variant{
		dbus.FieldDestination: call.Headers[dbus.FieldSender],
		dbus.FieldReplySerial: dbus.MakeVariant(call.Serial()),
		dbus.FieldSignature:   dbus.MakeVariant(dbus.SignatureOf(lock)),
	}}, nil)
	l.locks <- reader
	return nil
}

// Suspend waits for a lock, announces sleep, and returns when the lock has been released.
func (l fakeLogind) Suspend() *dbus.Error {
	lock := <-l.locks
	for isReleased(lock) { // Its daemon has ended.
		lock.Close()
		lock = <-l.locks
	}
	defer lock.Close()
	if err := l.announce(true); err != nil {
		return err
	}
	_, _ = io.Copy(io.Discard, lock)
	return nil
}

func isReleased(lock *os.File) bool {
	ready, _ := unix.Poll([]unix.PollFd{{Fd: int32(lock.Fd())}}, 0)
	return ready > 0
}

// Wake announces that the machine has woken.
func (l fakeLogind) Wake() *dbus.Error { return l.announce(false) }

func (l fakeLogind) announce(sleeping bool) *dbus.Error {
	if err := l.bus.Emit(logindPath, logindAPI+".PrepareForSleep", sleeping); err != nil {
		return dbus.MakeFailedError(err)
	}
	return nil
}

// tellLogind calls Suspend or Wake.
func tellLogind(t *testing.T, bus *dbus.Conn, method string) {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), testenv.Patience)
	defer cancel()
	must(t, bus.Object(logindName, logindPath).CallWithContext(ctx, logindAPI+"."+method, 0).Err)
}
