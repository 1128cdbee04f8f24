package trace

import (
	"bytes"
	"strings"
	"time"

	"golang.org/x/sys/unix"

	"github.com/binderfuse/binderfuse/internal/aidl"
	"github.com/binderfuse/binderfuse/kernelmodel"
	"github.com/binderfuse/binderfuse/kernelmodel/uapi"
)

// memoryLimit bounds each of an assembler's tables.
const memoryLimit = 1 << 17

// Assembler turns records into events.
type Assembler struct {
	sink    Sink
	extent  Extent
	decoder decoder
	pending map[kernelmodel.ID]*pendingCall
	event   Event // scratch
}

// A pendingCall has been sent, and has not ended.
type pendingCall struct {
	Event    // what its end repeats
	request  request
	received time.Duration // 0 until then
	errno    string        // of a reply that could not be sent
}

// NewAssembler writes the event that starts a trace. The set may be nil.
func NewAssembler(started time.Time, set *aidl.Set, extent Extent, sink Sink) *Assembler {
	sink.Write(&Event{Type: Start, Schema: Schema, Started: started.Round(0).UTC()})
	return &Assembler{sink: sink, extent: extent, decoder: newDecoder(set, extent), pending: map[kernelmodel.ID]*pendingCall{}}
}

// Add writes a batch's events, and flushes the sink.
func (a *Assembler) Add(batch *Batch) error {
	logs := batch.Logs
	for i := range batch.Records {
		r := &batch.Records[i]
		logs = a.addLogs(logs, r.At)
		a.add(r, batch.Payloads[r.Start:r.End])
	}
	a.addLogs(logs, batch.End)
	if batch.DroppedLogs > 0 {
		a.sink.Write(lostLogs(batch))
	}
	if batch.Dropped > 0 {
		a.sink.Write(&Event{Type: Dropped, At: batch.End, Count: batch.Dropped})
		if len(a.pending) > memoryLimit { // Their ends were lost.
			clear(a.pending)
		}
	}
	return a.sink.Flush()
}

// addLogs writes the lines up to a time, and returns the rest.
func (a *Assembler) addLogs(logs []Event, until time.Duration) []Event {
	for len(logs) > 0 && logs[0].At <= until {
		a.sink.Write(&logs[0])
		logs = logs[1:]
	}
	return logs
}

var processEvents = map[kernelmodel.EventKind]Type{
	kernelmodel.Opened: Open, kernelmodel.Released: Death, kernelmodel.Frozen: Freeze, kernelmodel.Thawed: Thaw,
	kernelmodel.Misuse: Misuse, kernelmodel.LimitReached: Limit,
}

func (a *Assembler) add(r *Record, data []byte) {
	switch {
	case r.Note != nil:
		r.Note.At = r.At
		a.sink.Write(r.Note)
	case r.Transaction == 0:
		a.sink.Write(&Event{Type: processEvents[r.Kind], At: r.At, Device: r.Device, Process: r.From, Text: r.Text})
	case r.Transaction == kernelmodel.Reply:
		a.addReply(r, data)
	case r.Kind == kernelmodel.Sent:
		a.begin(r, data)
	case r.Kind == kernelmodel.Rejected:
		a.begin(r, data)
		a.fail(r)
	case r.Kind == kernelmodel.Failed:
		a.fail(r)
	default:
		a.receive(r)
	}
}

// call finds a record's call, or makes do if that was sent before the trace began.
func (a *Assembler) call(r *Record) *pendingCall {
	call := a.pending[r.ID]
	if call == nil {
		call = &pendingCall{Event: Event{
			At: -1, Device: r.Device, ID: uint32(r.ID), Parent: uint32(r.Serving), From: r.From, To: r.To,
			Node: uint32(r.Node), Service: r.Service, Code: uint32(r.Code), Oneway: r.Transaction == kernelmodel.Oneway,
		}}
		a.pending[r.ID] = call
	}
	return call
}

func (a *Assembler) begin(r *Record, data []byte) {
	call := a.call(r)
	call.At, call.Fault = r.At, r.Text
	call.request = a.decoder.identify(&call.Event, r, data)
	event := a.next(call, Call, r)
	a.addPayload(event, call.request, r, data)
	a.sink.Write(event)
}

func (a *Assembler) receive(r *Record) {
	call := a.call(r)
	call.To, call.received = r.To, r.At
	if call.Oneway {
		a.sink.Write(a.end(call, Delivered, r))
	}
}

func (a *Assembler) fail(r *Record) {
	call := a.call(r)
	event := a.end(call, Failed, r)
	event.Error, event.Errno = errorName(r.Word), call.errno
	if r.Errno != 0 {
		event.Errno = unix.ErrnoName(r.Errno)
	}
	a.sink.Write(event)
}

func errorName(word uapi.Return) string {
	if word == uapi.BRTransactionPendingFrozen {
		return "SUPERSEDED" // by a later call with TF_UPDATE_TXN
	}
	return strings.TrimPrefix(word.String(), "BR_")
}

func (a *Assembler) addReply(r *Record, data []byte) {
	call := a.pending[r.Serving]
	if call == nil {
		call = &pendingCall{Event: Event{At: -1, Device: r.Device, ID: uint32(r.Serving), From: r.To, To: r.From}}
	}
	switch {
	case r.Kind == kernelmodel.Rejected:
		call.errno = unix.ErrnoName(r.Errno) // The call's failure follows.
	case r.Kind == kernelmodel.Sent:
		event := a.end(call, Reply, r)
		a.addPayload(event, call.request, r, data)
		a.sink.Write(event)
	case r.Word == uapi.BRFailedReply:
		event := a.end(call, Failed, r)
		event.Error, event.Text = errorName(r.Word), "the caller could not take the reply"
		a.sink.Write(event)
	}
}

func (a *Assembler) next(call *pendingCall, kind Type, r *Record) *Event {
	a.event = call.Event
	a.event.Type, a.event.At = kind, r.At
	return &a.event
}

func (a *Assembler) end(call *pendingCall, kind Type, r *Record) *Event {
	delete(a.pending, kernelmodel.ID(call.ID))
	event, read := a.next(call, kind, r), r.At
	if call.received > 0 {
		read, event.Served = call.received, r.At-call.received
	}
	if call.At >= 0 && r.Kind != kernelmodel.Rejected {
		event.Queued = read - call.At
	}
	return event
}

func (a *Assembler) addPayload(event *Event, q request, r *Record, data []byte) {
	event.Flags, event.Size, event.Objects = uint32(r.Flags), r.Size, r.Objects
	event.Redacted, event.Cut = r.Flags&uapi.TFClearBuf != 0, r.Cut
	if a.extent == Whole {
		event.Payload = bytes.Clone(data)
	}
	switch {
	case !r.Copied && (r.Size > 0 || event.Type == Reply):
		event.Cut = !event.Redacted // The call failed before the driver had read it.
	case event.Type == Call:
		a.decoder.arguments(event, q, data)
	default:
		a.decoder.result(event, q, data)
	}
	if a.extent == Brief {
		for i := range event.Objects {
			event.Objects[i].Data = nil
		}
	}
}
