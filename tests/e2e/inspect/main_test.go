package inspect

import (
	"context"
	"errors"
	"os"
	"os/exec"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/binderfuse/binderfuse/internal/testenv"
)

func TestMain(m *testing.M) { testenv.Main(m) }

const (
	bankAIDL = "../../../examples/deadlock/aidl"
	// actorVariable marks a test binary that is the command of a run.
	actorVariable = "BINDERFUSE_TEST_ACTOR"
	patience      = 5 * time.Minute
)

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// binderfuse returns what the command printed on both streams, and its status.
func binderfuse(t testing.TB, args ...string) (string, int) {
	t.Helper()
	testenv.RequireRun(t)
	cmd := testenv.Command(t, args...)
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	defer cancel()
	output := new(strings.Builder)
	cmd.Env, cmd.Stdout, cmd.Stderr = append(os.Environ(), actorVariable+"=1"), output, output
	must(t, cmd.Start())
	context.AfterFunc(ctx, func() { _ = cmd.Process.Kill() }) // It has usually ended.
	if err := cmd.Wait(); !errors.As(err, new(*exec.ExitError)) {
		must(t, err)
	}
	return output.String(), cmd.ProcessState.ExitCode()
}

// act runs the calling test again under `binderfuse run`, where it plays the
// part and ends. Outside, act returns the run's output and status.
func act(t *testing.T, part func(), flags ...string) (string, int) {
	t.Helper()
	if os.Getenv(actorVariable) != "" {
		part()
		t.SkipNow()
	}
	self, err := os.Executable()
	must(t, err)
	pattern := "^" + strings.ReplaceAll(t.Name(), "/", "$/^") + "$"
	return binderfuse(t, slices.Concat([]string{"run"}, flags, []string{"--", self, "-test.run=" + pattern})...)
}

func expect(t testing.TB, output string, status, wantStatus int, parts ...string) {
	t.Helper()
	if status != wantStatus {
		t.Errorf("status %d, want %d", status, wantStatus)
	}
	for _, part := range parts {
		if !strings.Contains(output, part) {
			t.Errorf("the output lacks %q", part)
		}
	}
	if t.Failed() {
		t.Fatalf("output:\n%s", output)
	}
}
