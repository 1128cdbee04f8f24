package guest

import (
	"os/exec"
	"testing"

	"github.com/binderfuse/binderfuse/internal/testenv"
)

// wantPong runs a command that ends in testdata/ping.c, and wants no other output.
func wantPong(t *testing.T, command ...string) {
	t.Helper()
	output, err := exec.CommandContext(t.Context(), command[0], command[1:]...).CombinedOutput()
	if err != nil || string(output) != "pong\n" {
		t.Fatalf("%v: %v\n%s", command, err, output)
	}
}

func TestValgrindHasNothingToSay(t *testing.T) {
	if !testenv.Inside() {
		requireTool(t, "valgrind")
	}
	inEach(t, append(copyModes(), "--transport=seccomp"), func(t *testing.T) {
		wantPong(t, "valgrind", "--quiet", "--tool=none", compile(t, "ping"), device)
	})
}
