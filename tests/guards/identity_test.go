package guards

import (
	"fmt"
	"os"
	"path/filepath"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/binderfuse/binderfuse/internal/testenv"
	"github.com/binderfuse/binderfuse/kernelmodel/uapi"
	"github.com/binderfuse/binderfuse/tests/internal/hosted"
	rb "github.com/binderfuse/binderfuse/tests/internal/rawbinder"
)

// Two users with no rights, who stand for any two.
const lowUID, highUID = 61001, 61002

// heir forks a child that has th's descriptor, and outlives it.
func (r *rig) heir(th rb.Thread) rb.Thread {
	child := rb.Thread{Task: r.adopt(th.Fork()).Main, Proc: th.Proc}
	child.Must(unix.SYS_PRCTL, unix.PR_SET_PDEATHSIG, 0)
	child.Greet()
	return child
}

// identify has th call the manager, and returns the call as that saw it.
func (r *rig) identify(th rb.Thread) uapi.TransactionData {
	r.Helper()
	th.Write(rb.Call(0, rb.Bytes("mine")).Tampered(func(l *rb.Layout) { l.Header.SenderPID, l.Header.SenderEUID = 1, highUID }))
	call := r.expect(r.manager, uapi.BRTransaction)
	equal(r, string(r.manager.Payload(call).Data), "mine", "the payload")
	r.expect(r.manager, complete, rb.Free(call.Txn.Data), rb.Reply())
	equal(r, th.Read().Errno, 0, "reading the outcome")
	return call.Txn
}

// beginExec has k run a copy of its program that is setuid to highUID. With an
// argument, that keeps the descriptors that it inherits.
func (r *rig) beginExec(k *rb.Task) {
	program, err := os.ReadFile(procPath(k.PID, "exe"))
	r.check(err)
	path := filepath.Join(hosted.TempDir(r.T), "setuid")
	r.check(os.WriteFile(path, program, 0o700))
	r.check(os.Chown(path, highUID, lowUID))
	r.check(os.Chmod(path, os.ModeSetuid|0o750))
	name := k.PutString(path)
	k.Begin(unix.SYS_EXECVE, uint64(name), uint64(k.Put(words(uint64(name), uint64(name), 0))), 0)
}

func (r *rig) awaitSetuid(p *rb.Process) {
	r.Helper()
	if _, errno := p.Main.Wait(); errno != 0 || p.Main.Must(unix.SYS_GETEUID) != highUID {
		testenv.Skip(r.T, "setuid programs do not work in %s (errno %d)", os.TempDir(), errno)
	}
}

func TestCallerCannotNameItself(t *testing.T) {
	guard(t, func(r *rig) {
		th := r.startAs(lowUID).Connect(r.Device, mappingSize)
		call := r.identify(th)
		equal(r, call.SenderPID, th.PID, "sender_pid")
		equal(r, call.SenderEUID, lowUID, "sender_euid")
	})
}

func TestGuessedHandlesLeadNowhere(t *testing.T) {
	guard(t, func(r *rig) {
		strangers, th := r.lend(r.connect(), 1), r.connect()
		for _, h := range []uapi.Handle{strangers, strangers + 1, 1 << 31, 1<<32 - 1} {
			r.expect(th, uapi.BRFailedReply, rb.Acquire(h), rb.Call(h))
			r.expect(th, uapi.BRFailedReply, rb.Oneway(0, rb.Handle(h)))
		}
		// The manager has this number open, and the sender does not.
		r.expect(th, uapi.BRFailedReply, rb.Oneway(0, rb.FD(r.manager.NewFile("private"))))
		equal(r, len(r.stateOf(th).Refs), 0, "refs")
	})
}

func TestSetuidExecLendsNeitherIdentityNorMemory(t *testing.T) {
	guard(t, func(r *rig) {
		th := r.startAs(lowUID).Connect(r.Device, mappingSize)
		handle, child := r.lend(th, 1), r.heir(th)
		r.beginExec(th.Task)
		r.awaitSetuid(th.Process)
		th.Greet()
		mapMemory(th.Task, th.Base, page)

		equal(r, r.identify(child).SenderEUID, lowUID, "sender_euid of the child")
		r.expect(r.manager, uapi.BRDeadReply, rb.Call(handle, rb.Bytes("into the new program")))
		r.untouched(th.Process, th.Base, page)
	})
}

// A thread that execs takes over the id of the main one, here in mid-ioctl.
func TestSetuidExecDuringAStalledIoctl(t *testing.T) {
	guard(t, func(r *rig) {
		th := r.startAs(lowUID, unix.CAP_SYS_PTRACE).Connect(r.Device, mappingSize) // for userfaultfd
		helper, buffer := th.NewTask(), mapMemory(th.Task, 0, page)
		s := r.newStall(th.Task)
		x := readInto(buffer)
		x.Write = []rb.Command{rb.Oneway(0).Tampered(dataAt(s.addr, page))}
		th.BeginExchange(x)
		s.awaitDaemon()
		r.beginExec(helper)
		r.awaitSetuid(th.Process)
		mapMemory(th.Task, buffer, page)
		s.end()

		testenv.Await(r.T, "the old call to end", func() bool {
			transactions := r.State().Census.Transactions
			return transactions.Total == 1 && transactions.Active == 0
		})
		th.Greet()
		r.untouched(th.Process, buffer, page)
	})
}

func TestDevicePassedThroughBinder(t *testing.T) {
	guard(t, func(r *rig) {
		opener, taker := r.connect(), r.connect()
		r.manager.Write(rb.RequestDeath(r.lend(opener, 1), 7))
		toTaker := r.lend(taker, 1)
		r.expect(opener, complete, rb.Oneway(0, rb.FD(opener.FD)))
		call := r.expect(r.manager, uapi.BRTransaction)
		onItsWay := r.manager.Payload(call).File(0).FD
		r.expect(r.manager, complete, rb.Free(call.Txn.Data), rb.Oneway(toTaker, rb.FD(onItsWay)))
		r.manager.CloseFD(onItsWay)
		guest := rb.Thread{Task: taker.Task, Proc: &rb.Proc{FD: taker.Payload(r.expect(taker, uapi.BRTransaction)).File(0).FD}}
		guest.Greet()

		// As on Linux, it speaks for the opener, but only with its own memory and descriptors.
		equal(r, r.identify(guest).SenderPID, opener.PID, "sender_pid")
		secret := mapMemory(opener.Task, 0x7e57_0000_0000, page)
		r.expect(guest, uapi.BRFailedReply, rb.Oneway(0).Tampered(dataAt(secret, 8)))
		guest.Exchange(readInto(secret))
		r.untouched(opener.Process, secret, page)
		private := opener.Must(unix.SYS_FCNTL, uint64(opener.NewFile("private")), unix.F_DUPFD, 100)
		r.expect(guest, uapi.BRFailedReply, rb.Oneway(0, rb.FD(uapi.FD(private))))

		r.kill(opener.Process)
		guest.Greet()
		guest.CloseFD(guest.FD)
		r.expect(r.manager, uapi.BRDeadBinder)
	})
}

func TestDeviceThatIsNeverReceived(t *testing.T) {
	guard(t, func(r *rig) {
		th := r.connect()
		r.expect(th, complete, rb.Oneway(0, rb.FD(th.FD)))
		r.kill(th.Process)
	})
}

// forkAs forks with the given id, in the test's own pid namespace. It returns
// nil if some thread was quicker to take it.
func (r *rig) forkAs(parent *rb.Process, id uapi.PID) *rb.Process {
	hosted.RequireNamespaces(r.T)
	if os.Getpid() != 1 {
		r.Fatal("not in a pid namespace of our own")
	}
	// An id is free only a moment after its last owner has left /proc.
	var child *rb.Process
	testenv.Await(r.T, "the id to be taken", func() bool {
		if err := os.WriteFile("/proc/sys/kernel/ns_last_pid", fmt.Append(nil, id-1), 0); err != nil {
			testenv.Skip(r.T, "cannot choose the next pid: %v", err)
		}
		child = r.adopt(parent.Fork())
		return unix.Kill(int(id), 0) == nil
	})
	if child.PID != id {
		return nil
	}
	return child
}

func (r *rig) untilReused(attempt func() (reused bool)) {
	for range 20 {
		if attempt() {
			return
		}
	}
	r.Fatal("no id could be reused")
}

func TestReusedProcessID(t *testing.T) {
	guard(t, func(r *rig) {
		stranger := r.startAs(highUID)
		r.untilReused(func() bool {
			th := r.startAs(lowUID).Connect(r.Device, mappingSize)
			handle, child := r.lend(th, 1), r.heir(th)
			r.kill(th.Process)
			successor := r.forkAs(stranger, th.PID)
			if successor == nil {
				return false
			}
			mapMemory(successor.Main, th.Base, page)
			r.expect(r.manager, uapi.BRDeadReply, rb.Call(handle, rb.Bytes("into the successor")))
			r.untouched(successor, th.Base, page)
			call := r.identify(child)
			equal(r, call.SenderEUID, lowUID, "sender_euid")
			equal(r, call.SenderPID, 0, "sender_pid, with the opener gone")
			return true
		})
	})
}

func TestReusedThreadID(t *testing.T) {
	guard(t, func(r *rig) {
		stranger := r.start()
		r.untilReused(func() bool {
			owner := r.connect()
			th := owner.Sibling()
			th.Greet()
			buffer := mapMemory(th.Task, 0, page)
			th.Write(rb.Call(0))
			call := r.expect(r.manager, uapi.BRTransaction)
			finish := r.park(th, readInto(buffer))
			th.Signal(unix.SIGUSR1)
			equal(r, finish().Errno, unix.EINTR, "the read")
			th.End()
			testenv.Await(r.T, "the id to be free", func() bool { return th.State() == "X" })
			successor := r.forkAs(stranger, th.TID)
			if successor != nil {
				mapMemory(successor.Main, buffer, page)
			}
			r.expect(r.manager, complete, rb.Free(call.Txn.Data), rb.Reply(rb.Bytes("for the dead thread")))
			if successor != nil {
				r.roundTrip(successor.Connect(r.Device, mappingSize), r.manager)
				r.untouched(successor, buffer, page)
			}
			return successor != nil
		})
	})
}
