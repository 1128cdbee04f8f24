package manifest

import (
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"
	"unicode/utf16"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"

	"github.com/binderfuse/binderfuse/internal/textfile"
)

// sample uses every key of version 1. It must read the same for ever.
const sample = `version = 1 # café

[limits]
step_timeout = "3s"
restart_delay = "10ms"
max_restarts = 0
stable_after = "1h"
idle_timeout = "2m"

[[service]]
component = "a.b/.One"
command = ["./host", "--flag"]
actions = ["PLAY", "STOP"]
exported = true
uids = [5, "10-19", "owner"]

[[service]]
component = "a.b/a.b.Two"

[[service]]
component = "a.b/.Three"
process = ":remote"
command = ["other"]

[[service]]
component = "c/.Four"
process = "a.b"
actions = ["PLAY"]
exported = true
`

func parse(text string) (*Manifest, error) {
	r := newReader()
	return &r.Manifest, r.add("m.toml", textfile.Text{Content: text})
}

func mustParse(t *testing.T, text string) *Manifest {
	t.Helper()
	m, err := parse(text)
	if err != nil {
		t.Fatal(err)
	}
	return m
}

func read(t *testing.T, content string) (*Manifest, error) {
	t.Helper()
	t.Chdir(t.TempDir())
	if err := errors.Join(os.Mkdir("sub", 0o700), os.WriteFile("sub/m.toml", []byte(content), 0o600)); err != nil {
		t.Fatal(err)
	}
	return Read("sub/m.toml")
}

func TestVersion1HoweverItIsSaved(t *testing.T) {
	shared, remote := &Process{Name: "a.b", Command: []string{"./host", "--flag"}}, &Process{Name: "a.b:remote", Command: []string{"other"}}
	want := &Manifest{
		Limits:    Limits{3 * time.Second, 10 * time.Millisecond, 0, time.Hour, 2 * time.Minute},
		Processes: []*Process{shared, remote},
		Services: []*Service{
			{Component: "a.b/.One", Process: shared, Actions: []string{"PLAY", "STOP"}, Exported: true, UIDs: []UIDRange{{5, 5, false}, {10, 19, false}, {Owner: true}}},
			{Component: "a.b/a.b.Two", Process: shared},
			{Component: "a.b/.Three", Process: remote},
			{Component: "c/.Four", Process: shared, Actions: []string{"PLAY"}, Exported: true},
		},
	}
	wide := []byte{0xff, 0xfe}
	for _, unit := range utf16.Encode([]rune(sample)) {
		wide = append(wide, byte(unit), byte(unit>>8))
	}
	for name, content := range map[string]string{
		"plain":        sample,
		"BOM and CRLF": "\ufeff" + strings.ReplaceAll(sample, "\n", "\r\n"),
		"UTF-16":       string(wide),
		"Latin-1":      strings.ReplaceAll(sample, "é", "\xe9"),
	} {
		t.Run(name, func(t *testing.T) {
			got, err := read(t, content)
			if err != nil {
				t.Fatal(err)
			}
			shared.Dir, _ = filepath.Abs("sub")
			remote.Dir = shared.Dir
			if diff := cmp.Diff(want, got, cmpopts.IgnoreUnexported(Service{})); diff != "" {
				t.Error(diff)
			}
		})
	}
}

func TestManifestsAddUp(t *testing.T) {
	if _, err := read(t, sample); err != nil {
		t.Fatal(err)
	}
	const second = "version = 1\nlimits.max_restarts = 7\nservice = [{component = 'a.b/.Five'}, {component = 'd/.Six', command = ['x']}]"
	if err := os.WriteFile("second", []byte(second), 0o600); err != nil {
		t.Fatal(err)
	}
	m, err := Read("sub", "second")
	if err != nil {
		t.Fatal(err)
	}
	here, _ := os.Getwd()
	if len(m.Services) != 6 || m.Services[4].Process.Dir != filepath.Join(here, "sub") || m.Services[5].Process.Dir != here {
		t.Errorf("got the processes %+v", m.Processes)
	}
	if m.Limits.MaxRestarts != 7 || m.Limits.StepTimeout != 3*time.Second {
		t.Errorf("got the limits %+v", m.Limits)
	}
	if _, err := Read("sub", "second", "second"); err == nil || !strings.Contains(err.Error(), "second:3: a.b/.Five is declared twice") {
		t.Errorf("got %v", err)
	}
}

func TestMistakes(t *testing.T) {
	const head = "version = 1\n[[service]]\ncomponent = 'a/.B'\n"
	const whole = head + "command = ['x']\n"
	for _, test := range []struct{ text, want string }{
		{"", "1: the manifest must start with version = 1"},
		{"\nversion = 2\nnew = 1", "2: the manifest has version 2"},
		{"version = '1'", "1: version must be a number"},
		{"version = 1\nx = ", "2: not valid TOML"},
		{"version =\u00a01", "1: not valid TOML: unexpected U+00A0"},
		{head + "command = ['é', “x”]", "4: not valid TOML: unexpected U+201C '“'"},
		{"version = 1\nversion = 1", "2: not valid TOML"},
		{"version = 1\n\n[[services]]", `3: unknown key "services"`},
		{"version = 1\n[service]", "2: service must be a list of tables, each headed [[service]]"},
		{"version = 1\n[[service]]", "2: the service needs a name"},
		{"version = 1\n[[service]]\ncomponent = 'B'", `3: "B" is not a component name`},
		{"version = 1\nservice = [\n{component = 'a/.B', command = ['x']},\n{component = 'a/.C', y = 1}]", `4: unknown key "y"`},
		{"version = 1\n[limits]\nstep_timeout = 5", "3: step_timeout must be a duration"},
		{"version = 1\nlimits.idle_timeout = '0s'", "2: idle_timeout must be a duration above zero"},
		{"version = 1\n[limits]\nmax_restarts = -1", "3: max_restarts must be a number from 0"},
		{head, "2: the first service of the process a needs a command"},
		{head + "command = []", "4: the first service of the process a needs a command"},
		{head + "command = './host'", "4: command must be a list of strings"},
		{head + `command = ["a\u0000"]`, "4: command holds a NUL"},
		{head + "command = ['caf\xe9']", `4: "café" may be misread`},
		{whole + "Exported = true", `5: unknown key "Exported"`},
		{whole + `"\u001b[2J" = 1`, `5: unknown key "\x1b[2J"`},
		{whole + "exported = 'yes'", "5: exported must be true or false"},
		{whole + "actions = ['']", "5: an action cannot be empty"},
		{whole + "process = 'a b'", `5: the process name "a b"`},
		{whole + "uids = [1]", "5: uids has no effect without exported = true"},
		{whole + "exported = true\nuids = []", "6: uids is empty"},
		{whole + "exported = true\nuids = [-1]", `cannot hold "-1"`},
		{whole + "exported = true\nuids = ['9-1']", `cannot hold "9-1"`},
		{whole + "exported = true\nuids = [4294967296]", `cannot hold "4294967296"`},
		{whole + "[[service]]\ncomponent = 'a/a.B'", "6: a/a.B is declared twice"},
		{whole + "[[service]]\ncomponent = 'a/.C'\ncommand = ['y']", "7: the process a has another command already"},
		{strings.Repeat("#", maxFileSize+1), "larger than"},
	} {
		_, err := read(t, test.text)
		if err == nil || !strings.Contains(err.Error(), test.want) || !strings.Contains(err.Error(), "sub/m.toml:") || strings.Contains(err.Error(), "\n") {
			t.Errorf("%.200q gave %v, want only %q", test.text, err, test.want)
		}
	}
}

func TestMistakesComeTogetherInOrder(t *testing.T) {
	_, err := parse("version = 1\n" + strings.Repeat("[[service]]\n", 100) + "[limits]\nx = 1")
	lines := strings.Split(err.Error(), "\n")
	if len(lines) != maxReported || !strings.HasPrefix(lines[0], "m.toml:2: ") || !strings.HasPrefix(lines[19], "m.toml:21: ") {
		t.Error(err)
	}
}

func TestResolve(t *testing.T) {
	m := mustParse(t, sample)
	for _, test := range []struct{ component, pkg, action, want string }{
		{"a.b/a.b.One", "", "ignored", "a.b/.One"},
		{"a.b/.Two", "", "", "a.b/a.b.Two"},
		{"", "", "STOP", "a.b/.One"},
		{"", "c", "PLAY", "c/.Four"},
		{"", "", "PLAY", `both a.b/.One and c/.Four have the action "PLAY": name a component`},
		{"", "c", "STOP", `no such service: none in the package "c" has the action "STOP"`},
		{"a.b/.Five", "", "PLAY", "no such service: the manifest does not declare a.b/.Five"},
		{"", "a.b", "", "the intent has neither a component nor an action"},
	} {
		var got string
		if s, err := m.Resolve(test.component, test.pkg, test.action); err != nil {
			got = err.Error()
		} else {
			got = s.Component
		}
		if got != test.want {
			t.Errorf("%+v gave %q", test, got)
		}
	}
}

func TestAdmit(t *testing.T) {
	const owner = 1000
	services := mustParse(t, sample).Services
	for service, want := range map[int][]int{0: {5, 10, 19, owner}, 1: {owner}, 3: {0, 5, 9, 10, 19, 20, owner}} {
		var got []int
		for _, uid := range []int{0, 5, 9, 10, 19, 20, owner} {
			if services[service].Admit(uid, owner) == nil {
				got = append(got, uid)
			}
		}
		if !cmp.Equal(got, want) {
			t.Errorf("%s admits %v, want %v", services[service].Component, got, want)
		}
	}
}

func FuzzParse(f *testing.F) {
	f.Add(sample)
	f.Add("version = 1\nservice = [{component = 'a/.B', command = ['x']}]\nlimits.max_restarts = 1")
	f.Fuzz(func(t *testing.T, text string) {
		m, err := parse(text)
		if err != nil {
			if !strings.HasPrefix(err.Error(), "m.toml:") {
				t.Errorf("the error has no place: %v", err)
			}
			return
		}
		for _, s := range m.Services {
			if found, _ := m.Resolve(s.Component, "", ""); found != s || len(s.Process.Command) == 0 {
				t.Errorf("%s was accepted, but cannot run", s.Component)
			}
		}
	})
}
