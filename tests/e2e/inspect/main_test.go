package inspect

import (
	"strings"
	"testing"

	"github.com/binderfuse/binderfuse/internal/testenv"
)

func TestMain(m *testing.M) { testenv.Main(m) }

const bankAIDL = "../../../examples/deadlock/aidl"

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
	return testenv.Outcome(t, testenv.Command(t, args...))
}

// act runs the calling test again under `binderfuse run`, where it plays the
// part and ends. Outside, act returns the run's output and status.
func act(t *testing.T, part func(), flags ...string) (string, int) {
	t.Helper()
	if testenv.Inside() {
		part()
		t.SkipNow()
	}
	testenv.RequireRun(t)
	return testenv.Outcome(t, testenv.CommandInside(t, flags...))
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
