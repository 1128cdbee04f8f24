package bindertest_test

import (
	"os"
	"strings"
	"testing"

	"github.com/binderfuse/binderfuse/internal/testenv"
)

// A skip here would let `binderfuse run -- go test` print "ok" with nothing tested.
func TestNewFailsInsideARunThatCannotMount(t *testing.T) {
	testenv.RequireRun(t, "--transport=seccomp")
	self, err := os.Executable()
	if err != nil {
		t.Fatal(err)
	}
	cmd := testenv.Command(t, "run", "--", self, "-test.run=^TestGreeterDies$")
	cmd.Env = []string{"BINDERFUSE_TRANSPORT=seccomp"}
	output, err := cmd.CombinedOutput()
	if err == nil || !strings.Contains(string(output), "use a plain `go test`") {
		t.Errorf("%v:\n%s", err, output)
	}
}
