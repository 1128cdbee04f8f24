package bindertest

import (
	"cmp"
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/binderfuse/binderfuse/internal/aidl/dynamic"
	"github.com/binderfuse/binderfuse/internal/inspect"
	"github.com/binderfuse/binderfuse/internal/inspect/names"
	"github.com/binderfuse/binderfuse/internal/inspect/render"
	"github.com/binderfuse/binderfuse/internal/inspect/trace"
	"github.com/binderfuse/binderfuse/internal/inspect/wire"
	"github.com/binderfuse/binderfuse/libbinder"
)

// Party is one end of a call.
type Party struct {
	Name     string // of its process
	PID, TID int    // the receiver's TID is 0 until it has read the call and answered
}

// Call is a call in a [Trace]. Its fields have the meaning of those in a .jsonl trace.
type Call struct {
	ID, Parent                 uint32
	From, To                   Party
	Service, Interface, Method string
	Code                       libbinder.Code
	Oneway                     bool
	Args                       json.RawMessage // nil unless the method is known
	Fault                      string          // the rule that harmed it

	Ended          bool
	Result         json.RawMessage
	Error, Errno   string // such as "DEAD_REPLY" and "EINVAL"
	Queued, Served time.Duration

	// These say why Args or Result is not all that was sent, and are empty if it is.
	// In the JSON, a member "$mark" stands where something is missing.
	ArgsIncomplete, ResultIncomplete string
	// For a HIDL method that is not known, these list the strings, words and buffers that were sent.
	ArgsContents, ResultContents json.RawMessage
}

// String gives the call on one line, with its values as text.
func (c Call) String() string {
	text := fmt.Sprintf("#%d %v -> %v %s(%s)", c.ID, names.Party(c.From), names.Party(c.To),
		wire.Label(c.Service, c.Interface, c.Method, 0, uint32(c.Code)), showValues(c.Args, c.ArgsContents, c.ArgsIncomplete))
	if result := showValues(c.Result, c.ResultContents, c.ResultIncomplete); result != "" {
		text += " = " + result
	}
	for _, word := range []string{c.Error, c.Errno} {
		if word != "" {
			text += " " + word
		}
	}
	if c.Fault != "" {
		text += " FAULT " + c.Fault
	}
	if !c.Ended {
		text += " (unfinished)"
	}
	return wire.Printable(text)
}

func showValues(values, contents json.RawMessage, incomplete string) string {
	if values == nil {
		values = contents
	}
	if incomplete == "" {
		return string(values)
	}
	return strings.TrimSpace(fmt.Sprintf("%s (%s)", dynamic.ShowMarks(values), incomplete))
}

// Trace is the record of a device's calls.
type Trace struct {
	device *Device
	tap    *inspect.Tap
	log    eventLog
}

// Trace records calls from now until the test ends. If the test fails, it logs
// the last of them. With [EnvDevice] set, the test is skipped.
func (d *Device) Trace() *Trace {
	d.t.Helper()
	return d.trace(trace.Brief)
}

// TracePayloads is [Device.Trace] with no value cut short, and with every byte
// kept for [Trace.Save], as by `binderfuse run --trace-payloads`.
func (d *Device) TracePayloads() *Trace {
	d.t.Helper()
	return d.trace(trace.Whole)
}

func (d *Device) trace(extent trace.Extent) *Trace {
	d.t.Helper()
	client, set := d.inspection()
	t := &Trace{device: d}
	var err error
	t.tap, err = client.Trace(set, extent, &t.log)
	d.check(err)
	d.t.Cleanup(func() {
		const logged = 200
		_ = t.tap.Close() // What has arrived is still worth showing.
		if events := t.log.events; d.t.Failed() {
			d.t.Logf("bindertest: the end of the trace:\n%s", asText(events[max(0, len(events)-logged):]))
		}
	})
	return t
}

// events returns all that has happened so far.
func (t *Trace) events() []trace.Event {
	t.device.t.Helper()
	t.device.check(t.tap.Sync())
	t.log.mu.Lock()
	defer t.log.mu.Unlock()
	return slices.Clip(t.log.events)
}

// Calls returns every call so far, in the order in which they were sent. It
// fails the test if they came too fast for all to be recorded.
func (t *Trace) Calls() []Call {
	t.device.t.Helper()
	var calls []Call
	index := map[uint32]int{}
	for _, e := range t.events() {
		switch at, known := index[e.ID]; {
		case e.Type == trace.Dropped:
			t.device.check(fmt.Errorf("the trace lacks %d events", e.Count))
		case e.Type == trace.Call:
			index[e.ID] = len(calls)
			calls = append(calls, Call{
				ID: e.ID, Parent: e.Parent, From: Party(e.From), To: Party(e.To), Service: e.Service, Interface: e.Interface,
				Method: e.Method, Code: libbinder.Code(e.Code), Oneway: e.Oneway, Args: e.Args, Fault: e.Fault,
				ArgsIncomplete: e.Incomplete(), ArgsContents: e.Contents,
			})
		case e.OfCall() && known:
			c := &calls[at]
			c.Ended, c.To, c.Result, c.Error, c.Errno, c.Queued, c.Served = true, Party(e.To), e.Result, e.Error, e.Errno, e.Queued, e.Served
			c.ResultIncomplete, c.ResultContents = e.Incomplete(), e.Contents
		}
	}
	return calls
}

// CallsTo returns the calls so far to the service of that name.
func (t *Trace) CallsTo(service string) []Call {
	t.device.t.Helper()
	return slices.DeleteFunc(t.Calls(), func(c Call) bool { return !wire.IsService(c.Service, service) })
}

// Save writes the trace so far to a file whose name ends in .txt, .jsonl, .json or .html.
func (t *Trace) Save(path string) {
	t.device.t.Helper()
	events := t.events()
	sink, err := render.Create(path)
	t.device.check(err)
	t.device.check(replay(events, sink))
}

func replay(events []trace.Event, sink trace.Sink) error {
	for i := range events {
		sink.Write(&events[i])
	}
	return cmp.Or(sink.Flush(), sink.Close())
}

type textBuffer struct{ strings.Builder }

func (*textBuffer) Close() error { return nil }

func asText(events []trace.Event) string {
	var text textBuffer
	_ = replay(events, render.New(render.Stdout, &text, false)) // Memory does not fail.
	return text.String()
}

type eventLog struct {
	mu     sync.Mutex
	events []trace.Event
}

func (l *eventLog) Write(event *trace.Event) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.events = append(l.events, *event)
}

func (*eventLog) Flush() error { return nil }
func (*eventLog) Close() error { return nil }
