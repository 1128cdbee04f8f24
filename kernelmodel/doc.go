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
package kernelmodel
