// Package testenv owns what this project's cross-process tests share: the
// binderfuse binary, and the rule that nothing is skipped in CI.
package testenv

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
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
	if scratch, err = os.MkdirTemp("", "binderfuse-test-"); err != nil {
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
// test binary does.
func Command(t testing.TB, args ...string) *exec.Cmd {
	t.Helper()
	binary, err := Binary()
	if err != nil {
		t.Fatal(err)
	}
	cmd := exec.CommandContext(t.Context(), binary, args...)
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

// Unavailable returns why `binderfuse run` with these flags does not work here, or nil.
func Unavailable(flags ...string) error {
	binary, err := Binary()
	if err != nil {
		return err
	}
	output, err := exec.Command(binary, slices.Concat([]string{"run", "--no-servicemanager"}, flags, []string{"--", "true"})...).CombinedOutput()
	if err != nil {
		return fmt.Errorf("%w: %s", err, output)
	}
	return nil
}

// RequireRun skips the test unless `binderfuse run` works here with these flags.
func RequireRun(t testing.TB, flags ...string) {
	t.Helper()
	if _, err := Binary(); err != nil {
		t.Fatal(err)
	}
	if err := Unavailable(flags...); err != nil {
		Skip(t, "binderfuse run does not work here: %v", err)
	}
}

// Skip skips the test, or fails it if CI=true.
func Skip(t testing.TB, format string, args ...any) {
	t.Helper()
	if os.Getenv("CI") == "true" {
		t.Fatalf("a skip is a failure in CI: "+format, args...)
	}
	t.Skipf(format, args...)
}
