package aidl

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"unicode/utf16"

	"github.com/google/go-cmp/cmp"

	"github.com/binderfuse/binderfuse/internal/textfile"
)

// checkSource checks one file that imports nothing.
func checkSource(source string) (*Set, error) {
	text, err := textfile.Decode([]byte(source))
	if err != nil {
		return nil, err
	}
	c := newChecker(Options{})
	c.add("f", text)
	c.check()
	return c.Set, c.errors.Err()
}

func mustCheck(t *testing.T, source string) *Set {
	t.Helper()
	set, err := checkSource(source)
	if err != nil {
		t.Fatalf("%s:\n%v", source, err)
	}
	return set
}

// enterTree makes a directory with the given files the current one.
func enterTree(t *testing.T, files map[string]string) {
	t.Helper()
	t.Chdir(t.TempDir())
	for path, content := range files {
		if err := os.MkdirAll(filepath.Dir(path), 0o700); err != nil {
			t.Fatal(err)
		}
		if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
			t.Fatal(err)
		}
	}
}

func TestNamesResolveAcrossFiles(t *testing.T) {
	enterTree(t, map[string]string{
		"src/a/IUser.aidl": `package a; import b.Outer; import b.Outer.Inner; import android.os.ParcelFileDescriptor;
			interface IUser { const int N = Outer.N + 1; void f(in Outer.Inner x, in Inner y, in Near z, in b.Far w, in c.Own v); }`,
		"src/a/Near.aidl":  `package a; parcelable Near { IUser back; }`,
		"lib/b/Outer.aidl": `package b; import a.Near; parcelable Outer { const int N = Far.N; Near near; parcelable Inner {} }`,
		"lib/b/Far.aidl":   `package b; parcelable Far { const int N = 6; }`,
		"lib/b/Junk.aidl":  `never read`,
	})
	set, err := Load(Options{Include: []string{"lib"}, Unstructured: []string{"c.Own"}}, "src/a/IUser.aidl", "./src/a/../a/IUser.aidl")
	if err != nil {
		t.Fatal(err)
	}
	user := set.Interface("a.IUser")
	var got []string
	for _, arg := range user.MethodByCode(1).Args {
		got = append(got, arg.Type.Decl.FullName())
	}
	if diff := cmp.Diff([]string{"b.Outer.Inner", "b.Outer.Inner", "a.Near", "b.Far", "c.Own"}, got); diff != "" {
		t.Error(diff)
	}
	if n := user.Consts[0].Value.Int; n != 7 || len(set.Files) != 4 {
		t.Errorf("N = %d with %d files, want 7 with 4", n, len(set.Files))
	}
}

func TestEveryErrorOfARunIsReportedOnce(t *testing.T) {
	enterTree(t, map[string]string{
		"p/A.aidl": "package p;\nimport q.Gone;\nparcelable A {\n  Gone g;\n  int x\n  int = 3;\n  Nope n;\n}\n",
		"p/B.aidl": "package p;\ninterface B {\n  oneway int f();\n  void g(int);\n  void h(in A a) = 1;\n}\n",
		"p/C.aidl": "package p;\nparcelable A {}\n",
	})
	_, err := Load(Options{Include: []string{"nowhere"}}, "p", "p/D.aidl")
	want := `nowhere: no such file or directory
p/A.aidl:2:8: cannot find q.Gone: no -I directory has a file q/Gone.aidl that declares it
p/A.aidl:6:3: expected ";", found "int"
p/A.aidl:6:7: expected a name for the field, found "="
p/A.aidl:7:3: unknown type Nope
p/B.aidl:3:10: oneway method f cannot return a value
p/B.aidl:3:14: f needs an id, since other methods have one
p/B.aidl:4:13: expected a name for the argument, found ")"
p/C.aidl:2:12: p.A is already declared at p/A.aidl:3:12
p/D.aidl: no such file or directory`
	if diff := cmp.Diff(want, fmt.Sprint(err)); diff != "" {
		t.Error(diff)
	}
}

func TestFrozenFilesKnowTheirRevision(t *testing.T) {
	enterTree(t, map[string]string{
		"aidl_api/m/3/a/IOld.aidl": "package a; interface IOld {}",
		"aidl_api/m/3/.hash":       "first\r\nlast\r\n",
		"src/b/INew.aidl":          "package b; import a.IOld; interface INew {}",
	})
	set, err := Load(Options{Include: []string{"aidl_api/m/3"}, Version: 9, Hash: "given"}, "src")
	if err != nil {
		t.Fatal(err)
	}
	for name, want := range map[string]string{"a.IOld": "3 last", "b.INew": "9 given"} {
		if file := set.Lookup(name).File; fmt.Sprint(file.Version, " ", file.Hash) != want {
			t.Errorf("%s has %d %s, want %s", name, file.Version, file.Hash, want)
		}
	}
}

func TestLoadTreesKeepsWhatItCan(t *testing.T) {
	enterTree(t, map[string]string{
		"one/a/IGood.aidl":              `package a; @Descriptor("other.Name") interface IGood { void first(in Missing m); void second(); }`,
		"one/a/IBroken.aidl":            "package a; interface IBroken { void lost(; void shifted(); }",
		"one/aidl_api/m/1/a/IGood.aidl": "package a; interface IGood {}",
		"two/a/IGood.aidl":              "package a; interface IGood {}",
	})
	set, err := LoadTrees("one", "two")
	if err == nil || strings.Contains(err.Error(), "already declared") {
		t.Errorf("errors: %v", err)
	}
	if m := set.Interface("other.Name").MethodByCode(2); m.Name != "second" {
		t.Errorf("code 2 is %s", m.Name)
	}
	if set.Interface("a.IBroken") != nil {
		t.Error("an interface whose codes may have shifted is offered")
	}
}

func TestEncodingChangesNothing(t *testing.T) {
	const source = "package a;\n/** Café. */\ninterface I {\n\tconst int N = 1;\n}\n"
	var wide []byte
	for _, unit := range utf16.Encode([]rune("\ufeff" + source)) {
		wide = append(wide, byte(unit), byte(unit>>8))
	}
	for _, saved := range []string{
		"\ufeff" + source, strings.ReplaceAll(source, "\n", "\r\n"), string(wide), strings.ReplaceAll(source, "é", "\xe9"),
	} {
		if d := mustCheck(t, saved).Lookup("a.I"); d.Doc != "Café." || d.Consts[0].Pos != (Pos{"f", 4, 12}) {
			t.Errorf("%q: doc %q, constant at %s", saved, d.Doc, d.Consts[0].Pos)
		}
	}
}

func TestCommentsFindTheirOwners(t *testing.T) {
	set := mustCheck(t, `/* Licence. */

/**
 * The type.
 *
 *   indented
 */

// not this
@FixedSize parcelable P {
	// One,
	// two.
	int a;
	int b; // Beside.
	// Stray.

	int c;
	enum E { X, /**< After. */ Y /* Last. */ }
}`)
	p, e := set.Lookup("P"), set.Lookup("P.E")
	got := []string{p.Doc, p.Fields[0].Doc, p.Fields[1].Doc, p.Fields[2].Doc, e.Consts[0].Doc, e.Consts[1].Doc}
	if diff := cmp.Diff([]string{"The type.\n\n  indented", "One,\ntwo.", "Beside.", "", "After.", "Last."}, got); diff != "" {
		t.Error(diff)
	}
}

func TestAbsurdInputIsRefused(t *testing.T) {
	const n = 100_000
	numbered := func(format string, count int) string {
		var b strings.Builder
		for i := range count {
			fmt.Fprintf(&b, format, i, i+1)
		}
		return b.String()
	}
	for source, want := range map[string]string{
		strings.Repeat("parcelable P {", n):                                                              "nested more than 64 deep",
		"enum E { A = " + strings.Repeat("(", n):                                                         "nested more than 64 deep",
		"enum E { A = " + strings.Repeat("-", n):                                                         "nested more than 64 deep",
		"parcelable P { " + strings.Repeat("List<", n):                                                   "nested more than 64 deep",
		"parcelable P { int" + strings.Repeat("[1]", n):                                                  "nested more than 64 deep",
		"parcelable " + strings.Repeat("x", n):                                                           "longer than 200",
		"package " + strings.Repeat("x.", n):                                                             "longer than 1000",
		"enum E {" + numbered("C%d_%d,", n):                                                              "more than 20000 names",
		strings.Repeat("# ", n):                                                                          "too many errors",
		"enum E { A = 0" + strings.Repeat("+0", n) + "}":                                                 "chain of more than",
		"enum E {" + numbered("C%d = C%d,", 5000) + "C5000 = 0 }":                                        "chain of more than",
		numbered("parcelable P%d { P%d p; }", 5000) + "parcelable P5000 {}":                              "hold one another more than",
		"parcelable P { long[2000000000][2000000000][2000000000] a; }":                                   "no transaction can carry",
		numbered("parcelable P%d { P%d a; P%[2]d b; }", 99) + "parcelable P99 {}":                        "no transaction can carry",
		"interface I {" + numbered("const String S%d = S%d + S%[2]d;", 99) + `const String S99 = "x"; }`: "add up to more than",
	} {
		if _, err := checkSource(source); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%.60s: got %.200v, want %q", source, err, want)
		}
	}
	if _, err := Load(Options{}, "/dev/zero"); err == nil || !strings.Contains(err.Error(), "larger than the limit") {
		t.Errorf("endless file: %v", err)
	}
}
