package testenv

import (
	"errors"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"testing"
)

// BuildC compiles C files, and any flags among them, and returns the program's path.
func BuildC(t testing.TB, filesAndFlags ...string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "program")
	cc := exec.CommandContext(t.Context(), "cc", slices.Concat([]string{"-Wall", "-Werror", "-o", path}, filesAndFlags)...)
	if output, status := Outcome(t, cc); status != 0 {
		t.Fatalf("%v: status %d\n%s", cc, status, output)
	}
	return path
}

// Outcome runs a command, and returns what it printed on both streams, and its status.
func Outcome(t testing.TB, cmd *exec.Cmd) (output string, status int) {
	t.Helper()
	printed, err := cmd.CombinedOutput()
	if err != nil && !errors.As(err, new(*exec.ExitError)) {
		t.Fatalf("%v: %v\n%s", cmd, err, printed)
	}
	return string(printed), cmd.ProcessState.ExitCode()
}

// A Script is a testscript.TestScript, whose package would add flags to every importer of this one.
type Script interface {
	Exec(command string, args ...string) error
	Fatalf(format string, args ...any)
}

// ScriptStatus is the script command `status N COMMAND...`, which runs a command
// that must exit with N.
func ScriptStatus[S Script](ts S, _ bool, args []string) {
	err := ts.Exec(args[1], args[2:]...)
	if exit, ok := errors.AsType[*exec.ExitError](err); !ok || strconv.Itoa(exit.ExitCode()) != args[0] {
		ts.Fatalf("got %v, want exit status %s", err, args[0])
	}
}
