package mock_test

import (
	"context"
	"errors"
	"fmt"
	"os"
	"strings"
	"testing"
	"time"

	"go.uber.org/zap"
	"golang.org/x/sys/unix"

	"github.com/binderfuse/binderfuse/internal/mock"
	"github.com/binderfuse/binderfuse/libbinder"
	"github.com/binderfuse/binderfuse/tests/bindertest"
)

func TestDefaultsInEveryDialect(t *testing.T) {
	const item = `{"name":"","count":1,"color":"RED","tag":"","weight":0}`
	for _, api := range []libbinder.API{libbinder.API26, libbinder.API29, libbinder.API30, libbinder.API31, libbinder.API36} {
		r := serve(t, []string{"store=IStore"}, bindertest.WithAPI(api))
		store := r.service("store")
		check(t, libbinder.Ping(r.ctx, store))
		r.want(store, "count", `["a"]`, `{"return":0}`)
		r.want(store, "count", `["b"]`, `{"return":0}`)
		r.want(store, "find", `[{}]`, `{"return":`+item+`}`)
		r.want(store, "fill", `[3, ["x"]]`, `{"return":0,"numbers":[0,0,0],"names":["x"],"item":`+item+`}`)
		r.want(store, "watch", `[{}]`, `{}`)
		r.want(r.binderFrom(store, "open", `["me"]`), "id", "", `{"return":0}`)
		r.want(store, "getInterfaceVersion", "", `{"return":1}`)
		wantEqual(t, r.logs.FilterMessageSnippet("store: count: no rule matches").Len(), 1)
		wantEqual(t, r.logs.Len(), 6)
	}
}

func TestCallsThatARealServiceWouldRefuse(t *testing.T) {
	r := serve(t, []string{"store=store.IStore"})
	store := r.service("store")
	wantEqual(t, r.raw(store, 99, 0), "binder: UNKNOWN_TRANSACTION")
	wantEqual(t, r.raw(store, 1, 1000), "binder: BAD_VALUE")
	for _, data := range []*libbinder.Parcel{nil, libbinder.NewRequest(store, "other.IOther")} {
		if _, err := store.Transact(r.ctx, 1, data, 0); !errors.Is(err, libbinder.ErrBadType) {
			t.Errorf("with no token of the store's: %v", err)
		}
	}
}

func TestAHALIsDeclared(t *testing.T) {
	const name = "store.ILights/default"
	r := serve(t, []string{name + "=store.ILights", "store=store.IStore"})
	wantEqual(t, r.service(name).Stability(), libbinder.StabilityVINTF)
	for name, want := range map[string]bool{name: true, "store": false} {
		declared, err := r.client.IsDeclared(r.ctx, name)
		check(t, err)
		wantEqual(t, declared, want)
	}
	instances, err := r.client.DeclaredInstances(r.ctx, "store.ILights")
	check(t, err)
	wantEqual(t, fmt.Sprint(instances), "[default]")

	// Another user cannot add to the manager's manifest.
	theirs, err := mock.Load(r.set, zap.NewNop(), "store.ILights/other=store.ILights")
	check(t, err)
	err = theirs.Register(r.ctx, r.dev.Client(bindertest.AsUID(os.Geteuid()+1)))
	if err == nil {
		t.Error("another user's HAL was added")
	}
}

func TestDump(t *testing.T) {
	file := writeFile(t, "m.yaml", storeWith("{method: open, args: [me], return: {object: s}}")+"objects: [{name: s, interface: ISession}]\n")
	r := serve(t, []string{file, "vault=IVault"})
	store := r.service("store")
	r.call(r.binderFrom(store, "open", `["me"]`), "id", "")
	r.call(store, "count", `["\u001b[2J"]`)
	r.raw(store, 99, 7)
	r.call(r.service("vault"), "unlock", `["hunter2"]`)
	dump := func(name string) string {
		out, err := os.Create(writeFile(t, "dump", ""))
		check(t, err)
		defer out.Close()
		check(t, libbinder.Dump(r.ctx, r.service(name), out))
		text, err := os.ReadFile(out.Name())
		check(t, err)
		return strings.ReplaceAll(string(text), file, "FILE")
	}
	wantEqual(t, dump("store"), `store, a mock of store.IStore: 3 calls
  1 open {"user":"me"} -> FILE:6
  2 count {"name":"\u001b[2J"} -> default
  3 code 99 "07000000" -> refused
s, a mock of store.IStore.ISession: 1 call
  1 id {} -> default
`)
	wantEqual(t, dump("vault"), "vault, a mock of store.IVault: 1 call\n  1 unlock <redacted> -> default\n")
	if logged := fmt.Sprint(r.logs.All()); strings.Contains(logged, "hunter2") {
		t.Errorf("the log has the password: %s", logged)
	}
}

func TestExpect(t *testing.T) {
	file := writeFile(t, "m.yaml", storeWith("{method: count, args: [a], expect: 1}", "{method: count, expect: 0}", "{method: text, expect: 2}"))
	r := serve(t, []string{file})
	r.call(r.service("store"), "count", `["a"]`)
	r.call(r.service("store"), "count", `["b"]`)
	wantEqual(t, fmt.Sprint(r.finish()), file+":7: store: count: expected 0 calls, got 1\n"+file+":8: store: text: expected 2 calls, got 0")
}

func TestExpectCountsOnewayCallsThatAreStillQueued(t *testing.T) {
	r := serveText(t, storeWith("{method: note, wait: 1h, expect: 50}", "{method: open, return: {object: s}}")+
		"objects: [{name: s, interface: ISession, rules: [{method: close, wait: 1h, expect: 50}]}]\n")
	store := r.service("store")
	session := r.binderFrom(store, "open", `["me"]`)
	for range 50 {
		r.call(store, "note", `["x"]`)
		r.call(session, "close", "")
	}
	check(t, r.client.Conn().Close())
	check(t, r.finish())
}

func TestAWaitHoldsOnlyItsOwnCall(t *testing.T) {
	r := serveText(t, storeWith("{method: count, wait: 1h}", "{method: text, return: prompt}"))
	store := r.service("store")
	data := libbinder.NewRequest(store, "store.IStore")
	data.WriteString("a")
	soon, cancel := context.WithTimeout(r.ctx, 60*time.Millisecond)
	defer cancel()
	if _, err := store.Transact(soon, 1, data, 0); !errors.Is(err, context.DeadlineExceeded) {
		t.Errorf("the call did not wait: %v", err)
	}
	r.want(store, "text", `[""]`, `{"return":"prompt"}`)
}

func TestCallbacks(t *testing.T) {
	r := serveText(t, storeWith(
		"{method: order, call: {to: order.watchers.1, method: changed, args: [deep, 1]}}",
		"{method: count, call: {from: watch, to: watcher, method: approve, args: [{name: kept}]}}"))
	store := r.service("store")
	r.want(store, "count", `["a"]`, `{"return":0}`)
	wantEqual(t, r.logs.FilterMessageSnippet("no binder was given to call approve on").Len(), 1)
	r.call(store, "order", `[{"watchers":[null,{}]}]`)
	r.wantHeard(`changed{"name":"deep","count":1}`)
	r.call(store, "watch", `[{}]`)
	r.call(store, "count", `["a"]`)
	r.wantHeard(`approve{"item":{"name":"kept","count":1,"color":"RED","tag":"","weight":0}}`)
}

func TestTypesOfTheSDK(t *testing.T) {
	r := serveText(t, `version: 1
services:
  - name: app
    interface: IApp
    rules:
      - {method: settings, args: {query: {key: volume}, caller: a.b/.C}, return: {level: 3, big: {long: 4}}}
      - {method: start, args: {flags: 1}, throw: EX_SECURITY}
`)
	app := r.service("app")
	r.want(app, "settings", `[{"key":"volume","other":true}, "a.b/.C"]`, `{"return":{"big":{"long":4},"level":3}}`)
	r.want(app, "settings", `[{"key":"bass"}, null]`, `{"return":{}}`)
	r.want(app, "label", "", `{"return":""}`)
	r.want(app, "start", `[1, null]`, `{"exception":{"type":"SECURITY","message":""}}`)
	r.want(app, "start", `[2, null]`, `{"return":null}`)

	// The arguments before one of an unknown format still match.
	data := libbinder.NewRequest(app, "store.IApp")
	for _, word := range []int32{1, 1, 1234} {
		data.WriteInt32(word)
	}
	if _, err := libbinder.Call(r.ctx, app, 2, data, 0); !errors.Is(err, libbinder.ExSecurity) {
		t.Errorf("with an Intent: %v", err)
	}
	wantEqual(t, r.raw(app, 4, 0), "0000000000000000") // no exception, and no elements
}

func TestANamedPipeWithNoWriterHoldsNoCall(t *testing.T) {
	pipe := t.TempDir() + "/pipe"
	check(t, unix.Mkfifo(pipe, 0o600))
	r := serveText(t, storeWith(fmt.Sprintf("{method: read, return: {path: %q}}", pipe)))
	_, reply := r.call(r.service("store"), "read", `[""]`)
	file := reply.ReadParcelFileDescriptor()
	defer file.Close()
	info, err := file.Stat()
	check(t, err)
	wantEqual(t, info.Mode().Type(), os.ModeNamedPipe)
}
