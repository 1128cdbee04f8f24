package aidl

import (
	"errors"
	"fmt"
	"math"
	"strings"
	"testing"
	"unicode"
)

func TestConstantValues(t *testing.T) {
	for source, want := range map[string]any{
		"int X = 1 + 2 * 3 - 8 / 3 % 2": 7,
		"int X = 1 | 2 ^ 7 & 4":         7,
		"int X = -7 / 2":                -3,
		"int X = -7 % 2":                -1,
		"int X = 010":                   10,
		"int X = 1_000":                 1000,
		"int X = 0xffffffff":            -1,
		"int X = 0xe+1":                 15,
		"int X = 4294967295u32":         -1,
		"int X = -2147483648":           math.MinInt32,
		"int X = 1 << 31":               math.MinInt32,
		"int X = 256 >> 4 >> -1":        32,
		"int X = ~0":                    -1,
		"int X = 100 + 100":             200,
		"int X = E.C + E.A":             6,
		"int X = Y * 2; const int Y = I.Z; const int Z = 4": 8,
		"int X = U.Tag.second":                              1,
		"long X = 0xffffffff":                               -1,
		"long X = 0xffffffffL":                              math.MaxUint32,
		"long X = 0x8000000000000000":                       math.MinInt64,
		"long X = 1L << 40":                                 1 << 40,
		"byte X = 255u8":                                    -1,
		"byte X = -128":                                     -128,
		"boolean X = 1 < 2 && 2 >= 2 || !1":                 1,
		"boolean X = 3 > 4 == true":                         0,
		"char X = 'é'":                                      0xe9,
		`char X = '\0'`:                                     0,
		"E X = E.B":                                         5,
		"float X = -1.5e+1f":                                -15.0,
		"float X = 0.1f":                                    float64(float32(0.1)),
		"double X = 0.1f":                                   0.1,
		"double X = .5 * 3":                                 1.5,
		`String X = "a\"/*" + "\n\u00e9"`:                   "a\"/*\né",
	} {
		set := mustCheck(t, "interface I { const "+source+"; enum E { A, B = 5, C } union U { int first; int second; } }")
		value := set.Lookup("I").Consts[0].Value
		got := any(int(value.Int))
		if value.Kind == String {
			got = value.Text
		} else if value.Kind.floating() {
			got = value.Float
		}
		if got != want {
			t.Errorf("%s: got %v, want %v", source, got, want)
		}
	}
}

// Each source has one mistake, at the place marked with a "»".
func TestMistakes(t *testing.T) {
	for source, want := range map[string]string{
		"»":                                                        "declares no type",
		"»class C {}":                                              "expected interface, parcelable, union or enum",
		"parcelable P {»":                                          `expected "}", found the end of the file`,
		"parcelable P { »/* int x; }":                              "comment is not closed",
		"parcelable P { int »“x; }":                                `unexpected character "“"`,
		"parcelable P { int »in; }":                                "expected a name for the field",
		"parcelable »a.P {}":                                       "cannot have dots",
		"oneway parcelable »P {}":                                  "only an interface or a method",
		"parcelable P { int x; long »x; }":                         "x is already declared at line 1",
		"parcelable P { »void x; }":                                "cannot be void",
		"parcelable P { »void[] x; }":                              "cannot be an element",
		"parcelable P { »int[][] x; }":                             "needs a size for each",
		"parcelable P { »int[0] x; }":                              "must be positive",
		"parcelable P { int[2] x = »{1}; }":                        "needs 2 values, not 1",
		"parcelable P { »@nullable int x; }":                       "int cannot be @nullable",
		"parcelable P { »@Nullable String x; }":                    "did you mean @nullable?",
		"parcelable P { »Map<int, int> x; }":                       "must be Map<String, V>",
		"parcelable P { »String<int> x; }":                         "takes no type arguments",
		"parcelable P { »P[2] x; }":                                "P holds itself",
		"parcelable P { »P.Q x; }":                                 "unknown type P.Q",
		"parcelable P { E e = »0; enum E { A } }":                  "must name an enumerator of E",
		"parcelable P { String s = »1; }":                          "cannot use a value of type byte as String",
		"parcelable P { String s = »\"\xe9\"; }":                   "save the file as UTF-8",
		`parcelable P { String s = »"\q"; }`:                       "unknown escape",
		"parcelable P { char c = »'ab'; }":                         "exactly one",
		"parcelable P { float f = »1e39; }":                        "does not fit in float",
		"parcelable P<T> { @nullable »P<T, T> x; }":                "takes 1 type arguments, not 2",
		"parcelable P<T> { @nullable P<P<»T>> x; }":                "part of a larger type argument",
		"parcelable B<T> { T t; } parcelable P { B<»IBinder> b; }": "a type argument of B must be",
		"parcelable B<T> { T t; } parcelable P { B<»P> b; }":       "P holds itself",
		"@FixedSize parcelable P { String »s; }":                   "its field s is not",
		`»@Backing(type="int") parcelable P {}`:                    "does not apply here",
		"union »U {}":                                              "needs a field",
		"union U { »ParcelableHolder h; }":                         "cannot hold",
		"union U { int a; enum »Tag { A } }":                       "Tag is already declared",
		"enum E { A = 127, »B }":                                   "128 does not fit in byte",
		"enum E { A = »0xff }":                                     "write 255u8",
		"enum E { A = B, B = »A }":                                 "depends on itself",
		"enum E { A = »Z }":                                        "E has no constant Z",
		"enum E { A = 1 »/ 0 }":                                    "division by zero",
		"enum E { A = 1 »<< 32 }":                                  "overflows int",
		"enum E { A = 2147483647 »+ 1 }":                           "overflows int",
		"enum E { A = -1 »>> 1 }":                                  "negative number",
		"enum E { A = »9223372036854775808 }":                      "too large",
		"enum E { A = »12ab }":                                     "not a number",
		`enum E { A = "a" »- "b" }`:                                "does not apply to String and String",
		`»@Backing(type="char") enum E { A }`:                      "byte, int or long",
		"»@Backing enum E { A }":                                   "needs one parameter",
		"interface I { const »int[] X = {1}; }":                    "a constant must be",
		"interface I { void f(); void »f(int x); }":                "already declared",
		"interface I { void f(»int[] x); }":                        "needs a direction",
		"interface I { void f(out »String x); }":                   "cannot be out",
		"interface I { void f() = 1; void g() = »1; }":             "already belongs to f",
		"interface I { void f() = »16777115; }":                    "not between 0 and 16777114",
		"interface I { int »getInterfaceVersion(); }":              "reserved",
		"interface I { »ParcelableHolder f(); }":                   "only be a field",
		"oneway interface I { void f(out »int[] x); }":             "cannot have an out argument",
	} {
		before, after, _ := strings.Cut(source, "»")
		prefix := fmt.Sprintf("f:1:%d: ", 1+len(before))
		_, err := checkSource(before + after)
		if got := fmt.Sprint(err); !strings.HasPrefix(got, prefix) || !strings.Contains(got, want) || strings.Contains(got, "\n") {
			t.Errorf("%s:\n got %s\nwant %s... %s", source, got, prefix, want)
		}
	}
}

func TestTypesKeepTheirShape(t *testing.T) {
	p := mustCheck(t, `parcelable P<T> {
		const int N = 2;
		@nullable String[N][N + 1] grid;
		Map<String, List<P<int>>> nested;
		@nullable int[] numbers;
	}`).Lookup("P")
	grid, nested, numbers := p.Fields[0].Type, p.Fields[1].Type, p.Fields[2].Type
	if got := fmt.Sprint(grid, " ", nested); got != "String[2][3] Map<String, List<P<int>>>" {
		t.Errorf("got %s", got)
	}
	if !grid.Nullable || grid.Elem.Nullable || !grid.Elem.Elem.Nullable || !numbers.Nullable || numbers.Elem.Nullable {
		t.Error("@nullable must cover an array and the elements that can be null, but not its rows")
	}
}

// FuzzParse requires that no source crashes the parser or the checker, and that
// each error is one printable line with a place.
func FuzzParse(f *testing.F) {
	for _, seed := range []string{
		"package a.b; import c.D; /** Doc. */ @VintfStability oneway interface I { void f(in D d, String s) = 1; }",
		`@Backing(type="long") enum E { A = 1L << 40, B, C = ~A | B >> 2 >= 1, }`,
		`parcelable P<T> { const int N = 0x1_0u8; T[N][2] a; Map<String, List<P<int>>> m; char c = '\n'; float f = -1e3f; }`,
		`@FixedSize union U { int[2] a = {1, U.Tag.b}; U.N b; parcelable N { const String S = "x" + "y"; } } // end`,
		"\xff\xfep\x00a\x00", `parcelable Outer.Inner cpp_header "x.h"; interface IForward;`,
	} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, source string) {
		_, err := checkSource(source)
		mistakes, _ := errors.AsType[Errors](err)
		for _, e := range mistakes {
			if e.Pos.Line < 1 || e.Pos.Column < 1 || strings.ContainsFunc(e.Cause, unicode.IsControl) {
				t.Errorf("bad error %q", e)
			}
		}
	})
}
