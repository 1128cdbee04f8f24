package property

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
)

func TestReadFile(t *testing.T) {
	for _, c := range []struct {
		name, text string
		want       Values
		mistake    string
	}{
		{"plain", "# a=0\n\na=1\n b.c = two words \nempty=\nd=x=y#z", Values{"a": "1", "b.c": "two words", "empty": "", "d": "x=y#z"}, ""},
		{"the last counts", "ro.a=1\nro.a=2", Values{"ro.a": "2"}, ""},
		{"only if unset", "a=1\na?=2\nb?=3", Values{"a": "1", "b": "3"}, ""},
		{"from getprop", "[a]: [1]\r\n[b]: []\r\n[c]: [x]: [y]\r\n", Values{"a": "1", "b": "", "c": "x]: [y"}, ""},
		{"from getprop, with a line break", "[a]: [1\n2]\n[b]: [3]\n", Values{"a": "1\n2", "b": "3"}, ""},
		{"UTF-16", "\xff\xfea\x00=\x00\xe9\x00", Values{"a": "é"}, ""},
		{"Latin-1 in a comment", "# \xe9\na=1", Values{"a": "1"}, ""},
		{"Latin-1 in a value", "a=\xe9", Values{}, ":1: the file is not UTF-8"},
		{"an import", "a=1\nimport /vendor/x.prop", Values{"a": "1"}, ":2: import is not followed"},
		{"a request", "ctl.start=x", Values{}, ":1: a name under ctl."},
		{"too long", "a=" + strings.Repeat("x", 92), Values{}, "at most 91 bytes"},
	} {
		t.Run(c.name, func(t *testing.T) {
			path := filepath.Join(t.TempDir(), "build.prop")
			if err := os.WriteFile(path, []byte(c.text), 0o644); err != nil {
				t.Fatal(err)
			}
			got := Values{}
			mistakes, err := got.ReadFile(path)
			if err != nil || (len(mistakes) > 0) != (c.mistake != "") || !strings.Contains(fmt.Sprint(mistakes), c.mistake) {
				t.Errorf("error %v and mistakes %v, want %q", err, mistakes, c.mistake)
			}
			if diff := cmp.Diff(c.want, got); diff != "" {
				t.Error(diff)
			}
		})
	}
}
