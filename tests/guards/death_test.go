package guards

import (
	"testing"

	"golang.org/x/sys/unix"

	"github.com/binderfuse/binderfuse/internal/testenv"
	"github.com/binderfuse/binderfuse/kernelmodel/uapi"
	rb "github.com/binderfuse/binderfuse/tests/internal/rawbinder"
)

func (r *rig) killDaemon() {
	r.Helper()
	r.killed = true
	r.check(unix.Kill(r.PID(), unix.SIGKILL))
	testenv.Await(r.T, "the daemon to die", func() bool {
		var info unix.Siginfo
		return unix.Waitid(unix.P_PID, r.PID(), &info, unix.WEXITED|unix.WNOHANG|unix.WNOWAIT, nil) == nil && info.Signo != 0
	})
}

// letGo checks that an ioctl has ended with an error, as does the next, and
// that the client can be killed.
func (r *rig) letGo(th rb.Thread) {
	r.Helper()
	_, errno := th.Wait()
	equal(r, errno != 0, true, "the ioctl has failed")
	gone := unix.ENOTCONN
	if r.Mode.Seccomp {
		gone = unix.ENOSYS
	}
	equal(r, th.Read().Errno, gone, "the next ioctl")
	r.kill(th.Process)
}

func TestKilledDaemonFailsBlockedClients(t *testing.T) {
	guard(t, func(r *rig) {
		reader, caller, poller, freezer := r.connect(), r.connect(), r.connect(), r.connect()
		r.park(reader, rb.Exchange{})
		// A device in flight, whose last close must not wait for the daemon itself.
		r.park(caller, writing(rb.Call(0, rb.FD(caller.FD))))
		polled := poller.BeginPoll()
		freeze := uapi.FreezeInfo{PID: r.manager.PID, Enable: true, TimeoutMillis: 1 << 30}
		freezer.Begin(unix.SYS_IOCTL, uint64(freezer.FD), uint64(uapi.IoctlFreeze), uint64(freezer.Put(freeze.Append(nil))))
		testenv.Await(r.T, "the freeze and the poll to wait", func() bool {
			return r.stateOf(r.manager).Frozen && r.stateOf(poller).Threads[0].Looper&rb.LooperPoll != 0 &&
				poller.SleepsIn(unix.SYS_PPOLL)
		})

		r.killDaemon()
		for _, th := range []rb.Thread{reader, caller, freezer} {
			r.letGo(th)
		}
		broken := uint16(unix.POLLERR)
		if r.Mode.Seccomp {
			broken = unix.POLLHUP
		}
		equal(r, polled()&broken, broken, "poll")
		r.kill(poller.Process)
		r.kill(r.manager.Process)
	})
}

// One of the stalls comes while the daemon holds the thread to give it a descriptor.
func TestKilledDaemonFailsStalledClients(t *testing.T) {
	eachStall(t, func(r *rig, th rb.Thread, _ uapi.Handle, _ *stall) {
		r.killDaemon()
		r.letGo(th)
	})
}
