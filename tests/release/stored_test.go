package release

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/binderfuse/binderfuse/internal/inspect/state"
	"github.com/binderfuse/binderfuse/internal/testenv"
	"github.com/binderfuse/binderfuse/libbinder"
	"github.com/binderfuse/binderfuse/servicemanager"
	"github.com/binderfuse/binderfuse/servicemanager/activity"
	"github.com/binderfuse/binderfuse/tests/bindertest"
)

// values returns the JSON values in a text, with their numbers exact.
func values(t *testing.T, text string) (list []any) {
	decoder := json.NewDecoder(strings.NewReader(text))
	decoder.UseNumber()
	for decoder.More() {
		var value any
		must(t, decoder.Decode(&value))
		list = append(list, value)
	}
	return list
}

// lost lists the paths of what old has and current lacks. Members may be added.
func lost(path string, old, current any) (paths []string) {
	switch old := old.(type) {
	case map[string]any:
		members, ok := current.(map[string]any)
		if !ok {
			return []string{path}
		}
		for name, value := range old {
			paths = append(paths, lost(path+"."+name, value, members[name])...)
		}
	case []any:
		elements, ok := current.([]any)
		if !ok || len(elements) != len(old) {
			return []string{path}
		}
		for i, value := range old {
			paths = append(paths, lost(fmt.Sprintf("%s[%d]", path, i), value, elements[i])...)
		}
	default:
		if old != current {
			return []string{path}
		}
	}
	return paths
}

func TestTraceOpensWhole(t *testing.T) {
	const stored = "testdata/trace.jsonl"
	out := filepath.Join(t.TempDir(), "out")
	binderfuse(t, "trace", stored, "-o", out+".jsonl", "-o", out+".txt", "-o", out+".json", "-o", out+".html")
	expect(t, []string(nil))(lost("events", values(t, read(t, stored)), values(t, read(t, out+".jsonl"))), nil)
	for _, form := range []string{".txt", ".json"} {
		for _, part := range []string{"9007199254740993", "ENOSPC", "BC_RELEASE for bad handle 7"} {
			if !strings.Contains(read(t, out+form), part) {
				t.Errorf("the %s form lacks %q", form, part)
			}
		}
	}
}

// No command reads a stored state, so this uses the type that writes one.
func TestStateOpensWhole(t *testing.T) {
	stored := read(t, "testdata/state.json")
	var report state.Report
	var written bytes.Buffer
	must(t, json.Unmarshal([]byte(stored), &report))
	must(t, report.WriteJSON(&written))
	expect(t, []string(nil))(lost("state", values(t, stored), values(t, written.String())), nil)
}

func TestActivityManifestOpensWhole(t *testing.T) {
	ctx, device := testenv.Context(t), bindertest.NewInProcess(t)
	manager, err := activity.StartManager(ctx, device.Connect(), activity.ManagerConfig{Manifest: "testdata/services.toml"})
	must(t, err)
	defer manager.Close()
	owner := activity.NewClient(device.Connect())
	as := func(uid int) *activity.Client { return activity.NewClient(device.Connect(bindertest.AsUID(uid))) }
	for i, test := range []struct {
		client *activity.Client
		action string
		want   activity.ComponentName // empty for a refusal
	}{
		{owner, "frozen.OPEN", "frozen.app/.Open"},
		{owner, "frozen.PRIVATE", "frozen.app/frozen.app.Private"},
		{as(1041), "frozen.ALSO", "frozen.app/.Open"},
		{as(2999), "frozen.OPEN", "frozen.app/.Open"},
		{as(3000), "frozen.OPEN", ""},
		{as(1041), "frozen.PRIVATE", ""},
	} {
		binding, err := test.client.BindService(ctx, activity.Intent{Action: test.action}, activity.ServiceConnection{}, 0)
		if test.want == "" {
			if !errors.Is(err, libbinder.ExSecurity) {
				t.Errorf("case %d: got %v, want a refusal", i, err)
			}
			continue
		}
		must(t, err)
		expect(t, test.want)(binding.Component(), binding.Close())
	}
}

func TestVINTFManifestOpensWhole(t *testing.T) {
	ctx, client := testenv.Context(t), bindertest.NewInProcess(t, bindertest.WithVINTF("testdata/vintf.xml")).Client()
	instances, err := client.DeclaredInstances(ctx, "android.hardware.light.ILights")
	expect(t, []string{"back", "default"})(slices.Sorted(slices.Values(instances)), err)
	expect(t, "com.example.lights")(client.UpdatableViaApex(ctx, "android.hardware.light.ILights/back"))
	expect(t, &servicemanager.ConnectionInfo{IPAddress: "192.0.2.1", Port: 5000})(client.ConnectionInfo(ctx, "android.hardware.remote.IRemote/a/b"))
	expect(t, false)(client.IsDeclared(ctx, "android.hardware.old.IOld/default"))
}

func TestPolicyOpensWhole(t *testing.T) {
	ctx, device := testenv.Context(t), bindertest.NewInProcess(t, bindertest.WithPolicy("testdata/policy"))
	for _, test := range []struct {
		uid     int
		name    string
		allowed bool
	}{
		{1041, "media.secret", false},
		{1013, "media.secret", true},
		{1041, "audio", true},
		{10050, "app.one", true},
		{2500, "public.one", true},
		{2500, "other", false},
	} {
		err := device.Client(bindertest.AsUID(test.uid)).AddService(ctx, test.name, libbinder.NewObject("", nil))
		if (err == nil) != test.allowed {
			t.Errorf("uid %d adding %s: %v", test.uid, test.name, err)
		}
	}
	expect(t, []string{"audio", "media.secret"})(device.Client(bindertest.AsUID(3000)).ListServices(ctx))
	expect(t, []string{"app.one", "audio", "manager", "media.secret", "public.one"})(device.Client().ListServices(ctx))
	if names, _ := device.Client(bindertest.AsUID(2500)).ListServices(ctx); len(names) > 0 {
		t.Errorf("a denied uid lists %v", names)
	}
}

func TestFaultRulesKeepTheirMeaning(t *testing.T) {
	for rule, want := range map[string][]error{
		"to=store,method=echo,after=1,times=1,do=failed":  {nil, libbinder.ErrFailedTransaction, nil},
		"v=1,interface=frozen.IStore,code=0x1,do=dead":    {libbinder.ErrDeadObject},
		"interface=IStore,code=01,chance=100%,do=nospace": {libbinder.ErrFailedTransaction},
		"to = store, chance=1.0, times=1, do=frozen":      {libbinder.ErrFrozen, nil},
		"to=store,do=delay:1ms":                           {nil},
	} {
		t.Run(rule, func(t *testing.T) {
			device := bindertest.NewInProcess(t, bindertest.WithAIDL("testdata/aidl"))
			remote := remoteStore(device)
			fault := device.Fault(rule)
			for i, wantErr := range want {
				if _, err := remote.Echo(testenv.Context(t), fullData()); !errors.Is(err, wantErr) {
					t.Errorf("call %d: got %v, want %v", i, err, wantErr)
				}
			}
			expect(t, true)(fault.Fired() > 0, nil)
		})
	}
}

// Only a run has processes to kill.
func TestFaultRuleKills(t *testing.T) {
	testenv.RequireRun(t)
	binderfuse(t, "run", "--fault", "from=nobody,do=dead", "--fault", "method=listServices,after=1,do=kill", "--",
		"sh", "-c", "binderfuse service list && ! binderfuse service list")
}
