package android

import (
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/binderfuse/binderfuse/internal/testenv"
)

// ask runs the client's commands under `run --android`.
func ask(t *testing.T, flags []string, commands ...string) outcome {
	t.Helper()
	requireOwnDev(t)
	return run(t, slices.Concat([]string{"--android"}, flags, []string{"--", client(t)}, commands)...)
}

func TestStartingProperties(t *testing.T) {
	file := filepath.Join(writeFiles(t, map[string]string{"build.prop": "\ufeff# mine\r\nro.a = from the file\r\nro.b=from the file\r\n"}), "build.prop")
	ask(t, []string{"--api=34", "--prop", "ro.b=x=y", "--prop-file", file},
		words("get servicemanager.ready get hwservicemanager.ready get sys.use_memfd get ro.build.version.sdk get ro.a get ro.b get ro get ro.c")...,
	).wantLines(t, "true", "true", "true", "34", "from the file", "x=y", "unset", "unset")
	ask(t, []string{"--no-servicemanager"}, "get", "servicemanager.ready").wantLines(t, "unset")
}

func TestSettingProperties(t *testing.T) {
	long := strings.Repeat("x", 92)
	for _, c := range []struct {
		name, commands string
		want           []string
	}{
		{"add and change", "set a.b first get a.b set a.b 2 get a.b set a 3 get a", []string{"0", "first", "0", "2", "0", "3"}},
		{"the old request", "set-old a.b old get a.b", []string{"old"}},
		{"read-only", "set ro.a 1 set ro.a 2 get ro.a", []string{"0", "0xb", "1"}},
		{"bad names", "set a..b 1 set .a 1 set a/b 1", []string{"0x10", "0x10", "0x10"}},
		{"long values", "set a " + long[1:] + " set a " + long + " set ro.a " + long + " get ro.a", []string{"0", "0x14", "0", long}},
		{"not text", "set a \xff", []string{"0x14"}},
		{"no init", "set ctl.start x get ctl.start", []string{"0x20", "unset"}},
		{"a full area", "set a 1 fill set a 2 get a", []string{"0", "0x24", "0", "2"}},
		{"a slow client", "stall set a 1 stalled", []string{"0", "0x8"}},
	} {
		t.Run(c.name, func(t *testing.T) {
			t.Parallel()
			ask(t, nil, words(c.commands)...).wantLines(t, c.want...)
		})
	}
}

// Each waits for the other: first for a property that is not there, then for a change.
func TestWaitersAreWoken(t *testing.T) {
	requireOwnDev(t)
	var ping, pong string
	for _, turn := range words("1 2 3 4 5 6") {
		ping += " set-old ping " + turn + " wait pong " + turn
		pong += " wait ping " + turn + " set-old pong " + turn
	}
	run(t, "--android", "--", "sh", "-c", "$0"+pong+" & $0"+ping+" get pong", client(t)).wantLines(t, "6")
}

func TestBadFlagsAreRefused(t *testing.T) {
	testenv.RequireRun(t)
	dir := writeFiles(t, map[string]string{"bad.prop": "a=1\n\nno value\n"})
	for want, flags := range map[string][]string{
		"no effect without --android": {"--prop", "a=1"},
		"want NAME=VALUE":             {"--android", "--prop", "a"},
		"a name has only letters":     {"--android", "--prop", "a b=1"},
		"bad.prop:3: want NAME=VALUE": {"--android", "--prop-file", dir + "/bad.prop"},
		"no such file":                {"--android", "--prop-file", dir + "/absent"},
		`unknown level "loud"`:        {"--android", "--log-level", "loud"},
		"only --android starts":       {"--start", "a.b@1.0::IFoo/default=true"},
		"no effect without --root":    {"--bind", dir},
	} {
		run(t, append(flags, "--", "true")...).wantRefusal(t, want)
	}
}

func TestLog(t *testing.T) {
	trace := filepath.Join(t.TempDir(), "calls.jsonl")
	got := ask(t, []string{"--trace", trace},
		"log", "3", "quiet", "too low", "event", "log", "4", "Tag", "two\nlines\n", "log", "6", "a\nlong tag", "\x1b[2J\rtext")
	want := `11-14 22:13:20.123 PID I Tag     : two
11-14 22:13:20.123 PID I Tag     : lines
11-14 22:13:20.123 PID E a\nlong tag: \x1b[2J\rtext
`
	if log := regexp.MustCompile(`(\.123) +[1-9]\d* +[1-9]\d*`).ReplaceAllString(got.log, "$1 PID"); log != want {
		t.Errorf("got:\n%swant:\n%s", got.log, want)
	}
	recorded, err := os.ReadFile(trace)
	must(t, err)
	wantText(t, string(recorded), "too low", `"tag":"Tag"`)

	if got := ask(t, []string{"--log-level=E"}, words("log 5 a warned log 6 a failed")...); strings.Contains(got.log, "warned") || !strings.Contains(got.log, "failed") {
		t.Errorf("at level E, got %q", got.log)
	}
}

func TestALogThatNobodyReadsBlocksNobody(t *testing.T) {
	requireOwnDev(t)
	unread, stderr, err := os.Pipe()
	must(t, err)
	defer unread.Close()
	defer stderr.Close()
	cmd := testenv.Command(t, "run", "--android", "--", client(t), "flood", "20000", "set", "a", "1", "exec", "binderfuse", "service", "check", "manager")
	cmd.Stderr = stderr
	finish(t, cmd).wantLines(t, "0", "Service manager: found")
}

func TestServicesOfAndroid(t *testing.T) {
	testenv.RequireRun(t)
	got := run(t, "--android", "--", "sh", "-ec", "binderfuse service call permission 1 s16 android.permission.DUMP i32 1 i32 1; binderfuse lshal")
	wantText(t, got.out, "00000000 00000001", "android.hidl.manager@1.2::IServiceManager/default")
	run(t, "--android", "--start", "android.hidl.token@1.0::ITokenManager/default=sleep 1000", "--", "true").wantLines(t)
	if got := run(t, "--", "binderfuse", "service", "check", "permission"); !strings.Contains(got.out, "not found") {
		t.Errorf("a plain run has a permission service: %+v", got)
	}
}

func TestAndroidInsideAndroid(t *testing.T) {
	testenv.RequireFUSE(t) // A process can be under only one seccomp listener.
	ask(t, []string{"--prop", "depth=1"}, words("exec binderfuse run --android --prop depth=2 -- "+client(t)+" get depth")...).wantLines(t, "2")
}

func TestAsAnOrdinaryUser(t *testing.T) {
	if !becomeHospitable(t) {
		return
	}
	runAsNobody(t, "--", client(t), "uid").wantLines(t, "65534")
	got := runAsNobody(t, append([]string{"--android", "--", client(t)}, words("uid set a 1 get a log 4 a logged")...)...)
	got.wantLines(t, "0", "0", "1")
	wantText(t, got.log, "logged")
	checkRoot(t, runAsNobody)
}
