package bindertest

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"os/signal"
	"runtime"
	"syscall"
	"testing"

	"github.com/binderfuse/binderfuse/fusedev"
	"github.com/binderfuse/binderfuse/internal/sandbox"
)

var (
	mainCalled bool
	// whyNoDevices is set if the tests could be given neither transport.
	whyNoDevices error
)

// Main runs a package's tests and exits. Call it first thing in TestMain.
//
// The tests run in a mount namespace of their own, so that no mount outlasts
// them. Without root that takes a user namespace too, in which the user keeps
// their uid. Where FUSE cannot be mounted, as in a default container, they run
// under a seccomp filter instead; $BINDERFUSE_TRANSPORT can ask for either. If
// neither can be had, the tests run all the same, and [New] skips.
func Main(m *testing.M) { os.Exit(Run(m)) }

// Run is [Main] for a TestMain that has more to do: it returns the exit code.
// It may run the test binary again, so what comes before it happens more than
// once. What comes after it happens only in the process that ran the tests.
func Run(m interface{ Run() int }) int {
	mainCalled = true
	switch role := os.Getenv(envRole); {
	case role == roleTests:
		whyNoDevices = settleIn()
	case role == roleServedTests:
	case role != "":
		if err := play(role, os.Args[1:]); err != nil {
			fmt.Fprintln(os.Stderr, err)
			os.Exit(1)
		}
		os.Exit(0)
	case os.Getenv(EnvDevice) == "":
		whyNoDevices = rerunTests()
	}
	return m.Run()
}

// settleIn is for tests in new namespaces, and for any test binary that they start in turn.
func settleIn() error {
	if !sandbox.MayMount() {
		sandbox.GiveUp(errors.New("no right to mount: " + sandbox.NamespaceRemedy()))
		return rerunTests()
	}
	err := errors.Join(sandbox.DetachMounts(), fusedev.CheckDevice())
	if err != nil {
		sandbox.GiveUp(err)
	}
	sandbox.GoAhead()
	return err
}

// rerunTests runs the tests on the first transport that works, and returns only if none does.
func rerunTests() error {
	transport, err := sandbox.ParseTransport(os.Getenv(sandbox.TransportVariable))
	if err != nil {
		fmt.Fprintf(os.Stderr, "bindertest: $%s: %v\n", sandbox.TransportVariable, err)
		os.Exit(2)
	}
	var noFUSE, noSeccomp error
	if transport != sandbox.Seccomp {
		noFUSE = rerun(roleTests, func(cmd *exec.Cmd) error { return sandbox.TryToMount(cmd, sandbox.StartIsolated) })
	}
	if transport != sandbox.FUSE {
		noSeccomp = supervise()
	}
	return errors.Join(noFUSE, noSeccomp)
}

// rerun runs the test binary again in a role, and exits as that does. It returns
// only if start fails.
func rerun(role string, start func(*exec.Cmd) error) error {
	runtime.LockOSThread() // The child's death signal is tied to this thread.
	child := sandbox.Self(os.Args[1:]...)
	child.Env = append(os.Environ(), envRole+"="+role)
	child.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	if err := start(child); err != nil {
		runtime.UnlockOSThread()
		return err
	}
	signals := make(chan os.Signal, 1)
	signal.Notify(signals, syscall.SIGINT, syscall.SIGQUIT, syscall.SIGTERM)
	go func() {
		for s := range signals {
			_ = child.Process.Signal(s) // It fails only if it has ended.
		}
	}()
	if err := child.Wait(); err != nil && child.ProcessState.ExitCode() < 0 {
		fmt.Fprintln(os.Stderr, "bindertest:", err)
		os.Exit(1)
	}
	os.Exit(child.ProcessState.ExitCode())
	return nil
}
