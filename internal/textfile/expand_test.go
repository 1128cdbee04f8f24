package textfile_test

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/binderfuse/binderfuse/internal/textfile"
)

func TestExpand(t *testing.T) {
	t.Chdir(t.TempDir())
	for _, path := range strings.Fields("d/z.xml d/B.XML d/a/x.xml d/notes d/.h.xml d/z.xml~ d/z.bak d/.git/c.xml empty/.keep") {
		if err := errors.Join(os.MkdirAll(filepath.Dir(path), 0o700), os.WriteFile(path, nil, 0o600)); err != nil {
			t.Fatal(err)
		}
	}
	for _, test := range []struct{ paths, suffix, want string }{
		{"missing d/ d/notes", ".xml", "[missing d/B.XML d/z.xml d/a/x.xml d/notes] <nil>"},
		{"d", "", "[d/B.XML d/notes d/z.xml d/a/x.xml] <nil>"},
		{"d", ".toml", "[] the folder d holds no .toml file"},
		{"empty", "", "[] the folder empty holds no file"},
	} {
		files, err := textfile.Expand(strings.Fields(test.paths), test.suffix)
		if got := fmt.Sprint(files, err); got != test.want {
			t.Errorf("%s gave %s, want %s", test.paths, got, test.want)
		}
	}
}

func TestDir(t *testing.T) {
	here, elsewhere := t.TempDir(), t.TempDir()
	t.Chdir(here)
	file, fileErr := os.Create(filepath.Join(elsewhere, "file"))
	pipe, writer, pipeErr := os.Pipe()
	if err := errors.Join(fileErr, pipeErr); err != nil {
		t.Fatal(err)
	}
	defer file.Close()
	defer pipe.Close()
	defer writer.Close()
	for path, want := range map[string]string{
		file.Name():                       elsewhere,
		fmt.Sprint("/dev/fd/", file.Fd()): elsewhere,
		fmt.Sprint("/dev/fd/", pipe.Fd()): here,
	} {
		if got, err := textfile.Dir(path); got != want || err != nil {
			t.Errorf("%s gave %q and %v, want %q", path, got, err, want)
		}
	}
}
