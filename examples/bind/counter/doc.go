// Package counter holds the interface between the demo's host and its client.
package counter

//go:generate go run ../../../cmd/binderfuse aidl --out . --import-path github.com/binderfuse/binderfuse/examples/bind/counter --trim-prefix example.counter --package counter ../aidl
