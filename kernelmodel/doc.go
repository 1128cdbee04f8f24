// Package kernelmodel owns the behaviour of Linux's binder driver, as a state
// machine. It makes no system call and never waits for a client: it reaches
// the outside only through [Process] and [Caller].
//
// A [Driver] has devices, each a [Context]. Opening one gives a [Proc], whose
// methods are the file operations. An ioctl that must wait is a record, not a
// goroutine: [Proc.Ioctl] returns, and whichever goroutine brings the work
// later finishes it.
//
// # Locking
//
// One mutex guards all state. Every unexported function runs with it held,
// unless its comment says otherwise. Whatever can stall on a client, such as a
// copy, runs in Driver.unlocked; state may have changed when that returns.
// Work for the outside is queued, and Driver.settle does it before an exported
// method returns.
//
// # Reference counts
//
// An object lives in its owner's memory, and the driver's record of it is a
// node. Another process reaches it through a ref, which it knows by a handle.
// The owner may free the object once the driver says that nobody wants it, so
// each rule below keeps a count in place where there would else be a gap.
//
//   - A buffer holds a count for each object in it until it is freed. Else the
//     sender could drop its own just after sending, before the receiver has read
//     the handle and taken one.
//   - A call holds a strong count on its target until its buffer is freed. Else the
//     caller could release the handle while the call is queued, and the owner would
//     read a call for an object that it has destroyed.
//   - The first holder of a node is announced to the thread that sends it, ahead of
//     BR_TRANSACTION_COMPLETE. That thread keeps the object alive only until its
//     completion, and any other thread might read the notice too late.
//   - BR_INCREFS and BR_ACQUIRE each hold a count until the owner acknowledges them.
//     Else a second thread could read BR_RELEASE and act on it while the first has
//     yet to act on BR_ACQUIRE, and the object's own count would pass through zero.
//   - A node is queued once, and what to say is worked out when it is read. So
//     the owner hears of changes in order, and not at all of those that cancel out.
//   - The driver holds a node while it works on it. Else a thread that drops the
//     last ref during a copy would delete the node under a send.
//
// The rules for calls, oneway calls and notifications stand beside their code.
//
// # Linux's quirks
//
// The model copies what a client can observe of Linux 6.12, oddities included.
// Names such as binder_thread_read are functions of drivers/android/binder.c
// there, and say where to look when a later kernel differs.
package kernelmodel
