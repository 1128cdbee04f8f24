package mock_test

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"go.uber.org/zap"
	"golang.org/x/text/encoding/unicode"

	"github.com/binderfuse/binderfuse/internal/mock"
)

func aliasBomb() string {
	text := "version: 1\nservices: []\nx-0: &a0 [x, x, x, x, x, x, x, x, x, x]\n"
	for i := 1; i < 20; i++ {
		text += fmt.Sprintf("x-%d: &a%d [%s]\n", i, i, strings.Repeat(fmt.Sprintf("*a%d,", i-1), 10))
	}
	return text
}

func TestMistakes(t *testing.T) {
	set := loadAIDL(t)
	for text, want := range map[string]string{
		"":                                      ":1: the file is empty",
		"services: []":                          `:1: "version" is missing`,
		"version: 2\nnew: 1":                    ":1: the file has version 2, and this binderfuse reads up to 1",
		"version: 1\nservice: []":               `:2: a mock file has no key "service"`,
		"version: 1\nversion: 1":                `:2: the key "version" is repeated`,
		"{\"version\": 1,\n\"version\": 1}":     `:2: the key "version" is repeated`,
		"version: 1\nservices:\n\t- name: a":    ":3: not valid YAML",
		"version: 1\nservices: []\n---\na: 1":   ":3: a second YAML document",
		"version: 1\nservices: &a [*a]":         ":2: the alias *a is inside what it refers to",
		"version: 1\nservices: *nothing":        ":2: not valid YAML: unknown anchor",
		"version: 1\nservices: []\nx-: \xe9":    `:3: "é" is not UTF-8`,
		"version: 1\nservices:\n\t- name: b":    "line 3 is indented with a tab",
		"version:\u00a01\nservices: []":         "line 1 has a no-break space",
		"```yaml\nversion: 1\n```":              "line 1 is a Markdown fence",
		"// mine\n{\n\"version\": 1}":           "line 1 has a comment",
		aliasBomb():                             ":9: the aliases up to here stand for more than 8 MiB",
		strings.Repeat("[", 100_000):            ":1: not valid YAML",
		strings.Repeat("#", mock.MaxFileSize+1): "larger than the limit",

		"version: 1\nservices:\n- {name: a, interface: Istore}":                                 ":3: no interface has the full name \"Istore\"; did you mean store.IStore?",
		"version: 1\nservices:\n- {name: a b, interface: IStore}":                               `:3: the name "a b"`,
		"version: 1\nservices:\n- {name: a, interface: IStore}\n- {name: a, interface: IStore}": ":4: the name a is taken",

		storeWith("{method: cuont}"):                                `:6: store.IStore has no method "cuont"; it has [count find`,
		storeWith("{return: 1}"):                                    `:6: a rule needs "method" or "code"`,
		storeWith("{method: count, retrun: 1}"):                     `:6: a rule has no key "retrun"`,
		storeWith("{method: count, return: x}"):                     `:6: return: want an integer`,
		storeWith("{method: count, return: 010}"):                   `:6: return: want an integer`,
		storeWith("{method: count, return: 3000000000}"):            `:6: return: want an integer`,
		storeWith("{method: text, return: 1.10}"):                   `:6: return: want a string`,
		storeWith("{method: count, args: {title: a}}"):              `:6: "title" is not one of [name]`,
		storeWith("{method: count, return: 1, throw: EX_SECURITY}"): `:6: "return" cannot go with "throw"`,
		storeWith("{method: count, throw: EX_OOPS}"):                `:6: throw: "EX_OOPS" is not one of [EX_SECURITY`,
		storeWith("{method: count, status: OK}"):                    `:6: status: "OK" is not one of`,
		storeWith("{method: count, status: DEAD_OBJECT}"):           "use --fault",
		storeWith("{method: count, wait: 5}"):                       `:6: wait: want a time with its unit`,
		storeWith("{method: count, times: 1, expect: 2}"):           `:6: expect: 2 can never be met`,
		storeWith("{method: watch, return: 1}"):                     `:6: watch returns nothing`,
		storeWith("{method: note, throw: EX_SECURITY}"):             `:6: note is oneway`,
		storeWith("{method: fill, out: {name: []}}"):                `:6: "out" of fill has no key "name"`,
		storeWith("{method: open, return: {object: none}}"):         `:6: return: no object is named "none"`,
		storeWith("{method: open, return: {service: store}}"):       `:6: return: want store.IStore.ISession, but store is`,
		storeWith("{method: read, return: {path: none.txt}}"):       `none.txt": no such file`,
		storeWith("{code: 1, reply: '010203'}"):                     `:6: reply: a parcel is made of 4-byte words`,
		storeWith("{method: count, call: {to: name, method: x}}"):   `:6: to: "name" is no binder`,
		storeWith("{method: token, call: {to: given, method: x}}"):  `:6: the AIDL does not say which interface`,

		storeWith("{method: watch, call: {to: watcher, method: changed, args: [a]}}"):        `:6: count: missing`,
		storeWith("method: find\n        return:\n          name: a\n          color: BLUE"): `:9: return.color: "BLUE" is not one of [RED GREEN]`,
		storeWith("{method: x}", "{method: count}", "{method: y}"):                           ":8: store.IStore has no method \"y\"",
	} {
		path := writeFile(t, "m.yaml", text)
		_, err := mock.Load(set, zap.NewNop(), path)
		if err == nil || !strings.Contains(err.Error(), want) || !strings.Contains(err.Error(), path) {
			t.Errorf("%.200q:\n got %.300v\nwant %s", text, err, want)
		}
	}
}

func TestFilesAsPeopleSaveThem(t *testing.T) {
	plain := storeWith(`{method: text, return: "é 😀"}`)
	wide, err := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(plain)
	check(t, err)
	for name, text := range map[string]string{
		"BOM and CRLF": "\ufeff" + strings.ReplaceAll(plain, "\n", "\r\n"),
		"UTF-16":       wide,
		"markers":      "---\n" + plain + "---\n",
		"JSON with tabs": "{\n\t\"version\": 1,\n\t" +
			`"services": [{"name": "store", "interface": "store.IStore", "rules": [{"method": "text", "return": "\u00e9 \ud83d\ude00"}]}]}`,
	} {
		t.Run(name, func(t *testing.T) {
			r := serveText(t, text)
			r.want(r.service("store"), "text", `[""]`, `{"return":"é 😀"}`)
		})
	}
}

func TestAFolderStandsForItsMockFiles(t *testing.T) {
	dir := filepath.Dir(writeFile(t, "a.yml", storeWith("{method: token, return: {service: vault}}")))
	check(t, os.WriteFile(dir+"/b.JSON", []byte(`{"version": 1, "services": [{"name": "vault", "interface": "IVault"}]}`), 0o600))
	check(t, os.WriteFile(dir+"/data.bin", []byte{0, 1}, 0o600))
	r := serve(t, []string{dir})
	wantEqual(t, r.binderFrom(r.service("store"), "token", "[null]"), r.service("vault"))
}

func TestARuleThatCanNeverAnswerIsReported(t *testing.T) {
	r := serveText(t, storeWith(
		"{method: count, args: [a]}", "{method: count, args: [b], times: 1}", "{method: count, args: [b]}", "{method: count, args: {name: a}}",
		"{method: text}", "{method: text, args: [a]}"))
	wantEqual(t, r.logs.FilterMessageSnippet(":9 can never answer, since the one on line 6 ").Len(), 1)
	wantEqual(t, r.logs.FilterMessageSnippet(":11 can never answer, since the one on line 10 ").Len(), 1)
	wantEqual(t, r.logs.Len(), 2)
}
