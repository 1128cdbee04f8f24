package guards

import (
	"slices"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/binderfuse/binderfuse/internal/testenv"
	"github.com/binderfuse/binderfuse/kernelmodel"
	"github.com/binderfuse/binderfuse/kernelmodel/uapi"
	rb "github.com/binderfuse/binderfuse/tests/internal/rawbinder"
)

const limit = 8

// repeat checks that a transaction goes through so often, and is then refused for want of memory.
func (r *rig) repeat(th rb.Thread, times int, transaction func(i int) rb.Command) {
	r.Helper()
	for i := range times {
		r.expect(th, complete, transaction(i))
	}
	r.expect(th, uapi.BRFailedReply, transaction(times))
	extended, _ := th.ExtendedError()
	equal(r, unix.Errno(-extended.Param), unix.ENOMEM, "the extended error")
}

func newObject(i int) rb.Command { return rb.Oneway(0, rb.Binder(uapi.Ptr(1+i), 0, nodeFlags)) }

func sendFile(th rb.Thread) func(int) rb.Command {
	fd := th.NewFile("queued")
	return func(int) rb.Command { return rb.Oneway(0, rb.FD(fd)) }
}

func TestLimits(t *testing.T) {
	for name, c := range map[string]struct {
		limits kernelmodel.Limits
		exceed func(r *rig, th rb.Thread)
	}{
		"opens for each user": {kernelmodel.Limits{OpensPerUID: limit}, func(r *rig, th rb.Thread) {
			for range limit - 2 { // The manager and th have one each.
				th.Open(r.Device, 0)
			}
			_, errno := th.TryOpen(r.Device, 0)
			equal(r, errno, unix.ENOMEM, "open")
			r.kill(th.Process)
			rb.FindLogs(r.Device).AwaitProcs(r.T, 1)
		}},
		"threads for each open": {kernelmodel.Limits{ThreadsPerProc: limit}, func(r *rig, th rb.Thread) {
			for range limit - 1 {
				th.Sibling().Greet()
			}
			last := th.Sibling()
			equal(r, last.Read().Errno, unix.ENOMEM, "ioctl")
			if r.Mode.Seccomp { // A pipe cannot show an error to one thread, so the poll fails.
				_, errno := last.Syscall(unix.SYS_PPOLL, uint64(last.Put(rb.U32(uint32(last.FD), unix.POLLIN))), 1, 0)
				equal(r, errno, unix.ENOMEM, "poll")
			} else {
				equal(r, last.Poll(), unix.POLLERR, "poll")
			}
		}},
		"nodes for each open": {kernelmodel.Limits{NodesPerProc: limit}, func(r *rig, th rb.Thread) {
			r.repeat(th, limit, newObject)
		}},
		"refs for each open": {kernelmodel.Limits{RefsPerProc: limit}, func(r *rig, th rb.Thread) {
			r.repeat(th, limit, newObject)
		}},
		"pending records for each open": {kernelmodel.Limits{RecordsPerProc: limit}, func(r *rig, th rb.Thread) {
			th.Write(rb.Acquire(0))
			for range limit {
				equal(r, th.Write(rb.RequestDeath(0, 7), rb.ClearDeath(0, 7)).Done, 2, "commands consumed")
			}
			r.expect(th, uapi.BRError, rb.RequestDeath(0, 7))
		}},
		"queued descriptors for each open": {kernelmodel.Limits{FilesPerProc: limit}, func(r *rig, th rb.Thread) {
			r.repeat(th, limit, sendFile(th))
		}},
		"queued descriptors for each user": {kernelmodel.Limits{FilesPerUID: limit}, func(r *rig, th rb.Thread) {
			r.expect(th, complete, sendFile(th)(0))
			other := r.connect()
			r.repeat(other, limit-1, sendFile(other))
		}},
	} {
		t.Run(name, func(t *testing.T) {
			guardWithin(t, c.limits, func(r *rig) {
				c.exceed(r, r.connect())
				testenv.Await(r.T, "the log to name the limit", func() bool { return strings.Contains(r.Log(), "limit of 8 "+name) })
			})
		})
	}
}

func TestClientCannotFloodTheLog(t *testing.T) {
	const (
		mistakes, refusals = 20_000, 300
		period, burst      = 10 * time.Second, 20 // for each kind of line
	)
	guardWithin(t, kernelmodel.Limits{NodesPerProc: 1}, func(r *rig) {
		began, th := time.Now(), r.connect()
		r.lend(th, 1)
		equal(r, th.Write(slices.Repeat([]rb.Command{rb.Release(99)}, mistakes)...).Done, mistakes, "commands consumed")
		for i := range refusals {
			r.expect(th, uapi.BRFailedReply, newObject(1+i))
		}
		testenv.Await(r.T, "both kinds of line", func() bool {
			return strings.Contains(r.Log(), "BC_RELEASE") && strings.Contains(r.Log(), "limit of")
		})
		if lines, most := strings.Count(r.Log(), "\n"), 2*burst*int(1+time.Since(began)/period); lines > most {
			r.Fatalf("the log has %d lines, want at most %d", lines, most)
		}
	})
}
