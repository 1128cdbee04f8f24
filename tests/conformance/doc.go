// Package conformance owns a table of raw-ioctl cases that say what Linux's
// binder driver does. The same table runs on Linux's driver and on ours, and a
// case that fails on Linux's is a wrong case.
//
// Plain `go test` runs it on ours, in each copy mode. To aim it at a device:
//
//	go test -c ./tests/conformance
//	./conformance.test -device /dev/binder
//
// The device must have no context manager, no other client may come or go
// meanwhile, and the driver's debug files must be readable.
package conformance
