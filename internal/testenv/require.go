package testenv

import (
	"fmt"
	"os"
	"os/exec"
	"slices"
	"strings"
	"sync"
	"testing"

	"golang.org/x/sys/unix"
)

// Skip skips the test, or fails it if CI=true.
func Skip(t testing.TB, format string, args ...any) {
	t.Helper()
	if os.Getenv("CI") == "true" {
		t.Fatalf("a skip is a failure in CI: "+format, args...)
	}
	t.Skipf(format, args...)
}

// working holds the flags with which `binderfuse run` has been seen to work.
var working sync.Map

// Unavailable returns why `binderfuse run` with these flags does not work here, or nil.
func Unavailable(flags ...string) error {
	key := strings.Join(flags, " ")
	if _, seen := working.Load(key); seen {
		return nil
	}
	binary, err := Binary()
	if err != nil {
		return err
	}
	output, err := exec.Command(binary, slices.Concat([]string{"run", "--no-servicemanager"}, flags, []string{"--", "true"})...).CombinedOutput()
	if err != nil {
		return fmt.Errorf("%w: %s", err, output)
	}
	working.Store(key, true)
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

// RequireFUSE skips the test unless `binderfuse run` can mount here.
func RequireFUSE(t testing.TB) {
	t.Helper()
	RequireRun(t, "--transport=fuse")
}

// Capable reports whether the test has these capabilities over every uid. To be
// root does not say so: a container's root has few.
func Capable(capabilities ...int) bool {
	var sets [2]unix.CapUserData
	if unix.Capget(&unix.CapUserHeader{Version: unix.LINUX_CAPABILITY_VERSION_3}, &sets[0]) != nil {
		return false
	}
	lacks := func(capability int) bool { return sets[0].Effective&(1<<capability) == 0 }
	uids, _ := os.ReadFile("/proc/self/uid_map")
	return strings.Contains(string(uids), " 4294967295") && !slices.ContainsFunc(capabilities, lacks)
}

// CanServeOtherUsers reports whether the test may start clients under other
// uids, and its daemon may look inside them.
func CanServeOtherUsers() bool {
	return Capable(unix.CAP_SETUID, unix.CAP_SETGID, unix.CAP_SYS_PTRACE, unix.CAP_KILL)
}

// RequireOtherUsers skips the test unless [CanServeOtherUsers].
func RequireOtherUsers(t testing.TB) {
	t.Helper()
	if !CanServeOtherUsers() {
		Skip(t, "a client under another uid takes root, with CAP_SYS_PTRACE")
	}
}
