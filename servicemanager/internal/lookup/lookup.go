// Package lookup owns how the clients of both managers wait for a manager or a
// service that is not there yet.
package lookup

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/binderfuse/binderfuse/libbinder"
)

// The failures that waiting can mend.
var (
	ErrNotFound  = errors.New("no such service")
	ErrNoManager = errors.New("no service manager runs on the device")
)

// Patience is how long GetService waits for a service, and AddService for the manager.
const Patience = 5 * time.Second

// Explain adds [ErrNoManager] to the failure of a call to the manager, if that is its cause.
func Explain(err error) error {
	if errors.Is(err, libbinder.ErrDeadObject) {
		return fmt.Errorf("%w (%w)", ErrNoManager, err)
	}
	return err
}

// Retry repeats attempt while it fails for want of the manager or a service,
// until ctx ends or limit, which may be nil, fires.
func Retry(ctx context.Context, limit <-chan time.Time, attempt func() error) error {
	for pause := 2 * time.Millisecond; ; pause = min(2*pause, 100*time.Millisecond) {
		err := attempt()
		if !errors.Is(err, ErrNotFound) && !errors.Is(err, ErrNoManager) {
			return err
		}
		select {
		case <-time.After(pause):
		case <-limit:
			return err
		case <-ctx.Done():
			return fmt.Errorf("%w: %w", err, ctx.Err())
		}
	}
}

// Subscribe has added called whenever a service is added, until stop is called.
type Subscribe func(added func()) (stop func(), err error)

// WhenAdded repeats attempt, while it finds nothing, whenever the name is added.
// It also does so every second, which has Android start a lazy service again,
// and notices a manager that was replaced.
func WhenAdded(ctx context.Context, name string, subscribe Subscribe, attempt func() error) error {
	added := make(chan struct{}, 1)
	stop, err := subscribe(func() {
		select {
		case added <- struct{}{}:
		default:
		}
	})
	if err != nil {
		return err
	}
	defer stop()
	for {
		select {
		case <-added:
		case <-time.After(time.Second):
		case <-ctx.Done():
			return fmt.Errorf("waiting for %q: %w", name, ErrNotFound)
		}
		if err := attempt(); !errors.Is(err, ErrNotFound) {
			return err
		}
	}
}
