package host

import (
	"bytes"
	"errors"
	"os"
	"slices"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/binderfuse/binderfuse/internal/remote"
	"github.com/binderfuse/binderfuse/kernelmodel"
	"github.com/binderfuse/binderfuse/kernelmodel/uapi"
)

// park starts a read, and waits until it has lasted a round.
func (c *client) park() *fakeRequest {
	c.t.Helper()
	r := c.exchange(nil)
	if !receive(c.t, r.parked, "the read to be parked") {
		c.t.Fatal("the read was unparked before it was parked")
	}
	return r
}

func TestACallEndsAParkedRead(t *testing.T) {
	_, manager, caller := newPair(t)
	reading := manager.park()
	caller.exchange(caller.callManager([]byte("a payload"), false))
	reading.wantRead(uapi.BRTransaction)
	if !bytes.HasPrefix(manager.file.Memory(), []byte("a payload")) {
		t.Errorf("the buffer starts with %q", manager.file.Memory()[:16])
	}
	if receive(t, reading.parked, "the read to be unparked") {
		t.Error("the read was parked twice")
	}
}

func TestASignalEndsAReadWithItsCounters(t *testing.T) {
	h, manager, _ := newPair(t)
	reading := manager.exchange(uapi.BCEnterLooper.Append(nil))
	if !h.Interrupt(reading.id) {
		t.Fatal("the read was not found")
	}
	if errno := reading.result(); errno != unix.EINTR || uapi.DecodeWriteRead(reading.argument).WriteConsumed != 4 {
		t.Errorf("got %v with %+v", errno, uapi.DecodeWriteRead(reading.argument))
	}
	if h.Interrupt(reading.id) {
		t.Error("the read is still found after its end")
	}
}

func TestALateNonblockEndsARead(t *testing.T) {
	_, manager, _ := newPair(t)
	manager.flags.Store(unix.O_NONBLOCK)
	if errno := manager.exchange(nil).result(); errno != unix.EAGAIN {
		t.Errorf("got %v", errno)
	}
}

func TestAThreadThatHasLeftIsNeverWrittenTo(t *testing.T) {
	for name, begin := range map[string]func(*client) *fakeRequest{
		"just asleep": func(c *client) *fakeRequest { return c.exchange(nil) },
		"parked":      (*client).park,
	} {
		t.Run(name, func(t *testing.T) {
			_, manager, caller := newPair(t)
			reading := begin(manager)
			reading.gone.Store(true)
			before := slices.Clone(manager.readBuffer())
			calling := caller.exchange(caller.callManager([]byte("late"), false))
			reading.result()
			if !bytes.Equal(manager.readBuffer(), before) {
				t.Errorf("the read buffer now starts with % x", manager.readBuffer()[:16])
			}
			manager.open.Release()
			calling.wantRead(uapi.BRDeadReply)
		})
	}
}

func TestADescriptorGoesThroughTheRequest(t *testing.T) {
	_, manager, caller := newPair(t)
	file, err := os.Open(t.TempDir())
	must(t, err)
	defer file.Close()
	own, err := remote.TakeFD(os.Getpid(), int(file.Fd()))
	if errors.Is(err, remote.ErrNeedsTracee) {
		t.Skip("a process cannot hold its own threads, and", err)
	}
	must(t, err)
	defer unix.Close(own)
	sent, err := remote.IdentifyOwn(own)
	must(t, err)

	caller.exchange(caller.callManager(uapi.FDObject{FD: uapi.FD(file.Fd())}.Append(nil), true))
	reading := manager.exchange(nil)
	reading.wantRead(uapi.BRTransaction)
	if !slices.Equal(reading.installed, []remote.FileID{sent}) {
		t.Errorf("installed %v, want %v", reading.installed, sent)
	}
	if want := (uapi.FDObject{FD: firstFakeFD}).Append(nil); !bytes.HasPrefix(manager.file.Memory(), want) {
		t.Errorf("the buffer starts with % x, want % x", manager.file.Memory()[:len(want)], want)
	}
}

func TestAFileHearsOfReadinessFromItsFirstPoll(t *testing.T) {
	_, manager, caller := newPair(t)
	if ready, err := manager.open.Poll(manager.tid); ready || err != nil {
		t.Fatalf("poll gave %t, %v", ready, err)
	}
	caller.exchange(caller.callManager(nil, false))
	manager.exchange(nil).wantRead(uapi.BRTransaction)
	for _, want := range []kernelmodel.ReadinessChange{kernelmodel.PollBegun, kernelmodel.PollersWoken, kernelmodel.IoctlEnded} {
		if got := receive(t, manager.file.changes, "a change"); got != want {
			t.Errorf("got change %d, want %d", got, want)
		}
	}
}

func TestReleaseAllEndsReadsAndClosesFiles(t *testing.T) {
	h, manager, caller := newPair(t)
	reading := manager.park()
	h.ReleaseAll()
	if errno := reading.result(); errno != unix.EBADF {
		t.Errorf("got %v", errno)
	}
	receive(t, manager.file.closed, "the manager's file to be closed")
	receive(t, caller.file.closed, "the caller's file to be closed")
}

// A fakeInbox takes functions from a channel, and handles them by calling them.
type fakeInbox struct {
	requests <-chan func()
	taken    func()
	waiting  bool
}

var errNoMore = errors.New("no more requests")

func (in *fakeInbox) Wait() {
	in.taken = <-in.requests
	in.waiting = true
}

func (in *fakeInbox) Take() (bool, error) {
	waiting := in.waiting
	in.waiting = false
	if waiting && in.taken == nil {
		return false, errNoMore
	}
	return waiting, nil
}

func (in *fakeInbox) Handle() { in.taken() }
func (in *fakeInbox) Close()  {}

func TestStalledReadersAreRelieved(t *testing.T) {
	const stalls = 50
	requests, ended := make(chan func(), stalls+1), make(chan error, stalls)
	readers := &Readers{NewInbox: func() Inbox { return &fakeInbox{requests: requests} }, Ended: func(err error) { ended <- err }}
	readers.Start()
	unstall, served := make(chan struct{}), make(chan struct{})
	defer close(unstall)
	for range stalls {
		requests <- func() { <-unstall }
	}
	requests <- func() { close(served) }
	receive(t, served, "the request behind the stalled ones")
	close(requests)
	if err := receive(t, ended, "the end"); !errors.Is(err, errNoMore) {
		t.Errorf("ended with %v", err)
	}
}
