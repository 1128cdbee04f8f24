package release

import (
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/binderfuse/binderfuse/internal/testenv"
)

func TestMain(m *testing.M) { testenv.Main(m) }

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func read(t testing.TB, path string) string {
	t.Helper()
	content, err := os.ReadFile(path)
	must(t, err)
	return string(content)
}

// binderfuse runs a command that must succeed, and returns its output.
func binderfuse(t testing.TB, args ...string) string {
	t.Helper()
	output, err := testenv.Command(t, args...).CombinedOutput()
	if err != nil {
		t.Fatalf("binderfuse %v: %v\n%s", args, err, output)
	}
	return string(output)
}

// With --help last, the flags are parsed and nothing is done.
func TestCommandsAndFlagsAreAccepted(t *testing.T) {
	for line := range strings.Lines(read(t, "testdata/commands.txt")) {
		if strings.HasPrefix(line, "#") {
			continue
		}
		command, flags, _ := strings.Cut(strings.ReplaceAll(line, "FILE", os.DevNull), ":")
		help := binderfuse(t, slices.Concat(strings.Fields(command), strings.Fields(flags), []string{"--help"})...)
		if !strings.Contains(help, "Usage:\n  binderfuse "+command) {
			t.Errorf("there is no command %q:\n%s", command, help)
		}
	}
}
