// Package bank holds the interface of the deadlock example.
package bank

//go:generate go run ../../../cmd/binderfuse aidl --out . --import-path github.com/binderfuse/binderfuse/examples/deadlock/bank --trim-prefix example.bank ../aidl
