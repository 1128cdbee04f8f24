package guards

import (
	"slices"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/binderfuse/binderfuse/internal/testenv"
	"github.com/binderfuse/binderfuse/kernelmodel"
	"github.com/binderfuse/binderfuse/kernelmodel/uapi"
	rb "github.com/binderfuse/binderfuse/tests/internal/rawbinder"
)

// So many reads are spread over several of the daemon's FUSE descriptors.
func TestEveryThreadOfACrowdCanBeWoken(t *testing.T) {
	const processes, threadsEach = 10, 60
	type sleeper struct {
		rb.Thread
		finish func() rb.Result
	}
	guard(t, func(r *rig) {
		first := r.park(r.manager, rb.Exchange{Write: []rb.Command{rb.EnterLooper}})
		var crowd []sleeper
		for range processes {
			main := r.connect()
			for range threadsEach {
				th := main.Sibling()
				th.Greet()
				crowd = append(crowd, sleeper{th, th.BeginExchange(rb.Exchange{ReadSize: rb.ReadSize})})
			}
			testenv.Await(r.T, "the reads to sleep", func() bool {
				awake := func(th kernelmodel.ThreadState) bool { return th.Looper&kernelmodel.LooperWaiting == 0 }
				return len(slices.DeleteFunc(r.stateOf(main).Threads, awake)) == threadsEach
			})
		}
		r.expect(r.connect(), complete, rb.Oneway(0))
		r.endsWith(first(), uapi.BRTransaction)
		for _, s := range crowd {
			s.Signal(unix.SIGUSR1)
			equal(r, s.finish().Errno, unix.EINTR, "an interrupted read")
		}
	})
}
