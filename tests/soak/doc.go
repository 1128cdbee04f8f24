// Package soak has C programs call each other through one daemon, while they
// are killed, stopped and signalled at random. No call may be lost, doubled,
// reordered or corrupted, and the daemon must end as it began.
//
// By default the run is short. The full one is
//
//	go test ./tests/soak -v -timeout 0 -calls 10000000
package soak
