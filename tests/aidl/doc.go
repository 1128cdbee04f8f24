// Package aidl tests the code that "binderfuse aidl" generates.
//
// testdata/wire.txt holds a request and a reply for each call in makeCalls, as
// sent by a client and a server in C++ that were built from the same AIDL with
// AOSP's compiler. The tests require the same bytes of ours. To test against
// such a program live, run them under "binderfuse run" with -peer PROGRAM.
// "PROGRAM client NAME" must make those calls, and "PROGRAM server NAME" must
// serve IMirror.
//
// testdata/sdk.txt holds an API level, a name and the bytes of each value in
// sdkValues, as written by the Java classes of Android 10 and 14. Those ran on a
// desktop JVM, with a buffer in place of Parcel's native half.
package aidl

//go:generate go run ../../cmd/binderfuse aidl --out internal --import-path github.com/binderfuse/binderfuse/tests/aidl/internal --version 3 --hash 5ca1ab1e --type gotest.Span=Span aidl
