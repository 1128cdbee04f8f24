package inspect

import (
	"encoding/gob"
	"io"
	"net"
	"time"

	"github.com/binderfuse/binderfuse/internal/inspect/fault"
	"github.com/binderfuse/binderfuse/internal/inspect/state"
	"github.com/binderfuse/binderfuse/internal/inspect/trace"
)

// The protocol is private to one release. All of it is gob: the daemon's
// greeting, the client's request, and the daemon's answers. After a request
// for a trace or a fault, which lasts until the client hangs up, each further
// request is a poll that gets an answer with Polled set.
const protocolVersion = 2

type greeting struct {
	Version int
	Refusal string
}

type request struct {
	State, Trace bool
	Extent       trace.Extent
	Fault        *fault.Rule
	Seed         uint64
	Remove       bool // the fault, before the answer
}

type answer struct {
	State   *state.Report
	Started time.Time
	Batch   *trace.Batch
	Count   fault.Count
	Polled  bool
}

func refuse(conn net.Conn, why string) {
	_ = gob.NewEncoder(conn).Encode(greeting{protocolVersion, why}) // It fits any socket's buffer.
	conn.Close()
}

// Serve answers one client, who must be trusted, and closes the connection.
func (in *Inspector) Serve(conn io.ReadWriteCloser) {
	defer conn.Close()
	s := session{gob.NewEncoder(conn), gob.NewDecoder(conn)}
	var r request
	if s.out.Encode(greeting{Version: protocolVersion}) != nil || s.in.Decode(&r) != nil {
		return
	}
	// An error means that the client has gone.
	switch {
	case r.State:
		_ = s.out.Encode(answer{State: in.State()})
	case r.Trace:
		_ = s.serveTrace(in, r.Extent)
	case r.Fault != nil:
		s.serveFault(in.injector.Arm(*r.Fault, r.Seed))
	default:
		_ = s.out.Encode(answer{})
	}
}

type session struct {
	out *gob.Encoder
	in  *gob.Decoder
}

func (s session) serveTrace(in *Inspector, extent trace.Extent) error {
	recorder, stop := in.record(extent)
	defer stop()
	if err := s.out.Encode(answer{Started: recorder.Started}); err != nil {
		return err
	}
	polls, ended := make(chan struct{}), make(chan struct{})
	defer close(ended)
	go func() {
		defer close(polls)
		for s.in.Decode(new(request)) == nil {
			select {
			case polls <- struct{}{}:
			case <-ended:
			}
		}
	}()
	return recorder.Drain(polls, func(batch *trace.Batch, polled bool) error {
		return s.out.Encode(answer{Batch: batch, Polled: polled})
	})
}

func (s session) serveFault(armed *fault.Armed) {
	defer armed.Disarm()
	for s.out.Encode(answer{Count: armed.Count(), Polled: true}) == nil {
		var r request
		if s.in.Decode(&r) != nil {
			return
		}
		if r.Remove {
			armed.Disarm()
		}
	}
}
