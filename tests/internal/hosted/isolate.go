// Package hosted gives a test a daemon of its own that it can look inside,
// and kill.
//
// The test binary runs in mount and pid namespaces of its own, so that no
// process or mount outlives it. Where it cannot have them, only the seccomp mode
// runs. Each daemon is one more run of that binary.
package hosted

import (
	"fmt"
	"os"
	"runtime"
	"syscall"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/binderfuse/binderfuse/fusedev"
	"github.com/binderfuse/binderfuse/internal/remote"
	"github.com/binderfuse/binderfuse/internal/sandbox"
	"github.com/binderfuse/binderfuse/internal/testenv"
)

const isolatedVariable = "BINDERFUSE_TEST_ISOLATED"

// notIsolated is why the namespaces could not be had.
var notIsolated error

// No test may run on the main thread, which could not end after one that installs a filter.
func init() { runtime.LockOSThread() }

// Main is the TestMain of a package that calls [Start].
func Main(m *testing.M) {
	switch {
	case os.Getenv(daemonVariable) != "":
		serve()
	case os.Getenv(isolatedVariable) != "":
		notIsolated = settleIn()
	default:
		notIsolated = rerunIsolated()
	}
	os.Exit(m.Run())
}

// rerunIsolated returns only if it fails.
func rerunIsolated() error {
	cmd := sandbox.Self(os.Args[1:]...)
	cmd.Env = append(os.Environ(), isolatedVariable+"=1")
	cmd.SysProcAttr = &syscall.SysProcAttr{Cloneflags: unix.CLONE_NEWPID, Pdeathsig: unix.SIGKILL}
	if err := sandbox.StartIsolated(cmd); err != nil {
		return err
	}
	_ = cmd.Wait() // The exit code says it all.
	os.Exit(cmd.ProcessState.ExitCode())
	return nil
}

func settleIn() error {
	if os.Getpid() != 1 {
		return fmt.Errorf("%s is set outside a new pid namespace", isolatedVariable)
	}
	if err := sandbox.DetachMounts(); err != nil {
		return err
	}
	return unix.Mount("proc", "/proc", "proc", unix.MS_NOSUID|unix.MS_NODEV|unix.MS_NOEXEC, "")
}

// RequireNamespaces skips the test unless it runs in mount and pid namespaces of its own.
func RequireNamespaces(t testing.TB) {
	t.Helper()
	if notIsolated != nil {
		testenv.Skip(t, "no namespaces to run in: %v", notIsolated)
	}
}

// A Mode is one way of serving the devices.
type Mode struct {
	Seccomp bool
	Copy    fusedev.CopyMode // on FUSE
}

// EachMode runs the test once for each copy mode on FUSE, and once on seccomp.
func EachMode(t *testing.T, test func(t *testing.T, mode Mode)) {
	for _, mode := range []Mode{{Copy: fusedev.OneCopy}, {Copy: fusedev.TwoCopies}, {Seccomp: true}} {
		name := "copy=" + mode.Copy.String()
		if mode.Seccomp {
			name = "seccomp"
		}
		t.Run(name, func(t *testing.T) {
			// The daemon is no ancestor of its clients, so Yama wants the capability that a namespace gives.
			if scope := remote.YamaScope(); !mode.Seccomp || scope != "" && scope != "0" {
				RequireNamespaces(t)
			}
			test(t, mode)
		})
	}
}
