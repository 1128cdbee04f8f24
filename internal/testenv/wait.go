package testenv

import (
	"context"
	"testing"
	"time"
)

// Patience is how long a test waits for any one thing. It is long, for loaded
// and emulated machines.
var Patience = time.Minute

// LongPatience is for a whole scenario, which may have to compile its programs first.
const LongPatience = 5 * time.Minute

// T is the part of [testing.TB] that waiting needs.
type T interface {
	Helper()
	Fatalf(format string, args ...any)
}

// Await returns once happened reports true. It is for events that nothing
// announces, such as a line in a debug file.
func Await(t T, what string, happened func() bool) {
	t.Helper()
	deadline := time.Now().Add(Patience)
	for pause := 50 * time.Microsecond; !happened(); pause = min(2*pause, 20*time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("waited %v for %s", Patience, what)
		}
		time.Sleep(pause)
	}
}

// Receive returns the next value from c.
func Receive[V any](t T, c <-chan V) (value V) {
	t.Helper()
	select {
	case value = <-c:
	case <-time.After(Patience):
		t.Fatalf("waited %v for a channel", Patience)
	}
	return value
}

// Context returns one that ends with the test, or after [LongPatience].
func Context(t testing.TB) context.Context {
	ctx, cancel := context.WithTimeout(t.Context(), LongPatience)
	t.Cleanup(cancel)
	return ctx
}
