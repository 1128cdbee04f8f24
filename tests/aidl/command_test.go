package aidl

import (
	"bytes"
	"errors"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/binderfuse/binderfuse/internal/testenv"
	"github.com/binderfuse/binderfuse/servicemanager"
	"github.com/binderfuse/binderfuse/tests/aidl/internal/wiretest"
)

func TestMain(m *testing.M) { testenv.Main(m) }

// run runs binderfuse in dir, and returns its output and exit status.
func run(t *testing.T, dir string, args ...string) (stdout, stderr string, status int) {
	t.Helper()
	var out, errOut bytes.Buffer
	cmd := testenv.Command(t, args...)
	cmd.Dir, cmd.Stdout, cmd.Stderr = dir, &out, &errOut
	if err := cmd.Run(); cmd.ProcessState == nil {
		t.Fatal(err)
	}
	return out.String(), errOut.String(), cmd.ProcessState.ExitCode()
}

// readTree returns the files below dir that have a suffix, by their paths from it.
func readTree(t *testing.T, dir, suffix string) map[string]string {
	t.Helper()
	files, tree := map[string]string{}, os.DirFS(dir)
	err := fs.WalkDir(tree, ".", func(path string, entry fs.DirEntry, err error) error {
		switch {
		case err != nil:
		case entry.IsDir() && path != "." && entry.Name()[0] == '.':
			return fs.SkipDir
		case strings.HasSuffix(path, suffix):
			var content []byte
			content, err = fs.ReadFile(tree, path)
			files[path] = string(content)
		}
		return err
	})
	if err != nil {
		t.Fatal(err)
	}
	return files
}

var (
	generateLine = regexp.MustCompile(`(?m)^//go:generate .*binderfuse (aidl .*)$`)
	outFlag      = regexp.MustCompile(` (?:--out|-o)[ =](\S+)`)
)

// TestGeneratedCodeIsUpToDate covers the whole module, but for the release's
// frozen code.
func TestGeneratedCodeIsUpToDate(t *testing.T) {
	const root = "../.."
	want := map[string]string{}
	for path, source := range readTree(t, root, ".go") {
		for _, line := range generateLine.FindAllStringSubmatch(source, -1) {
			dir, scratch := filepath.Dir(path), t.TempDir()
			if _, stderr, status := run(t, filepath.Join(root, dir), append(strings.Fields(line[1]), "--out", scratch)...); status != 0 {
				t.Fatalf("%s: %s", path, stderr)
			}
			for name, content := range readTree(t, scratch, ".aidl.go") {
				want[filepath.Join(dir, outFlag.FindStringSubmatch(line[1])[1], name)] = content
			}
		}
	}
	got := readTree(t, root, ".aidl.go")
	maps.DeleteFunc(got, func(path, _ string) bool { return strings.HasPrefix(path, "tests/release/") })
	if diff := cmp.Diff(got, want); diff != "" || len(want) == 0 {
		t.Errorf("run go generate ./... and delete what it no longer makes:\n%s", diff)
	}
}

func TestMistakesAreListedAndNothingIsWritten(t *testing.T) {
	dir := t.TempDir()
	writeFile(t, dir+"/Good.aidl", "package p;\nparcelable Good {}\n")
	writeFile(t, dir+"/Bad.aidl", "package p;\r\nparcelable Bad {\r\n  Nope a;\r\n  byte b = 300;\r\n}\r\n")
	stdout, stderr, status := run(t, dir, "aidl", "--out", "gen", "--import-path", "example.com/gen", "Good.aidl", "Bad.aidl")
	expect(t, "Bad.aidl:3:3: unknown type Nope\nBad.aidl:4:12: 300 does not fit in byte\n")(stdout+stderr, nil)
	if _, err := os.Stat(dir + "/gen"); status != 1 || !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("status %d, and the output directory gives %v", status, err)
	}
}

func TestBadFlags(t *testing.T) {
	for flags, want := range map[string]string{
		"":                                   `"import-path" not set`,
		"--import-path ./gen":                "not a Go import path",
		"--import-path a --package a-b":      "not a Go package name",
		"--import-path a --type a.B":         "want a.b.Name=import/path.Type",
		"--import-path a --type a.B=x/y.low": "not an exported Go type",
		"--import-path a --version -1":       "negative",
	} {
		args := append([]string{"aidl", "--out", t.TempDir(), "aidl/wiretest"}, strings.Fields(flags)...)
		if _, stderr, status := run(t, ".", args...); status != 1 || !strings.Contains(stderr, want) {
			t.Errorf("%s: status %d, %s", flags, status, stderr)
		}
	}
}

func TestServiceCallFromAnotherProcess(t *testing.T) {
	if !testenv.RunInside(t) {
		return
	}
	if err := servicemanager.AddService(testenv.Context(t), "mirror", wiretest.NewIMirrorStub(mirror{}).AsBinder()); err != nil {
		t.Fatal(err)
	}
	file := t.TempDir() + "/arguments.json"
	writeFile(t, file, "\ufeff[{\"label\": \"é\"}]\r\n")
	for _, c := range []struct {
		args   []string
		output string
		status int
	}{
		{[]string{"shape", "@" + file}, "{\n  \"return\": {\n    \"label\": \"é\"\n  }\n}\n", 0},
		{[]string{"getInterfaceVersion"}, `"return": 3`, 0},
		{[]string{"fail", `[4, "no"]`}, `"code": 4`, 1},
		{[]string{"fail", `[4]`}, "fail: message: missing", 10},
		{[]string{"fail", "i32", "4"}, "one JSON text", 10},
	} {
		stdout, stderr, status := run(t, ".", append([]string{"service", "call", "-I", "aidl", "mirror"}, c.args...)...)
		if !strings.Contains(stdout+stderr, c.output) || status != c.status {
			t.Errorf("%q: status %d, %s%s", c.args, status, stdout, stderr)
		}
	}
}
