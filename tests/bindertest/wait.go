package bindertest

import (
	"context"
	"testing"
	"time"
)

// patience bounds every wait. It is long, for loaded and emulated machines.
const patience = time.Minute

func withDeadline(t testing.TB) (context.Context, context.CancelFunc) {
	return context.WithTimeout(context.WithoutCancel(t.Context()), patience)
}
