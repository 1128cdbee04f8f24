package fault

import (
	"fmt"
	"os"
	"reflect"
	"strings"
	"testing"

	"github.com/binderfuse/binderfuse/internal/aidl"
	"github.com/binderfuse/binderfuse/internal/inspect/wire"
)

// samples maps rules to their meaning. The file is a promise, and must never be edited.
func samples(t testing.TB) map[string]string {
	text, err := os.ReadFile("testdata/syntax1.txt")
	if err != nil {
		t.Fatal(err)
	}
	all := map[string]string{}
	for line := range strings.Lines(string(text)) {
		rule, meaning, _ := strings.Cut(strings.TrimSpace(line), " => ")
		all[rule] = meaning
	}
	return all
}

func TestSyntax1KeepsItsMeaning(t *testing.T) {
	for text, want := range samples(t) {
		r, err := Parse(text)
		got := fmt.Sprintf("%s,%s,%s,%s,%d,%t,%d,%d,%g,%s,%v", r.To, r.From, r.Interface, r.Method, r.Code, r.HasCode, r.After, r.Times, r.Chance, r.Do, r.Delay)
		if err != nil || got != want {
			t.Errorf("%s: got %s, %v; want %s", text, got, err, want)
		}
	}
}

var badRules = map[string]string{
	"":                             "is not KEY=VALUE",
	"to=,do=dead":                  "is not KEY=VALUE",
	"to=audio":                     "lacks do=",
	"too=audio,do=dead":            `unknown key "too"`,
	"do=dead,do=failed":            "do is given twice",
	"do=die":                       `unknown action "die"`,
	"do=dead:5s":                   "unknown action",
	"do=delay":                     "delay wants a time",
	"do=delay:50":                  "delay wants a time",
	"do=delay:-1s":                 "delay wants a time",
	"do=throw":                     "throw wants an exception",
	"do=throw:EX_SECRET":           "EX_SECURITY",
	"do=throw:EX_SECURITY:5":       "only EX_SERVICE_SPECIFIC takes a number",
	"do=throw:EX_SERVICE_SPECIFIC": "wants the service's error number",
	"do=status:OK":                 "status wants a failure's name",
	"do=status:0":                  "status wants a failure's name",
	"times=0,do=dead":              "times wants a whole number from 1",
	"after=-1,do=dead":             "after wants a whole number",
	"code=4294967296,do=dead":      "code wants a whole number",
	"chance=NaN,do=dead":           "chance wants",
	"chance=25,do=dead":            "chance wants",
	"code=1,method=get,do=dead":    "not both",
	"v=2,do=dead":                  "only v=1",
	strings.Repeat("x", 2000):      "the limit is 1024",
}

func TestBadRulesAreRefusedWithTheCause(t *testing.T) {
	for text, want := range badRules {
		if _, err := Parse(text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%.40q: got %v, want %q", text, err, want)
		}
	}
}

func TestMethodMustBeKnown(t *testing.T) {
	bank, err := aidl.LoadTrees("../../../examples/deadlock/aidl")
	if err != nil {
		t.Fatal(err)
	}
	for _, c := range []struct {
		match string
		set   *aidl.Set
		want  string
	}{
		{"method=deposit,interface=IBranch", bank, "[{example.bank.IBranch 2}] <nil>"},
		{"method=addService", nil, "[] <nil>"},
		{"method=PING", nil, "[] <nil>"},
		{"method=deposit", nil, "unknown without its AIDL"},
		{"method=withdraw", bank, `no interface in the AIDL has a method "withdraw"`},
		{"method=deposit,interface=IBank", bank, `no interface "IBank"`},
	} {
		rule, _ := Parse(c.match + ",do=dead")
		err := rule.Bind(c.set)
		if got := fmt.Sprint(rule.Methods, err); !strings.Contains(got, c.want) {
			t.Errorf("%s: got %s, want %s", c.match, got, c.want)
		}
	}
}

func FuzzParse(f *testing.F) {
	for _, seeds := range []map[string]string{samples(f), badRules} {
		for text := range seeds {
			f.Add(text)
		}
	}
	f.Fuzz(func(t *testing.T, text string) {
		rule, err := Parse(text)
		if err != nil {
			if strings.ContainsAny(err.Error(), "\n\x1b") {
				t.Errorf("the error is not one plain line: %q", err)
			}
			return
		}
		if effect := rule.fault(wire.Token{}, 0); effect.Word == 0 && effect.Answer == nil && effect.Delay <= 0 && rule.Do != Kill || rule.Chance <= 0 || rule.Chance > 1 {
			t.Errorf("%q was accepted, and can do nothing", text)
		}
		if again, _ := Parse(rule.Text); !reflect.DeepEqual(rule, again) {
			t.Errorf("%q reads back as %+v", text, again)
		}
	})
}
