package bind

import (
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/binderfuse/binderfuse/internal/testenv"
)

func TestDemo(t *testing.T) {
	t.Parallel()
	testenv.RequireRun(t)
	output, err := testenv.Command(t, "run", "--", "../../../examples/bind/demo.sh").CombinedOutput()
	if err != nil {
		t.Fatalf("%v\n%s", err, output)
	}
	const life = "started OnCreate OnBind OnServiceConnected returned OnChanged "
	want := strings.Fields("BindService " + life + "Killing OnServiceDisconnected " + life + "UnbindService OnUnbind OnDestroy Done")
	got := regexp.MustCompile(`\b(On[A-Z]\w+|\w+indService|started|returned|Killing|Done)\b`).FindAllString(string(output), -1)
	if diff := cmp.Diff(want, got); diff != "" {
		t.Errorf("%s\n%s", diff, output)
	}
}

func TestRunWithManifest(t *testing.T) {
	t.Parallel()
	testenv.RequireRun(t)
	for _, test := range []struct {
		manifest, flag, want string
		status               int
	}{
		{"version = 1" + twoServices, "--api=36", "test/.B in test: not created", 0},
		{"version = 1" + twoServices, "--api=28", "test/.B in test: not created", 0},
		{"version = 1\nservices = 1", "--api=36", `services.toml:2: unknown key "services"`, 125},
		{"version = 1", "--no-servicemanager", "--manifest needs a service manager", 125},
	} {
		dir := t.TempDir()
		if err := os.WriteFile(filepath.Join(dir, "services.toml"), []byte(test.manifest), 0o600); err != nil {
			t.Fatal(err)
		}
		cmd := testenv.Command(t, "run", "--manifest=services.toml", test.flag, "--", "binderfuse", "dumpsys", "activity")
		cmd.Dir = dir
		if output, _ := cmd.CombinedOutput(); cmd.ProcessState.ExitCode() != test.status || !strings.Contains(string(output), test.want) {
			t.Errorf("%+v: %v\n%s", test, cmd.ProcessState, output)
		}
	}
}
