// Package testenv owns what this project's tests share: the binderfuse binary,
// running a test once more under it, waiting, and the rule that nothing is
// skipped in CI.
package testenv

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"sync"
	"syscall"
	"testing"
)

// BinaryVariable names a binderfuse to use instead of building one, as in a VM.
const BinaryVariable = "BINDERFUSE_BIN"

var scratch string

// Binary returns the path of binderfuse, which it builds at the first call.
// Every user may run it. The package's TestMain must use [Main] or [Cleanup].
var Binary = sync.OnceValues(func() (path string, err error) {
	if path := os.Getenv(BinaryVariable); path != "" {
		return filepath.Abs(path)
	}
	scratch, err = os.MkdirTemp("", "binderfuse-test-")
	if err != nil {
		return "", err
	}
	path = filepath.Join(scratch, "binderfuse")
	args := append([]string{"build", "-o", path}, raceFlags...)
	build := exec.Command("go", append(args, "github.com/binderfuse/binderfuse/cmd/binderfuse")...)
	if output, err := build.CombinedOutput(); err != nil {
		return "", fmt.Errorf("building binderfuse: %w\n%s", err, output)
	}
	return path, errors.Join(os.Chmod(scratch, 0o755), os.Chmod(path, 0o755), os.Setenv(BinaryVariable, path))
})

// Cleanup removes what Binary built.
func Cleanup() {
	if scratch != "" {
		os.RemoveAll(scratch)
	}
}

// Main is a TestMain that runs the tests, and then [Cleanup].
func Main(m *testing.M) {
	status := m.Run()
	Cleanup()
	os.Exit(status)
}

// Command prepares to run binderfuse. It is killed when the test ends, or the
// test binary does, or after [LongPatience].
func Command(t testing.TB, args ...string) *exec.Cmd {
	t.Helper()
	binary, err := Binary()
	if err != nil {
		t.Fatal(err)
	}
	cmd := exec.CommandContext(Context(t), binary, args...)
	cmd.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	return cmd
}

// A Mode is one way of serving the devices.
type Mode struct {
	Name  string
	Flags []string // of `binderfuse run`
}

// Modes are all that clients must find alike.
var Modes = []Mode{
	{"copy-two", []string{"--transport=fuse", "--copy=two"}},
	{"copy-one", []string{"--transport=fuse", "--copy=one"}},
	{"seccomp", []string{"--transport=seccomp"}},
}
