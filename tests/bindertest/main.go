package bindertest

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"runtime"
	"syscall"
	"testing"
	"time"

	"go.uber.org/zap/zapcore"

	"github.com/binderfuse/binderfuse/fusedev"
	"github.com/binderfuse/binderfuse/internal/inspect"
	"github.com/binderfuse/binderfuse/internal/logging"
	"github.com/binderfuse/binderfuse/internal/sandbox"
	"github.com/binderfuse/binderfuse/libbinder"
	"github.com/binderfuse/binderfuse/servicemanager"
)

// The test binary is run again for each of these roles, because a process that
// serves a mount must never open it, and users have no other binary of ours.
const (
	envRole = "BINDERTEST_ROLE"

	roleTests   = "tests"
	roleDaemon  = "daemon"
	roleManager = "manager"
	roleJoin    = "join"
	roleFunc    = "func"

	readyLine = "bindertest: ready"
)

var (
	mainCalled bool
	// whyNoMounts is set if the tests could not be given the right to mount.
	whyNoMounts error
)

// Main runs a package's tests and exits. Call it first thing in TestMain.
//
// The tests run in a mount namespace of their own, so that no mount outlasts
// them. Without root that takes a user namespace too, in which the user keeps
// their uid. If neither can be had, the tests run all the same, and [New] skips.
func Main(m *testing.M) { os.Exit(Run(m)) }

// Run is [Main] for a TestMain that has more to do: it returns the exit code.
// It may run the test binary again, so what comes before it happens more than
// once. What comes after it happens only in the process that ran the tests.
func Run(m interface{ Run() int }) int {
	mainCalled = true
	switch role := os.Getenv(envRole); {
	case role == roleTests && sandbox.MayMount():
		whyNoMounts = sandbox.DetachMounts()
	case role != "" && role != roleTests:
		if err := play(role, os.Args[1:]); err != nil {
			fmt.Fprintln(os.Stderr, err)
			os.Exit(1)
		}
		os.Exit(0)
	case os.Getenv(EnvDevice) == "":
		whyNoMounts = isolateTests()
	}
	return m.Run()
}

// isolateTests runs the tests in new namespaces, and returns only if it cannot.
func isolateTests() error {
	runtime.LockOSThread() // The child's death signal is tied to this thread.
	tests := sandbox.Self(os.Args[1:]...)
	tests.Env = append(os.Environ(), envRole+"="+roleTests)
	tests.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	if err := sandbox.StartIsolated(tests); err != nil {
		runtime.UnlockOSThread()
		return err
	}
	signals := make(chan os.Signal, 1)
	signal.Notify(signals, syscall.SIGINT, syscall.SIGQUIT, syscall.SIGTERM)
	go func() {
		for s := range signals {
			_ = tests.Process.Signal(s) // It fails only if they have ended.
		}
	}()
	if err := tests.Wait(); err != nil && tests.ProcessState.ExitCode() < 0 {
		fmt.Fprintln(os.Stderr, "bindertest:", err)
		os.Exit(1)
	}
	os.Exit(tests.ProcessState.ExitCode())
	return nil
}

func play(role string, args []string) error {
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
	log, address := logging.New(os.Stderr, zapcore.InfoLevel), inspect.NewAddress()
	server, err := fusedev.Mount(c.Dir, fusedev.Options{Logger: log, Attributes: address.Attributes()})
	if err != nil {
		return err
	}
	inspector := inspect.New(server.Driver(), inspect.Options{API: c.API, Spare: os.Getppid(), Logger: log})
	inspector.ReportStalls(os.Stderr, nil)
	if err := inspector.Listen(address); err != nil {
		return errors.Join(err, server.Close())
	}
	fmt.Println(readyLine)
	<-ctx.Done()
	return server.Close()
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
	status, err := sandbox.Run(sandbox.Config{
		Devices: sandbox.Devices{Join: c.Dir},
		Env:     []string{envRole},
		Command: append([]string{"/bin/sh", "-c", `echo $$ >&3 && exec "$@" 3>&-`, "sh"}, command...),
	})
	if err == nil {
		status.Exit()
	}
	return err
}
