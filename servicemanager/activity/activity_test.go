package activity_test

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/binderfuse/binderfuse/internal/testenv"
	"github.com/binderfuse/binderfuse/libbinder"
	"github.com/binderfuse/binderfuse/servicemanager/activity"
	"github.com/binderfuse/binderfuse/tests/bindertest"
)

// These tests start no host. Those that do are in tests/e2e/bind.

const services = `version = 1
[[service]]
component = "test/.Open"
command = ["unused"]
exported = true
[[service]]
component = "test/.Private"
[[service]]
component = "test/.Listed"
exported = true
uids = ["4000-4999", 99001]
`

func startManager(t *testing.T) (*bindertest.Device, *libbinder.Conn) {
	t.Helper()
	path := filepath.Join(t.TempDir(), "services.toml")
	if err := os.WriteFile(path, []byte(services), 0o600); err != nil {
		t.Fatal(err)
	}
	device := bindertest.NewInProcess(t)
	conn := device.Connect()
	manager, err := activity.StartManager(t.Context(), conn, activity.ManagerConfig{Manifest: path})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { manager.Close() })
	return device, conn
}

func bind(t *testing.T, conn *libbinder.Conn, intent activity.Intent) (*activity.Binding, error) {
	binding, err := activity.NewClient(conn).BindService(t.Context(), intent, activity.ServiceConnection{}, 0)
	if err == nil {
		t.Cleanup(func() {
			if err := binding.Close(); err != nil {
				t.Error(err)
			}
		})
	}
	return binding, err
}

func TestWhoMayBind(t *testing.T) {
	device, _ := startManager(t)
	for _, test := range []struct {
		component activity.ComponentName
		uid       int
		refusal   string
	}{
		{"test/.Open", 10123, ""},
		{"test/.Open", 99001, "isolated"},
		{"test/.Open", 1090000, "isolated"},
		{"test/.Unknown", 99001, "isolated"},
		{"test/.Private", os.Geteuid(), ""},
		{"test/.Private", 4242, "not exported"},
		{"test/.Listed", 4242, ""},
		{"test/.Listed", 5000, "not among those"},
		{"test/.Listed", 99001, "isolated"},
	} {
		_, err := bind(t, device.Connect(bindertest.AsUID(test.uid)), activity.Intent{Component: test.component})
		if errors.Is(err, libbinder.ExSecurity) != (test.refusal != "") || (err == nil) != (test.refusal == "") || !strings.Contains(fmt.Sprint(err), test.refusal) {
			t.Errorf("%+v gave %v", test, err)
		}
	}
}

func TestDumpIsPrivateAndEscaped(t *testing.T) {
	device, _ := startManager(t)
	if _, err := bind(t, device.Connect(), activity.Intent{Component: "test/.Open", Data: "a\n\x1b[2J"}); err != nil {
		t.Fatal(err)
	}
	for uid, want := range map[int]string{os.Geteuid(): `data="a\n\x1b[2J"}: waiting`, 4242: "Permission Denial"} {
		out, err := os.Create(filepath.Join(t.TempDir(), "dump"))
		if err != nil {
			t.Fatal(err)
		}
		err = errors.Join(libbinder.Dump(t.Context(), device.Service("activity", bindertest.AsUID(uid)), out), out.Close())
		if text, _ := os.ReadFile(out.Name()); err != nil || !strings.Contains(string(text), want) {
			t.Errorf("uid %d got %q, %v", uid, text, err)
		}
	}
}

func TestBindingEndsWithEitherConnection(t *testing.T) {
	for _, want := range []error{activity.ErrNoManager, libbinder.ErrClosed} {
		device, manager := startManager(t)
		client := device.Connect()
		binding, err := bind(t, client, activity.Intent{Component: "test/.Open"})
		if err != nil {
			t.Fatal(err)
		}
		map[error]*libbinder.Conn{activity.ErrNoManager: manager, libbinder.ErrClosed: client}[want].Close()
		ctx, cancel := context.WithTimeout(t.Context(), testenv.Patience)
		defer cancel()
		if _, err := binding.Service(ctx); !errors.Is(err, activity.ErrBindingDied) || !errors.Is(err, want) {
			t.Errorf("got %v, want %v", err, want)
		}
	}
}

func TestServeChecksItsServices(t *testing.T) {
	t.Setenv("BINDER_HOST_TOKEN", "")
	client := activity.NewClient(bindertest.NewInProcess(t).Connect())
	onBind := func(context.Context, activity.Intent) (libbinder.Binder, error) { return nil, nil }
	for want, services := range map[string][]activity.Service{
		"not a component name":      {{Name: "A", OnBind: onBind}},
		"a/.B has no OnBind":        {{Name: "a/.B"}},
		"a/a.B is given twice":      {{Name: "a/.B", OnBind: onBind}, {Name: "a/a.B", OnBind: onBind}},
		activity.ErrNotHost.Error(): {{Name: "a/.B", OnBind: onBind}},
	} {
		if err := client.Serve(t.Context(), services...); !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

// The manager tells intents apart by their strings.
func TestDistinctIntentsReadDifferently(t *testing.T) {
	seen := map[string]bool{}
	for _, intent := range []activity.Intent{
		{}, {Action: "a"}, {Data: "a"}, {Type: "a"}, {Categories: []string{""}}, {Categories: []string{"a"}},
		{Categories: []string{"a", "b"}}, {Categories: []string{`a" "b`}}, {Action: "a", Data: "b"}, {Action: `a" data="b`},
	} {
		if seen[intent.String()] {
			t.Errorf("%#v reads as another does", intent)
		}
		seen[intent.String()] = true
	}
}
