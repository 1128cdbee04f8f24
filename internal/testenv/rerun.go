package testenv

import (
	"bytes"
	"os"
	"os/exec"
	"regexp"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/binderfuse/binderfuse/fusedev"
	"github.com/binderfuse/binderfuse/internal/sandbox"
)

// insideVariable marks a test binary that is running a test once more.
const insideVariable = "BINDERFUSE_TEST_INSIDE"

// Inside reports whether [RunInside] or [RunIsolated] started this process.
func Inside() bool { return os.Getenv(insideVariable) != "" }

// RunInside runs the calling test once more, in a new process under
// `binderfuse run` with these flags, and fails if that does. There it returns true:
//
//	if !testenv.RunInside(t, "--no-servicemanager") {
//		return
//	}
//
// The flags may end in "--" and a command that leads to the test binary.
func RunInside(t *testing.T, flags ...string) bool {
	t.Helper()
	if !Inside() {
		OutputInside(t, flags...)
	}
	return Inside()
}

// OutputInside is the outer half of [RunInside]. It returns what the test and
// the daemon printed.
func OutputInside(t *testing.T, flags ...string) string {
	t.Helper()
	RequireRun(t, slices.DeleteFunc(slices.Clone(flags), func(flag string) bool {
		return !strings.HasPrefix(flag, "--copy=") && !strings.HasPrefix(flag, "--transport=")
	})...)
	return rerun(t, CommandInside(t, flags...), (*exec.Cmd).Start)
}

// CommandInside prepares what [RunInside] runs, for a test that judges the outcome itself.
func CommandInside(t *testing.T, flags ...string) *exec.Cmd {
	t.Helper()
	if !slices.Contains(flags, "--") {
		flags = append(slices.Clone(flags), "--")
	}
	cmd := Command(t, slices.Concat([]string{"run"}, flags, testCommand(t))...)
	cmd.Env = insideEnv()
	return cmd
}

func insideEnv() []string { return append(os.Environ(), insideVariable+"=1") }

// RunIsolated is like [RunInside], but the new process merely has a mount
// namespace of its own, and the right to mount in it.
func RunIsolated(t *testing.T) bool {
	t.Helper()
	if Inside() {
		if err := sandbox.DetachMounts(); err != nil {
			t.Skip(err)
		}
		return true
	}
	if err := fusedev.CheckDevice(); err != nil {
		Skip(t, "%v", err)
	}
	if _, err := Binary(); err != nil { // Each new process would else build its own.
		t.Fatal(err)
	}
	args := testCommand(t)
	cmd := exec.CommandContext(t.Context(), args[0], args[1:]...)
	cmd.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	rerun(t, cmd, func(cmd *exec.Cmd) error {
		if err := sandbox.StartIsolated(cmd); err != nil {
			Skip(t, "%v", err)
		}
		return nil
	})
	return false
}

func testCommand(t *testing.T) []string {
	self, err := os.Executable()
	if err != nil {
		t.Fatal(err)
	}
	levels := strings.Split(t.Name(), "/")
	for i, level := range levels {
		levels[i] = "^" + regexp.QuoteMeta(level) + "$"
	}
	timeout := LongPatience * 4 / 5 // so that a test that hangs prints its stacks before it is killed
	return []string{self, "-test.v", "-test.timeout=" + timeout.String(), "-test.run=" + strings.Join(levels, "/")}
}

func rerun(t *testing.T, cmd *exec.Cmd, start func(*exec.Cmd) error) string {
	t.Helper()
	var output bytes.Buffer
	cmd.Env, cmd.Stdout, cmd.Stderr = insideEnv(), &output, &output
	err := start(cmd)
	if err == nil {
		err = cmd.Wait()
	}
	switch text := output.String(); {
	case err != nil || strings.Contains(text, "DATA RACE"):
		t.Fatalf("in its own process: %v\n%s", err, text)
	case strings.Contains(text, "--- SKIP: "+t.Name()+" "):
		Skip(t, "%s", text)
	case !strings.Contains(text, "--- PASS: "+t.Name()+" "):
		t.Fatalf("the test did not run in its own process:\n%s", text)
	}
	return output.String()
}
