// Package testenv owns what this project's cross-process tests share: the
// binderfuse binary, and the rule that nothing is skipped in CI.
package testenv

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"
)

// BinaryVariable names a binderfuse to use instead of building one, as in a VM.
const BinaryVariable = "BINDERFUSE_BIN"

// insideVariable marks a test binary that RunInside has started.
const insideVariable = "BINDERFUSE_TEST_INSIDE"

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

// Inside reports whether [RunInside] started this process.
func Inside() bool { return os.Getenv(insideVariable) != "" }

// RunInside runs the calling test once more, in a new process under
// `binderfuse run` with these flags, and fails if that does. There it returns true:
//
//	if !testenv.RunInside(t, "--no-servicemanager") {
//		return
//	}
func RunInside(t *testing.T, flags ...string) bool {
	t.Helper()
	if Inside() {
		return true
	}
	RequireRun(t, slices.DeleteFunc(slices.Clone(flags), func(flag string) bool { return !strings.HasPrefix(flag, "--copy=") })...)
	self, err := os.Executable()
	if err != nil {
		t.Fatal(err)
	}
	levels := strings.Split(t.Name(), "/")
	for i, level := range levels {
		levels[i] = "^" + regexp.QuoteMeta(level) + "$"
	}
	inner := []string{"--", self, "-test.v", "-test.timeout=3m", "-test.run=" + strings.Join(levels, "/")}
	cmd := Command(t, slices.Concat([]string{"run"}, flags, inner)...)
	cmd.Env = append(os.Environ(), insideVariable+"=1")
	output, err := cmd.CombinedOutput()
	switch text := string(output); {
	case err != nil || strings.Contains(text, "DATA RACE"):
		t.Fatalf("under binderfuse run: %v\n%s", err, text)
	case strings.Contains(text, "--- SKIP: "+t.Name()+" "):
		Skip(t, "%s", text)
	case !strings.Contains(text, "--- PASS: "+t.Name()+" "):
		t.Fatalf("the test did not run under binderfuse run:\n%s", text)
	}
	return false
}
