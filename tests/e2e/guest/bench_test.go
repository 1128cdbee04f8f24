package guest

import (
	"testing"
	"time"

	"golang.org/x/sys/unix"

	rb "github.com/binderfuse/binderfuse/tests/internal/rawbinder"
)

// BenchmarkCrowdedReceiver compares delivering a descriptor to a process that has
// 15,000 open with one that has 10. Start it inside `binderfuse run --no-servicemanager`.
func BenchmarkCrowdedReceiver(b *testing.B) {
	if unix.Access(device, unix.F_OK) != nil {
		b.Skip("there is no " + device)
	}
	few, many := newDelivery(b, device, 10), newDelivery(b, "/dev/vndbinder", 15_000)
	var withFew, withMany time.Duration
	for b.Loop() {
		withFew += few()
		withMany += many()
	}
	b.ReportMetric(float64(withMany)/float64(withFew), "many/few")
}

// newDelivery returns a function that times one.
func newDelivery(b *testing.B, device string, open int) func() time.Duration {
	server, client := manage(b, start(b).Connect(device, mappingSize)), start(b).Connect(device, mappingSize)
	server.SetLimit(unix.RLIMIT_NOFILE, 16_384)
	for range open - len(server.FDs()) {
		server.Must(unix.SYS_EVENTFD2, 0, 0)
	}
	file := client.NewFile("sent")
	return func() time.Duration {
		client.Read(rb.Oneway(0, rb.FD(file)))
		start := time.Now()
		event := server.Read().Last()
		took := time.Since(start)
		server.CloseFD(server.Payload(event).File(0).FD)
		server.Write(rb.Free(event.Txn.Data))
		return took
	}
}
