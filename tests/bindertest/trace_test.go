package bindertest_test

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/binderfuse/binderfuse/libbinder"
	"github.com/binderfuse/binderfuse/tests/bindertest"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// saved returns the trace in the form that the name picks.
func saved(t *testing.T, trace *bindertest.Trace, name string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), name)
	trace.Save(path)
	text, err := os.ReadFile(path)
	must(t, err)
	return string(text)
}

func TestTraceMarksWhatItCouldNotShow(t *testing.T) {
	dir := t.TempDir()
	for name, source := range map[string]string{
		"Blob.aidl":    "parcelable Blob;",
		"IMirror.aidl": "import Blob; interface IMirror { Blob blob(in Blob b); String text(String s); int number(int n); }",
	} {
		must(t, os.WriteFile(filepath.Join(dir, name), []byte(source), 0o600))
	}
	long := strings.Repeat("x", 50_000)
	for name, c := range map[string]struct {
		code        libbinder.Code
		write       func(p *libbinder.Parcel)
		shown, mark string
	}{
		"unknown format": {1, func(p *libbinder.Parcel) { p.WriteInt32(1); p.WriteInt64(7) }, "<Blob, 12 bytes>", `{"$mark":{"type":"Blob","bytes":12}}`},
		"too long":       {2, func(p *libbinder.Parcel) { p.WriteString(long) }, `"xxxxxxxx`, `{"$mark":{"cut":true,"type":"String","bytes":100008,"start":"xxx`},
		"too short":      {3, func(*libbinder.Parcel) {}, "<int, missing>", `{"$mark":{"type":"int"}}`},
		"too much":       {3, func(p *libbinder.Parcel) { p.WriteInt32(7); p.WriteInt32(8) }, "<4 bytes>", `7,"$mark":{"bytes":4}}`},
	} {
		t.Run(name, func(t *testing.T) {
			dev := bindertest.NewInProcess(t, bindertest.WithAIDL(dir))
			dev.Serve("mirror", libbinder.NewObject("IMirror", libbinder.HandlerFunc(func(_ context.Context, _ libbinder.Code, _, reply *libbinder.Parcel) error {
				reply.WriteNoException()
				c.write(reply)
				return nil
			})))
			mirror, trace := dev.Service("mirror"), dev.Trace()
			request := libbinder.NewRequest(mirror, "IMirror")
			c.write(request)
			reply, err := libbinder.Call(t.Context(), mirror, c.code, request, 0)
			must(t, err)
			reply.Release()

			call := trace.CallsTo("mirror")[0]
			if call.ArgsIncomplete == "" || call.ResultIncomplete == "" {
				t.Errorf("it passes for complete: %.500v", call)
			}
			for form, shown := range map[string]string{
				fmt.Sprintf("%+v", call): c.shown, saved(t, trace, "a.txt"): c.shown,
				saved(t, trace, "a.jsonl"): c.mark, saved(t, trace, "a.json"): c.mark,
			} {
				if strings.Count(form, shown) < 2 || strings.Contains(form, "null") || shown == c.shown && strings.Contains(form, "$mark") {
					t.Errorf("want %s in the call and in its reply:\n%.1500s", shown, form)
				}
			}
		})
	}
}
