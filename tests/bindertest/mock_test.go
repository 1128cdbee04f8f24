package bindertest_test

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/binderfuse/binderfuse/libbinder"
	"github.com/binderfuse/binderfuse/tests/bindertest"
)

// errorKeeper keeps a test's errors instead of failing it.
type errorKeeper struct {
	testing.TB
	errors *string
}

func (k errorKeeper) Error(args ...any) { *k.errors += fmt.Sprintln(args...) }

func TestMockAnswersAndChecksItsCounts(t *testing.T) {
	path := filepath.Join(t.TempDir(), "mock.yaml")
	text := "version: 1\nservices: [{name: a, interface: IA, rules: [{code: 1, reply: '00000000 07000000', expect: 2}]}]"
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	for name, newDevice := range map[string]func(testing.TB, ...bindertest.Option) *bindertest.Device{
		"mounted": bindertest.New, "in process": bindertest.NewInProcess,
	} {
		var errors string
		t.Run(name, func(t *testing.T) {
			dev := newDevice(errorKeeper{t, &errors})
			dev.Mock(path)
			service := dev.Service("a")
			reply, err := libbinder.Call(t.Context(), service, 1, libbinder.NewRequest(service, "IA"), 0)
			if err != nil || reply.ReadInt32() != 7 {
				t.Fatalf("the mock did not answer 7: %v", err)
			}
			t.Cleanup(reply.Release)
			errors = "called, "
		})
		if want := "called, bindertest: " + path + ":2: a: code 1: expected 2 calls, got 1"; errors != "" && strings.TrimSpace(errors) != want {
			t.Errorf("%s: got %q, want %q", name, errors, want)
		}
	}
}
