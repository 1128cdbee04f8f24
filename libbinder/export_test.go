package libbinder

import "time"

// SetRestDelay changes the delay for connections that are opened from now on,
// and returns the old one.
func SetRestDelay(d time.Duration) (old time.Duration) {
	old, restDelay = restDelay, d
	return old
}
