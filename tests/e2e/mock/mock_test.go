// Package mock tests stand-in services from the command line, and the parts of
// `binderfuse service` that read AIDL or bind.
package mock

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"github.com/rogpeppe/go-internal/testscript"

	"github.com/binderfuse/binderfuse/examples/bind/counter"
	"github.com/binderfuse/binderfuse/internal/testenv"
	"github.com/binderfuse/binderfuse/libbinder"
	"github.com/binderfuse/binderfuse/servicemanager/activity"
)

func TestMain(m *testing.M) {
	if os.Getenv("BINDER_HOST_TOKEN") == "" {
		testenv.Main(m)
		return
	}
	// An activity manager has started this binary as a host. It ends with the run.
	_ = activity.Serve(context.Background(), activity.Service{
		Name: "example/.Doubler",
		OnBind: func(context.Context, activity.Intent) (libbinder.Binder, error) {
			return counter.NewICounterStub(doubler{}).AsBinder(), nil
		},
	})
}

type doubler struct{}

func (doubler) Add(ctx context.Context, amount int32, listener counter.ICounterListener) (int32, error) {
	return 2 * amount, listener.OnChanged(ctx, 2*amount)
}

// pathWithBinary skips the test unless `binderfuse run` works.
func pathWithBinary(t *testing.T) string {
	testenv.RequireRun(t)
	binary, err := testenv.Binary()
	if err != nil {
		t.Fatal(err)
	}
	return filepath.Dir(binary) + ":" + os.Getenv("PATH")
}

func TestScripts(t *testing.T) {
	path := pathWithBinary(t)
	root, err := filepath.Abs("../../..")
	host, hostErr := os.Executable()
	if err := errors.Join(err, hostErr); err != nil {
		t.Fatal(err)
	}
	testscript.Run(t, testscript.Params{
		Dir:      "testdata",
		Deadline: time.Now().Add(testenv.LongPatience),
		Setup: func(env *testscript.Env) error {
			env.Setenv("PATH", path)
			env.Setenv("AIDL", root+"/internal/mock/testdata/aidl")
			env.Setenv("COUNTER", root+"/examples/bind/aidl")
			manifest := fmt.Sprintf("version = 1\n[[service]]\ncomponent = 'example/.Doubler'\nactions = ['example.DOUBLE']\ncommand = [%q]\n", host)
			return os.WriteFile(env.WorkDir+"/services.toml", []byte(manifest), 0o600)
		},
		Cmds: map[string]func(*testscript.TestScript, bool, []string){"status": testenv.ScriptStatus[*testscript.TestScript]},
	})
}

func TestExample(t *testing.T) {
	t.Parallel()
	const want = `fan: the battery is overheating
fan: 30 degrees, so 100%
PASS cases/overheat.yaml
fan: 70 degrees, so 50%
PASS cases/warm.yaml
`
	cmd := exec.CommandContext(t.Context(), "../../../examples/mock/test.sh")
	cmd.Env = append(cmd.Environ(), "PATH="+pathWithBinary(t))
	output, err := cmd.CombinedOutput()
	if diff := cmp.Diff(want, string(output)); err != nil || diff != "" {
		t.Fatalf("%v (-want +got):\n%s", err, diff)
	}
}
