// Package trace owns the record of a driver's calls: taking it down without
// holding a call up, decoding it, and its schema.
//
// A [Recorder] runs in the daemon and yields batches of raw records. An
// [Assembler], there or in another process, turns those into events.
package trace

import (
	"encoding/json"
	"slices"
	"strconv"
	"time"

	"github.com/binderfuse/binderfuse/internal/inspect/names"
	"github.com/binderfuse/binderfuse/internal/inspect/wire"
)

// Schema is the version of the events' JSON. Types and members may be added within one.
const Schema = 1

// Type says what an event is about.
type Type string

// The types. A Call is ended by a Reply, Delivered or Failed with the same ID.
const (
	Start     Type = "start"
	Call      Type = "call"
	Reply     Type = "reply"
	Delivered Type = "delivered" // a oneway call
	Failed    Type = "failed"
	Open      Type = "open"
	Death     Type = "death"
	Freeze    Type = "freeze"
	Thaw      Type = "thaw"
	Misuse    Type = "misuse"
	Limit     Type = "limit"
	Deadlock  Type = "deadlock"
	Exhausted Type = "exhausted"
	Dropped   Type = "dropped"
	Log       Type = "log" // a line of Android's log
)

// Event is one line of a trace. docs/tracing.md describes its members.
type Event struct {
	Type    Type          `json:"type"`
	Schema  int           `json:"schema,omitempty"`
	Started time.Time     `json:"started,omitzero"`
	At      time.Duration `json:"at_ns"`
	Device  string        `json:"device,omitempty"`

	// The end of a call repeats these, so From is always the caller.
	ID        uint32      `json:"id,omitempty"`
	Parent    uint32      `json:"parent,omitempty"`
	From      names.Party `json:"from,omitzero"`
	To        names.Party `json:"to,omitzero"`
	Node      uint32      `json:"node,omitempty"`
	Service   string      `json:"service,omitempty"`
	Interface string      `json:"interface,omitempty"`
	Method    string      `json:"method,omitempty"`
	Code      uint32      `json:"code,omitempty"`
	Oneway    bool        `json:"oneway,omitempty"`
	Fault     string      `json:"fault,omitempty"`

	// These describe the request in a Call, and the reply in a Reply.
	Flags     uint32          `json:"flags,omitempty"`
	Size      uint64          `json:"size,omitempty"`
	Args      json.RawMessage `json:"args,omitempty"`
	Result    json.RawMessage `json:"result,omitempty"`
	Contents  json.RawMessage `json:"contents,omitempty"`
	Order     []string        `json:"order,omitempty"`
	Unordered bool            `json:"unordered,omitempty"`
	Data      string          `json:"data,omitempty"`
	Undecoded string          `json:"undecoded,omitempty"`
	Cut       bool            `json:"cut,omitempty"`
	Redacted  bool            `json:"redacted,omitempty"`
	Objects   []Object        `json:"objects,omitempty"`
	Payload   Bytes           `json:"payload,omitempty"`

	Error  string        `json:"error,omitempty"`
	Errno  string        `json:"errno,omitempty"`
	Queued time.Duration `json:"queued_ns,omitempty"`
	Served time.Duration `json:"served_ns,omitempty"`

	Process names.Party `json:"process,omitzero"`
	Level   string      `json:"level,omitempty"`
	Tag     string      `json:"tag,omitempty"`
	Text    string      `json:"text,omitempty"`
	Chain   []string    `json:"chain,omitempty"`
	Count   uint64      `json:"count,omitempty"`
}

// Object is a binder, descriptor or buffer in a payload.
type Object struct {
	Kind    string `json:"kind"`
	Offset  int    `json:"offset"`
	Node    uint32 `json:"node,omitempty"`
	Service string `json:"service,omitempty"`
	Data    Bytes  `json:"data,omitempty"` // of a buffer
}

// OfCall reports whether the event is a call, or the end of one.
func (e *Event) OfCall() bool {
	return e.Type == Call || e.Type == Reply || e.Type == Delivered || e.Type == Failed
}

// Label names the event's call, safely for a terminal.
func (e *Event) Label() string { return wire.Label(e.Service, e.Interface, e.Method, e.Node, e.Code) }

// A Sink takes events. It must not keep the pointer, but may keep a copy.
type Sink interface {
	Write(event *Event)
	// Flush is called when no more events are at hand. It returns the first error so far.
	Flush() error
	Close() error
}

// Filter picks events. An event must match one entry of each list that is not empty.
type Filter struct {
	Processes  []string // names or ids, at either end of a call
	Services   []string
	Interfaces []string // with or without their package
}

// Matches lets through whatever has nothing that the filter asks about.
func (f Filter) Matches(e *Event) bool {
	if !e.OfCall() {
		return e.Process.PID == 0 || f.hasProcess(e.Process)
	}
	isInterface := func(name string) bool { return wire.IsInterface(e.Interface, name) }
	isService := func(name string) bool { return wire.IsService(e.Service, name) }
	return (f.hasProcess(e.From) || f.hasProcess(e.To)) &&
		(len(f.Services) == 0 || slices.ContainsFunc(f.Services, isService)) &&
		(len(f.Interfaces) == 0 || slices.ContainsFunc(f.Interfaces, isInterface))
}

func (f Filter) hasProcess(p names.Party) bool {
	return len(f.Processes) == 0 || slices.Contains(f.Processes, p.Name) || slices.Contains(f.Processes, strconv.Itoa(p.PID))
}

// Apply returns a sink that passes on what matches.
func (f Filter) Apply(sink Sink) Sink { return filtered{sink, f} }

type filtered struct {
	Sink
	filter Filter
}

func (f filtered) Write(event *Event) {
	if f.filter.Matches(event) {
		f.Sink.Write(event)
	}
}
