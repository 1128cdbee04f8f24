package dynamic

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/binderfuse/binderfuse/internal/aidl"
	"github.com/binderfuse/binderfuse/libbinder"
)

func loadServed(t *testing.T) (*aidl.Set, *aidl.Decl) {
	t.Helper()
	const source = `package s;
parcelable Point { int x = 4; String label; }
parcelable Held { ParcelableHolder holder; }
interface I {
	Point fill(out int[] numbers, out @nullable byte[] bytes, inout String[] texts, out Point point);
	Held hold(in Map<String, Point[]> points);
}`
	dir := t.TempDir()
	if err := os.WriteFile(filepath.Join(dir, "I.aidl"), []byte(source), 0o600); err != nil {
		t.Fatal(err)
	}
	set, err := aidl.LoadTrees(dir)
	if err != nil {
		t.Fatal(err)
	}
	return set, set.Interface("s.I")
}

func TestReplyFillsInWhatIsLeftOut(t *testing.T) {
	set, iface := loadServed(t)
	for _, c := range []struct{ method, results, request, want string }{
		{"fill", `{}`, `{"numbers":{"length":2},"bytes":null,"texts":["a"]}`,
			`{"return":{"x":4,"label":""},"numbers":[0,0],"bytes":null,"texts":["a"],"point":{"x":4,"label":""}}`},
		{"fill", `{"return":null,"numbers":[7],"point":{"x":1}}`, `{"bytes":{"length":3}}`,
			`{"return":null,"numbers":[7],"bytes":"000000","texts":[],"point":{"x":1,"label":""}}`},
		{"hold", `{"return":{"holder":{"type":"a.B","bytes":"08000000ff000000"}}}`, `{}`,
			`{"return":{"holder":{"type":"a.B","bytes":"08000000ff000000"}}}`},
	} {
		m, p := iface.MethodByName(c.method), new(libbinder.Parcel)
		if err := (Encoder{Set: set}).Reply(p, m, Members([]byte(c.results)), Members([]byte(c.request))); err != nil {
			t.Fatal(err)
		}
		if got, err := (Decoder{Set: set}).Reply(Call{Method: m}, PayloadOf(p)); string(got) != c.want || err != nil {
			t.Errorf("got %s, %v\nwant %s", got, err, c.want)
		}
	}
}

func TestErrorsSayWhere(t *testing.T) {
	set, iface := loadServed(t)
	for arguments, want := range map[string][]string{
		`[{"a.[b]": [{}, {"x": "1"}]}]`: {"points", "a.[b]", "1", "x"},
		`[{"k": [{"y": 1}]}]`:           {"points", "k", "0", "y"},
		`{"nope": 1}`:                   {"nope"},
	} {
		err := Encoder{Set: set}.Arguments(new(libbinder.Parcel), iface.MethodByName("hold"), []byte(arguments))
		if got := PathOf(err); !slices.Equal(got, want) {
			t.Errorf("%s: got %q from %v, want %q", arguments, got, err, want)
		}
	}
}

func TestRepeatedKeysAreRefused(t *testing.T) {
	set, iface := loadServed(t)
	for arguments, want := range map[string]string{
		`{"points": {}, "points": {}}`:         `the key "points" is repeated`,
		`[{"k": [{"x": 1, "\u0078": 2}]}]`:     `the key "x" is repeated`,
		`[{"x": [{"x": 1}, {"label": "x"}]}] `: "<nil>",
	} {
		err := Encoder{Set: set}.Arguments(new(libbinder.Parcel), iface.MethodByName("hold"), []byte(arguments))
		if !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("%s: got %v, want %s", arguments, err, want)
		}
	}
}

func TestNamesOfFailures(t *testing.T) {
	for name, want := range map[string]libbinder.ExceptionCode{
		"EX_SECURITY": libbinder.ExSecurity, "ILLEGAL_STATE": libbinder.ExIllegalState, "ex_parcelable": libbinder.ExParcelable, "EX_NONE": 0,
	} {
		if got, err := ParseException(name); got != want || (err != nil) != (want == 0) {
			t.Errorf("%s: got %v, %v", name, got, err)
		}
	}
	for name, want := range map[string]libbinder.Status{
		"DEAD_OBJECT": libbinder.ErrDeadObject, "unexpected_null": libbinder.ErrUnexpectedNull, "UNKNOWN_ERROR": libbinder.ErrUnknown,
		"-5": -5, libbinder.Status(-7).Name(): -7, "OK": 0, "0": 0, "": 0,
	} {
		if got, err := ParseStatus(name); got != want || (err != nil) != (want == 0) {
			t.Errorf("%s: got %v, %v", name, got, err)
		}
	}
}
