package guards

import (
	"bytes"
	"os"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/binderfuse/binderfuse/internal/testenv"
	"github.com/binderfuse/binderfuse/kernelmodel/uapi"
	rb "github.com/binderfuse/binderfuse/tests/internal/rawbinder"
)

// From <linux/userfaultfd.h>.
const (
	uffdAPI         = 0xaa
	uffdModeMissing = 1
	uffdMessageSize = 32
	ioctlAPI        = 0xc018aa3f
	ioctlRegister   = 0xc020aa00
)

// A stall is a client's page that does not arrive until the test lets it, not
// even if the client dies. Then it is all zeros.
type stall struct {
	*rig
	addr   uapi.Addr
	faults *os.File
}

// stallAt discards a private page, and holds up whoever touches it next.
func (r *rig) stallAt(k *rb.Task, addr uapi.Addr) *stall {
	r.Helper()
	fd, errno := k.Syscall(unix.SYS_USERFAULTFD, unix.O_NONBLOCK)
	if errno != 0 {
		testenv.Skip(r.T, "userfaultfd: %v", errno)
	}
	k.Must(unix.SYS_IOCTL, fd, ioctlAPI, uint64(k.Put(words(uffdAPI, 0, 0))))
	k.Must(unix.SYS_IOCTL, fd, ioctlRegister, uint64(k.Put(words(uint64(addr), page, uffdModeMissing, 0))))
	k.Must(unix.SYS_MADVISE, uint64(addr), page, unix.MADV_DONTNEED)
	pidfd, err := unix.PidfdOpen(int(k.PID), 0)
	r.check(err)
	defer unix.Close(pidfd)
	own, err := unix.PidfdGetfd(pidfd, int(fd), 0)
	r.check(err)
	k.CloseFD(uapi.FD(fd))
	s := &stall{r, addr, os.NewFile(uintptr(own), "userfaultfd")}
	r.Cleanup(s.end)
	return s
}

func (r *rig) newStall(k *rb.Task) *stall { return r.stallAt(k, mapMemory(k, 0, page)) }

// awaitDaemon returns once one more access is stuck on the page.
func (s *stall) awaitDaemon() {
	s.Helper()
	s.check(s.faults.SetReadDeadline(deadline()))
	_, err := s.faults.Read(make([]byte, uffdMessageSize))
	s.check(err)
}

func (s *stall) end() { s.faults.Close() }

func dataAt(addr uapi.Addr, size uint64) func(*rb.Layout) {
	return func(l *rb.Layout) { l.Header.Data, l.Header.DataSize = addr, size }
}

func readInto(addr uapi.Addr) rb.Exchange {
	return rb.Exchange{ReadSize: rb.ReadSize, Tamper: func(arg *uapi.WriteRead) { arg.ReadBuffer = addr }}
}

func writing(commands ...rb.Command) rb.Exchange { return rb.Exchange{Write: commands} }

// stallDelivery has th sleep in a read whose buffer then goes missing. So it is
// the manager's call that leads the daemon into the stall, and must not share it.
func stallDelivery(r *rig, th rb.Thread, handle uapi.Handle, parts ...rb.Part) *stall {
	r.Helper()
	buffer, helper := mapMemory(th.Task, 0, page), th.NewTask()
	r.park(th, readInto(buffer))
	s := r.stallAt(helper, buffer)
	r.expect(r.manager, complete, rb.Oneway(handle, parts...))
	return s
}

// waysToStall each leave the daemon stuck on th's memory. The manager has a handle to th.
var waysToStall = map[string]func(r *rig, th rb.Thread, handle uapi.Handle) *stall{
	"write buffer": func(r *rig, th rb.Thread, _ uapi.Handle) *stall {
		s := r.newStall(th.Task)
		th.BeginExchange(rb.Exchange{Tamper: func(arg *uapi.WriteRead) { arg.WriteBuffer, arg.WriteSize = s.addr, 4 }})
		return s
	},
	"payload": func(r *rig, th rb.Thread, _ uapi.Handle) *stall {
		s := r.newStall(th.Task)
		th.BeginExchange(writing(rb.Call(0).Tampered(dataAt(s.addr, page))))
		return s
	},
	"read buffer": func(r *rig, th rb.Thread, _ uapi.Handle) *stall {
		s := r.newStall(th.Task)
		th.BeginExchange(readInto(s.addr))
		return s
	},
	"delivery": func(r *rig, th rb.Thread, handle uapi.Handle) *stall { return stallDelivery(r, th, handle) },
	"delivery of a descriptor": func(r *rig, th rb.Thread, handle uapi.Handle) *stall {
		return stallDelivery(r, th, handle, rb.FD(r.manager.NewFile("gift")))
	},
}

func eachStall(t *testing.T, test func(r *rig, th rb.Thread, handle uapi.Handle, s *stall)) {
	for name, way := range waysToStall {
		t.Run(name, func(t *testing.T) {
			guard(t, func(r *rig) {
				th := r.connect()
				handle := r.lend(th, 1)
				s := way(r, th, handle)
				defer s.end()
				s.awaitDaemon()
				test(r, th, handle, s)
			})
		})
	}
}

func TestStalledMemoryStopsNobodyElse(t *testing.T) {
	eachStall(t, func(r *rig, th rb.Thread, _ uapi.Handle, _ *stall) {
		r.roundTrip(r.connect(), r.manager)
		r.othersGoOn()
		equal(r, th.Idle(), false, "the stalled ioctl has returned")
	})
}

// Its peers must hear of its death, and have their room back, although the copy never ends.
func TestStalledClientCanBeKilled(t *testing.T) {
	eachStall(t, func(r *rig, th rb.Thread, handle uapi.Handle, _ *stall) {
		r.manager.Write(rb.RequestDeath(handle, 7))
		r.kill(th.Process)
		r.expect(r.manager, uapi.BRDeadBinder)
	})
}

func TestManyStalledThreadsTakeFewOfTheDaemons(t *testing.T) {
	const stalled, admitted = 60, 16
	guard(t, func(r *rig) {
		th := r.connect()
		s := r.newStall(th.Task)
		defer s.end()
		for range stalled {
			th.Sibling().BeginExchange(readInto(s.addr))
		}
		for range admitted {
			s.awaitDaemon()
		}
		testenv.Await(r.T, "every ioctl to arrive", func() bool {
			if r.Mode.Seccomp { // There the rest wait for their argument, before the driver hears of them.
				return r.Usage().Goroutines > stalled
			}
			return len(r.stateOf(th).Threads) == 1+stalled
		})
		r.roundTrip(r.connect(), r.manager)
		threads, err := os.ReadDir(procPath(uapi.PID(r.PID()), "task"))
		r.check(err)
		stuck := 0
		for _, thread := range threads {
			where, _ := os.ReadFile(procPath(uapi.PID(r.PID()), "task/"+thread.Name()+"/wchan"))
			stuck += bytes.Count(where, []byte("userfault"))
		}
		if stuck > admitted {
			r.Fatalf("%d of the daemon's threads are stuck on one client", stuck)
		}
		r.kill(th.Process)
	})
}
