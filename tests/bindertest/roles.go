package bindertest

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"os/signal"
	"runtime"
	"syscall"
	"time"

	"go.uber.org/zap"
	"go.uber.org/zap/zapcore"

	"github.com/binderfuse/binderfuse/fusedev"
	"github.com/binderfuse/binderfuse/internal/inspect"
	"github.com/binderfuse/binderfuse/internal/logging"
	"github.com/binderfuse/binderfuse/internal/sandbox"
	"github.com/binderfuse/binderfuse/kernelmodel"
	"github.com/binderfuse/binderfuse/libbinder"
	"github.com/binderfuse/binderfuse/servicemanager"
)

// The test binary is run again for each of these roles, because a process that
// serves a device must never open it, and users have no other binary of ours.
const (
	envRole = "BINDERTEST_ROLE"

	roleTests       = "tests"        // in namespaces
	roleServedTests = "served-tests" // under a supervisor; see supervisor.go
	roleKeeper      = "keeper"       // between those two
	roleDaemon      = "daemon"
	roleManager     = "manager"
	roleJoin        = "join"
	roleFunc        = "func"

	readyLine = "bindertest: ready"
)

func play(role string, args []string) error {
	if role == roleKeeper {
		return runKeeper()
	}
	if role != roleJoin { // which runs this binary again in turn
		os.Unsetenv(envRole)
	}
	if len(args) == 0 {
		return fmt.Errorf("bindertest: %s is set by mistake", envRole)
	}
	if role == roleFunc {
		return runFunc(args[0], args[1:])
	}
	var c config
	if err := json.Unmarshal([]byte(args[0]), &c); err != nil {
		return err
	}
	switch role {
	case roleDaemon:
		return runDaemon(c)
	case roleManager:
		return runManager(c)
	}
	return runJoined(c, args[1:])
}

// program returns the test binary in a role.
func (c config) program(role string) Program {
	encoded, _ := json.Marshal(c) // It holds nothing that can fail.
	return Program{name: role, role: role, args: []string{string(encoded)}}
}

func runDaemon(c config) error {
	ctx, stop := signal.NotifyContext(context.Background(), syscall.SIGTERM)
	defer stop()
	if supervised() {
		return borrowDevices(ctx, c)
	}
	log, address := logging.New(os.Stderr, zapcore.InfoLevel), inspect.NewAddress()
	server, err := fusedev.Mount(c.Dir, fusedev.Options{Logger: log, Attributes: address.Attributes()})
	if err != nil {
		return err
	}
	err = c.inspectUntil(ctx, server.Driver(), address, log, os.Stdout)
	return errors.Join(err, server.Close())
}

// inspectUntil serves traces and faults, and says on out that the device is ready.
func (c config) inspectUntil(ctx context.Context, driver *kernelmodel.Driver, address inspect.Address, log *zap.Logger, out io.Writer) error {
	inspector := inspect.New(driver, inspect.Options{API: c.API, Spare: c.TestPID, Logger: log})
	inspector.ReportStalls(out, nil)
	listener, err := inspector.Listen(address)
	if err != nil {
		return err
	}
	fmt.Fprintln(out, readyLine)
	<-ctx.Done()
	return listener.Close()
}

func runManager(c config) error {
	settings, err := c.manager()
	if err != nil {
		return err
	}
	settings.Logger = logging.New(os.Stderr, zapcore.InfoLevel)
	conn, err := libbinder.Open(libbinder.Options{MaxThreads: 1})
	if err != nil {
		return err
	}
	// On a shared device, Linux lets go of the last test's manager a moment after its death.
	for start := time.Now(); ; time.Sleep(5 * time.Millisecond) {
		if _, err = servicemanager.Start(conn, settings); !errors.Is(err, syscall.EBUSY) || time.Since(start) > patience/4 {
			break
		}
	}
	if err != nil {
		return err
	}
	fmt.Println(readyLine)
	return conn.Serve(context.Background())
}

// runJoined runs a command that finds the mount as /dev/binder. The command is
// a descendant rather than a child, so it first writes its pid to descriptor 3.
func runJoined(c config, command []string) error {
	runtime.LockOSThread()
	devices := sandbox.Devices{Join: c.Dir}
	if supervised() {
		devices = sandbox.Devices{Inherit: true} // The supervisor goes by envStandardDir.
	}
	status, err := sandbox.Run(sandbox.Config{
		Devices: devices,
		Env:     []string{envRole},
		Command: append([]string{"/bin/sh", "-c", `echo $$ >&3 && exec "$@" 3>&-`, "sh"}, command...),
	})
	if err == nil {
		status.Exit()
	}
	return err
}
