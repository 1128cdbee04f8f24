package bindertest

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"os/exec"

	"go.uber.org/zap/zapcore"

	"github.com/binderfuse/binderfuse/internal/inspect"
	"github.com/binderfuse/binderfuse/internal/logging"
	"github.com/binderfuse/binderfuse/internal/remote"
	"github.com/binderfuse/binderfuse/internal/seccompdev"
)

// A process can be under only one seccomp listener. So where there is no FUSE,
// the process that `go test` started stays as a supervisor, and serves every
// test's device. Each test's daemon then only borrows one, and relays its log.

const (
	// envSupervisor holds the address of the supervisor's socket.
	envSupervisor = "BINDERTEST_SUPERVISOR"
	// envStandardDir names the device directory that a program finds as /dev/binderfs.
	envStandardDir = "BINDERTEST_DIR"
)

func supervised() bool { return os.Getenv(envSupervisor) != "" }

// supervise runs the tests under the filter, and returns only if it cannot.
func supervise() error {
	if err := seccompdev.Check(); err != nil {
		return err
	}
	server, err := seccompdev.New(seccompdev.Options{
		StandardDirOf: func(tid int) string { return remote.InheritedVariable(tid, envStandardDir) },
		Logger:        logging.New(os.Stderr, zapcore.WarnLevel),
	})
	if err != nil {
		return err
	}
	address := string(inspect.NewAddress())
	listener, err := net.ListenUnix("unix", &net.UnixAddr{Name: address})
	if err != nil {
		return err
	}
	defer listener.Close()
	go lendDevices(server, listener)
	var startErr error
	err = server.Start(func() {
		startErr = rerun(roleKeeper, func(keeper *exec.Cmd) error {
			keeper.Env = append(keeper.Env, envSupervisor+"="+address)
			return keeper.Start()
		})
	})
	return errors.Join(err, startErr)
}

// runKeeper stands between the supervisor and the tests, since waiting for a
// child would disturb the supervisor's use of ptrace on it.
func runKeeper() error {
	remote.NameSelf()
	return rerun(roleServedTests, (*exec.Cmd).Start)
}

func lendDevices(server *seccompdev.Server, listener *net.UnixListener) {
	for {
		conn, err := listener.AcceptUnix()
		if err != nil {
			listener.Close() // Those who come later must not wait.
			return
		}
		go func() {
			defer conn.Close()
			if err := lend(server, conn); err != nil {
				fmt.Fprintln(conn, err)
			}
		}()
	}
}

// lend reads a config, and serves its devices until the borrower stops writing.
func lend(server *seccompdev.Server, conn *net.UnixConn) error {
	if !inspect.IsOwner(conn) {
		return errors.New("only the tests' own user may have a device")
	}
	var c config
	if err := json.NewDecoder(conn).Decode(&c); err != nil {
		return err
	}
	log, address := logging.New(conn, zapcore.InfoLevel), inspect.NewAddress()
	tree, err := server.Add(c.Dir, seccompdev.TreeOptions{Attributes: address.Attributes(), Listings: c.Dir, Logger: log})
	if err != nil {
		return err
	}
	defer tree.Close()
	ctx, returned := context.WithCancel(context.Background())
	defer returned()
	go func() {
		_, _ = io.Copy(io.Discard, conn) // Any end will do.
		returned()
	}()
	return c.inspectUntil(ctx, tree.Driver(), address, log, conn)
}

// borrowDevices has the supervisor serve the devices until ctx ends.
func borrowDevices(ctx context.Context, c config) error {
	conn, err := net.DialUnix("unix", nil, &net.UnixAddr{Name: os.Getenv(envSupervisor)})
	if err != nil {
		return err
	}
	defer conn.Close()
	if err := json.NewEncoder(conn).Encode(c); err != nil {
		return err
	}
	context.AfterFunc(ctx, func() { _ = conn.CloseWrite() }) // The supervisor may be gone.
	_, err = io.Copy(os.Stdout, conn)
	return err
}
