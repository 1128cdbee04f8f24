package mock_test

import (
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/binderfuse/binderfuse/internal/mock"
	"github.com/binderfuse/binderfuse/tests/bindertest"
)

// record returns the trace of a client's use of a mock file, which here plays
// the real service.
func record(t *testing.T, text string, whole bool, use func(*rig), options ...bindertest.Option) string {
	r := serveText(t, text, options...)
	start := r.dev.Trace
	if whole {
		start = r.dev.TracePayloads
	}
	recording := start()
	use(r)
	path := filepath.Join(t.TempDir(), "calls.jsonl")
	recording.Save(path)
	return path
}

func replay(t *testing.T, path string, options mock.ReplayOptions) (text string, gaps string) {
	t.Helper()
	file, gapList, err := mock.FromTrace(loadAIDL(t), path, options)
	check(t, err)
	return string(file), fmt.Sprint(gapList)
}

var varying = regexp.MustCompile(`(ISession-|after: )[^}\n]+`)

func TestReplayGivesTheRecordedAnswers(t *testing.T) {
	original := storeWith(
		"{method: count, args: [a], times: 2, return: 1}", "{method: count, args: [a], return: 2}",
		"{method: count, args: [b], throw: {type: EX_SERVICE_SPECIFIC, code: 7, message: 'no: b'}}", "{method: count, status: -5}",
		"{method: fill, return: 2, out: {numbers: [4, 5], item: {name: 'null', tag: '0102', weight: 1e30}}}",
		"{method: open, return: {object: s}}", "{method: token, return: {service: store}}",
		"{method: watch, call: {to: watcher, method: approve, args: [{}]}}",
		"{method: note, call: {from: watch, to: watcher, method: changed, args: [a, 9], after: 1ms}}",
	) + "objects: [{name: s, interface: ISession, rules: [{method: id, return: 9007199254740993}]}]\n"
	const item = `{"name":"","count":1,"color":"RED","tag":"","weight":0}`
	use := func(r *rig) {
		store := r.service("store")
		for _, want := range []string{"1", "1", "2"} {
			r.want(store, "count", `["a"]`, `{"return":`+want+`}`)
		}
		r.want(store, "count", `["b"]`, `{"exception":{"type":"SERVICE_SPECIFIC","message":"no: b","code":7}}`)
		r.want(store, "count", `["c"]`, "binder: status -5")
		r.want(store, "fill", `[2, ["x"]]`, `{"return":2,"numbers":[4,5],"names":["x"],"item":{"name":"null","count":1,"color":"RED","tag":"0102","weight":1e+30}}`)
		r.want(r.binderFrom(store, "open", `["me"]`), "id", "", `{"return":9007199254740993}`)
		wantEqual(r.t, r.binderFrom(store, "token", "[null]"), store)
		r.call(store, "watch", "[{}]")
		r.wantHeard(`approve{"item":` + item + `}`)
		r.call(store, "note", `["x"]`)
		r.wantHeard(`changed{"name":"a","count":9}`)
	}
	const want = `version: 1
services:
  - name: store
    interface: store.IStore
    rules:
      - {method: count, args: {name: a}, times: 2, return: 1}
      - {method: count, args: {name: a}, return: 2}
      - {method: count, args: {name: b}, throw: {type: EX_SERVICE_SPECIFIC, message: "no: b", code: 7}}
      - {method: count, args: {name: c}, status: "-5"}
      - {method: fill, args: {numbers: {length: 2}, names: [x]}, return: 2, out: {numbers: [4, 5], names: [x], item: {name: "null", count: 1, color: RED, tag: "0102", weight: 1e+30}}}
      - {method: open, args: {user: me}, return: {object: ISession-N}}
      - {method: token, args: {given: null}, return: {service: store}}
      - {method: watch, call: [{to: watcher, method: approve, args: {item: {name: "", count: 1, color: RED, tag: "", weight: 0}}}]}
      - {method: note, args: {text: x}, call: [{to: watcher, from: store.watch, method: changed, args: {name: a, count: 9}, after: N}]}
objects:
  - name: ISession-N
    interface: store.IStore.ISession
    rules:
      - {method: id, return: 9007199254740993}
`
	for name, path := range map[string]string{
		"whole, decoded afterwards": record(t, original, true, use),
		"brief, decoded live":       record(t, original, false, use, bindertest.WithAIDL(aidlDir)),
		"brief, decoded afterwards": record(t, original, false, use),
	} {
		t.Run(name, func(t *testing.T) {
			text, gaps := replay(t, path, mock.ReplayOptions{})
			wantEqual(t, gaps, "[]")
			if diff := cmp.Diff(want, varying.ReplaceAllString(text, "${1}N")); diff != "" {
				t.Errorf("-want +got:\n%s", diff)
			}
			r := serveText(t, text)
			use(r)
			wantEqual(t, r.logs.Len(), 0)
		})
	}
}

func TestReplayKeepsAnyText(t *testing.T) {
	texts := []string{`""`, `"true"`, `"no"`, `"1e3"`, `"~"`, `"<<"`, `"2001-01-01"`, `" a: #b, [c]\n\td "`, `"\u0000\u001b\u0085\u2028\ufeff\ufffd😀\udb40\udc01"`,
		`"` + strings.Repeat("long words ", 5000) + `"`}
	var rules []string
	for _, text := range texts {
		rules = append(rules, `{"method": "text", "times": 1, "return": `+text+`}`)
	}
	rules = append(rules, `{"method": "text", "reply": "00000000 01000000 00d80000"}`) // half of a surrogate pair
	var answers []string
	use := func(r *rig) {
		answers = nil
		for _, text := range append(slices.Clone(texts), `"half"`) {
			answer, _ := r.call(r.service("store"), "text", "["+text+"]")
			answers = append(answers, answer)
		}
	}
	original := `{"version": 1, "services": [{"name": "store", "interface": "IStore", "rules": [` + strings.Join(rules, ",") + `]}]}`
	text, gaps := replay(t, record(t, original, true, use), mock.ReplayOptions{})
	want := answers
	use(serveText(t, text))
	if diff := cmp.Diff(want, answers); diff != "" || gaps != "[]" {
		t.Errorf("%s -want +got:\n%s", gaps, diff)
	}
}

func TestReplayReportsWhatItCannotGive(t *testing.T) {
	original := storeWith("{method: text, times: 1, return: "+strings.Repeat("x", 20_000)+"}", "{method: text, return: short}") +
		"  - {name: vault, interface: IVault, rules: [{method: unlock, return: gold}]}\n"
	path := record(t, original, false, func(r *rig) {
		r.call(r.service("store"), "text", `[""]`)
		r.call(r.service("store"), "text", `[""]`)
		r.call(r.service("store"), "read", `[""]`)
		r.call(r.service("vault"), "unlock", `["hunter2"]`)
		r.dev.Fault("to=store,code=1,do=dead")
		r.call(r.service("store"), "count", `[""]`)
	}, bindertest.WithAIDL(aidlDir))
	text, gaps := replay(t, path, mock.ReplayOptions{})
	r := serveText(t, text)
	for _, c := range [][3]string{
		{"store", "text", "--trace-payloads"}, {"store", "read", "descriptor"}, {"vault", "unlock", "TF_CLEAR_BUF"}, {"store", "count", "DEAD_REPLY"},
	} {
		answer, _ := r.call(r.service(c[0]), c[1], `[""]`)
		if !strings.Contains(answer, "ILLEGAL_STATE") || !strings.Contains(answer, c[2]) || !strings.Contains(gaps, c[2]) {
			t.Errorf("%s answers %.200s, and the gaps are %s", c[1], answer, gaps)
		}
	}
	r.want(r.service("store"), "text", `[""]`, `{"return":"short"}`)

	text, _ = replay(t, path, mock.ReplayOptions{Services: []string{"vault"}})
	wantEqual(t, strings.Contains(text, "name: store"), false)
	_, _, err := mock.FromTrace(nil, path, mock.ReplayOptions{Services: []string{"valut"}})
	wantEqual(t, fmt.Sprint(err), path+` has no call that a mock of "valut" could answer`)
}

func TestReplayWithoutAIDL(t *testing.T) {
	original := storeWith("{code: 50, times: 1, reply: '01000000'}", "{code: 50, reply: '02000000'}")
	path := record(t, original, true, func(r *rig) {
		r.raw(r.service("store"), 50, 7)
		r.raw(r.service("store"), 50, 8)
	})
	for ignoreArgs, want := range map[bool]string{false: "02000000", true: "01000000"} {
		text, gaps, err := mock.FromTrace(nil, path, mock.ReplayOptions{IgnoreArgs: ignoreArgs})
		if err != nil || gaps != nil {
			t.Fatal(err, gaps)
		}
		r := serveText(t, string(text))
		wantEqual(t, r.raw(r.service("store"), 50, 8), want)
	}

	lossy, err := os.ReadFile(path)
	check(t, err)
	_, gaps := replay(t, writeFile(t, "lossy.jsonl", string(lossy)+`{"type":"dropped","count":3}`), mock.ReplayOptions{})
	wantEqual(t, strings.Contains(gaps, "3 events were dropped"), true)
}

func TestReplayReportsACallbackThatItCannotMake(t *testing.T) {
	path := record(t, storeWith("{method: watch, call: {to: watcher, method: approve, args: [{}]}}"), true, func(r *rig) {
		r.call(r.service("store"), "watch", "[{}]")
	})
	_, gaps, err := mock.FromTrace(nil, path, mock.ReplayOptions{})
	if err != nil || len(gaps) != 1 || !strings.Contains(gaps[0].Error(), "the callback is left out") {
		t.Errorf("got %v, %v", gaps, err)
	}
}
