package textfile

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

func TestEveryUnicodeFormGivesTheSameText(t *testing.T) {
	const want = "a = 1\n# café 😀\n"
	for name, form := range map[string]encoding.Encoding{
		"UTF-8":             unicode.UTF8,
		"UTF-8, marked":     unicode.UTF8BOM,
		"UTF-16LE":          unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM),
		"UTF-16BE":          unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM),
		"UTF-16LE, marked":  unicode.UTF16(unicode.LittleEndian, unicode.UseBOM),
		"UTF-16BE, marked":  unicode.UTF16(unicode.BigEndian, unicode.UseBOM),
		"UTF-32LE, marked":  utf32.UTF32(utf32.LittleEndian, utf32.UseBOM),
		"UTF-32BE, no mark": utf32.UTF32(utf32.BigEndian, utf32.IgnoreBOM),
	} {
		for _, end := range []string{"\n", "\r\n", "\r", "\r\r\n"} {
			data, err := form.NewEncoder().Bytes([]byte(strings.ReplaceAll(want, "\n", end)))
			if err != nil {
				t.Fatal(err)
			}
			if got, err := Decode(data); err != nil || got != (Text{Content: want}) {
				t.Errorf("%s with %q: got %+v, %v", name, end, got, err)
			}
		}
	}
}

func TestCodePageIsGuessed(t *testing.T) {
	got, err := Decode([]byte("caf\xe9 \x93né\x94"))
	if want := (Text{Content: "café “né”", Guessed: true}); err != nil || got != want {
		t.Errorf("got %+v, %v; want %+v", got, err, want)
	}
}

func TestBinaryIsRefused(t *testing.T) {
	for data, want := range map[string]string{
		"one\ntwo\x00":                  "line 2 holds a NUL",
		"\xff\xfea\x00b":                "starts like UTF-16",
		"\xff\xfe\x00\xd8a\x00":         "starts like UTF-16",
		"a\x00\x00\x00\xff\xff\xff\xff": "starts like UTF-32",
	} {
		if _, err := Decode([]byte(data)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %q", data, err, want)
		}
	}
}

func TestReadKeepsToItsLimit(t *testing.T) {
	path := filepath.Join(t.TempDir(), "file")
	if _, err := Read(path, 4); !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("missing file: %v", err)
	}
	if err := os.WriteFile(path, []byte("four"), 0o600); err != nil {
		t.Fatal(err)
	}
	if got, err := Read(path, 4); err != nil || got.Content != "four" {
		t.Errorf("at the limit: %+v, %v", got, err)
	}
	if _, err := Read(path, 3); err == nil || !strings.Contains(err.Error(), "limit of 3 bytes") {
		t.Errorf("past the limit: %v", err)
	}
}
