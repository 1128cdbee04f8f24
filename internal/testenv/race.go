//go:build race

package testenv

// raceFlags gives the daemon the race detector when its tests have it.
var raceFlags = []string{"-race"}
