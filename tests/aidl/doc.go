// Package aidl tests generated code against bytes recorded from the code that
// AOSP's compiler generates for C++, from the same files.
package aidl

//go:generate go run ../../cmd/binderfuse aidl --out . --import-path github.com/binderfuse/binderfuse/tests/aidl --version 3 --hash 5ca1ab1e aidl
