// Package rawbinder lets a test speak to a binder device in bare ioctls, from
// real processes, with nothing added or corrected on the way.
//
// A [Process] is a small C program that makes the system calls it is told to,
// on the thread ([Task]) that is named. A [Proc] is one open of the device, and
// a [Thread] is a task using a proc. So a single goroutine can play every side
// of a conversation, in a fixed order:
//
//	server := rawbinder.Start(t, rawbinder.Options{}).Connect("/dev/binder", 1<<20)
//	client := rawbinder.Start(t, rawbinder.Options{}).Connect("/dev/binder", 1<<20)
//	server.BecomeManager(uapi.FlatObject{})
//	client.Write(rawbinder.Call(0, rawbinder.Bytes("ping")))
//	call := server.Read().Last()
//	server.Write(rawbinder.Free(call.Txn.Data), rawbinder.Reply(rawbinder.Bytes("pong")))
//	fmt.Printf("%s", client.Payload(client.Read().Last()).Data)
//
// What the driver answers is returned. What goes wrong around it, such as a call
// that outlasts testenv.Patience, ends the test. Different tasks may be driven from
// different goroutines.
package rawbinder

import (
	"encoding/binary"
)

// T is the part of [testing.TB] that this package uses.
type T interface {
	Helper()
	Fatalf(format string, args ...any)
	Cleanup(func())
}

var le = binary.LittleEndian
