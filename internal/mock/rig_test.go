package mock_test

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"go.uber.org/zap"
	"go.uber.org/zap/zaptest/observer"

	"github.com/binderfuse/binderfuse/internal/aidl"
	"github.com/binderfuse/binderfuse/internal/aidl/dynamic"
	"github.com/binderfuse/binderfuse/internal/mock"
	"github.com/binderfuse/binderfuse/internal/shell"
	"github.com/binderfuse/binderfuse/internal/testenv"
	"github.com/binderfuse/binderfuse/libbinder"
	"github.com/binderfuse/binderfuse/servicemanager"
	"github.com/binderfuse/binderfuse/tests/bindertest"
)

const aidlDir = "testdata/aidl"

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func loadAIDL(t *testing.T) *aidl.Set {
	set, err := aidl.LoadTrees(aidlDir)
	check(t, err)
	return set
}

func writeFile(t *testing.T, name, text string) string {
	path := filepath.Join(t.TempDir(), name)
	check(t, os.WriteFile(path, []byte(text), 0o600))
	return path
}

// storeWith returns a file whose rules for the service "store" start on line 6.
func storeWith(rules ...string) string {
	return "version: 1\nservices:\n  - name: store\n    interface: store.IStore\n    rules:\n      - " + strings.Join(rules, "\n      - ") + "\n"
}

// A rig is some mocks and a client of theirs.
type rig struct {
	t      *testing.T
	ctx    context.Context
	set    *aidl.Set
	dev    *bindertest.Device
	client *servicemanager.Client
	mocks  *mock.Mocks
	logs   *observer.ObservedLogs
	heard  chan string // by the binders that the client passes
}

func serve(t *testing.T, sources []string, options ...bindertest.Option) *rig {
	t.Helper()
	ctx := testenv.Context(t)
	r := &rig{t: t, ctx: ctx, set: loadAIDL(t), dev: bindertest.NewInProcess(t, options...), heard: make(chan string, 100)}
	core, logs := observer.New(zap.WarnLevel)
	mocks, err := mock.Load(r.set, zap.New(core), sources...)
	check(t, err)
	check(t, mocks.Register(ctx, r.dev.Client()))
	r.client, r.mocks, r.logs = r.dev.Client(), mocks, logs
	return r
}

func serveText(t *testing.T, text string, options ...bindertest.Option) *rig {
	t.Helper()
	return serve(t, []string{writeFile(t, "mock.yaml", text)}, options...)
}

func (r *rig) finish() error {
	return r.mocks.Finish(func() (*libbinder.Conn, error) { return r.dev.Connect(), nil })
}

func (r *rig) service(name string) libbinder.Binder {
	r.t.Helper()
	b, err := r.client.CheckService(r.ctx, name)
	check(r.t, err)
	return b
}

// call returns the reply as JSON, or the status, and the parcel after its header.
// Any object in the arguments that stands for a binder reports to r.heard.
func (r *rig) call(target libbinder.Binder, method, args string) (string, *libbinder.Parcel) {
	r.t.Helper()
	descriptor, err := target.Descriptor(r.ctx)
	check(r.t, err)
	iface := r.set.Interface(descriptor)
	m := iface.MethodByName(method)
	data := shell.NewRequest(target, descriptor)
	encoder := dynamic.Encoder{Set: r.set, Binder: func(t *aidl.Type, _ dynamic.Value) (libbinder.Binder, error) {
		return mock.NewListener(r.set, t.Decl, func(c mock.Call) { r.heard <- c.Method + string(c.Args) }), nil
	}}
	check(r.t, encoder.Arguments(data, m, []byte(args)))
	reply, err := target.Transact(r.ctx, libbinder.Code(m.Code), data, dynamic.CallFlags(iface, m))
	if err != nil {
		return err.Error(), nil
	}
	if m.Oneway {
		return "", nil
	}
	r.t.Cleanup(reply.Release)
	text, err := dynamic.Decoder{Set: r.set}.Reply(dynamic.Call{Method: m, Classic: reply.Dialect().API < libbinder.API30}, dynamic.PayloadOf(reply))
	check(r.t, err)
	_ = reply.ReadException() // The text has it.
	return string(text), reply
}

func (r *rig) want(target libbinder.Binder, method, args, want string) {
	r.t.Helper()
	var compact bytes.Buffer
	if json.Compact(&compact, []byte(want)) == nil {
		want = compact.String()
	}
	if got, _ := r.call(target, method, args); got != want {
		r.t.Errorf("%s(%s):\n got %s\nwant %s", method, args, got, want)
	}
}

func (r *rig) binderFrom(target libbinder.Binder, method, args string) libbinder.Binder {
	r.t.Helper()
	_, reply := r.call(target, method, args)
	b := reply.ReadBinder()
	check(r.t, reply.Err())
	return b
}

// raw calls a code with one word, and returns the reply in hexadecimal, or the status.
func (r *rig) raw(target libbinder.Binder, code libbinder.Code, word int32) string {
	r.t.Helper()
	descriptor, err := target.Descriptor(r.ctx)
	check(r.t, err)
	data := shell.NewRequest(target, descriptor)
	data.WriteInt32(word)
	reply, err := target.Transact(r.ctx, code, data, 0)
	if err != nil {
		return err.Error()
	}
	defer reply.Release()
	return fmt.Sprintf("%x", reply.Bytes())
}

func (r *rig) wantHeard(want string) {
	r.t.Helper()
	select {
	case got := <-r.heard:
		wantEqual(r.t, got, want)
	case <-r.ctx.Done():
		r.t.Fatalf("no callback came; want %s; the log has %v", want, r.logs.All())
	}
}

func wantEqual[T comparable](t *testing.T, got, want T) {
	t.Helper()
	if got != want {
		t.Errorf("\n got %v\nwant %v", got, want)
	}
}
