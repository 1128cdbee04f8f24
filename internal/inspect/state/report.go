// Package state owns the picture of a driver at one instant: its processes,
// objects and calls, and who waits for whom. It draws that as text, as JSON
// and as a graph.
package state

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/binderfuse/binderfuse/internal/aidl"
	"github.com/binderfuse/binderfuse/internal/inspect/names"
	"github.com/binderfuse/binderfuse/internal/inspect/wire"
	"github.com/binderfuse/binderfuse/kernelmodel"
	"github.com/binderfuse/binderfuse/kernelmodel/uapi"
)

// Schema is the version of a Report's JSON. Members may be added within one.
const Schema = 1

// Report is the state of a driver.
type Report struct {
	Schema    int       `json:"schema"`
	Processes []Process `json:"processes"`
	Calls     []Call    `json:"calls"`
	Problems  []Problem `json:"problems"`
}

// Process is one open of a device.
type Process struct {
	ID      uint64 `json:"id"`
	Name    string `json:"name"`
	PID     int    `json:"pid"`
	Device  string `json:"device"`
	Manager bool   `json:"manager"`
	Frozen  bool   `json:"frozen"`
	// MaxThreads is how many threads the driver may ask the process to start.
	MaxThreads uint32   `json:"max_threads"`
	Threads    []Thread `json:"threads"`
	Objects    []Object `json:"objects"`
	Handles    []Handle `json:"handles"`
	Buffer     Buffer   `json:"buffer"`
}

// Activity is what a thread is doing, as far as the driver can tell.
type Activity string

// The activities.
const (
	Idle    Activity = "idle"    // waiting for work
	Serving Activity = "serving" // has read a call, and not yet replied
	Calling Activity = "calling" // waiting for a reply
	Outside Activity = "outside" // in its own code, or in poll
)

// Thread is a thread that has used the device.
type Thread struct {
	TID      int      `json:"tid"`
	Pool     bool     `json:"pool"`
	Activity Activity `json:"activity"`
	Stack    []uint32 `json:"stack"` // its calls, innermost first
}

// Object is a binder that its owner has shown to others.
type Object struct {
	Node    uint32   `json:"node"`
	Service string   `json:"service,omitempty"`
	Ptr     string   `json:"ptr"`
	Holders []uint64 `json:"holders"` // ids of processes
}

// Handle is a process's hold on another's object.
type Handle struct {
	Handle  uint32 `json:"handle"`
	Node    uint32 `json:"node"`
	Service string `json:"service,omitempty"`
	Strong  int    `json:"strong"`
	Weak    int    `json:"weak"`
	Watched bool   `json:"watched"` // for its death
	Dead    bool   `json:"dead"`
}

// Buffer is the use of a process's mapping, in bytes.
type Buffer struct {
	Size       int `json:"size"`
	Used       int `json:"used"`
	HighWater  int `json:"high_water"`
	OnewayFree int `json:"oneway_free"`
	Count      int `json:"count"`   // of buffers
	Unfreed    int `json:"unfreed"` // those that were read, and whose call has ended
}

// Stage is how far a call has come.
type Stage string

// The stages.
const (
	Queued Stage = "queued" // until a thread is free or, if oneway, the last has been served
	Served Stage = "served"
	Moving Stage = "moving" // a thread is about to read it, or a fault rule holds it back
)

// Call is a call in flight.
type Call struct {
	ID        uint32        `json:"id"`
	Parent    uint32        `json:"parent,omitempty"`
	From      names.Party   `json:"from"`
	To        names.Party   `json:"to"`
	Node      uint32        `json:"node"`
	Service   string        `json:"service,omitempty"`
	Interface string        `json:"interface,omitempty"`
	Method    string        `json:"method,omitempty"`
	Code      uint32        `json:"code"`
	Oneway    bool          `json:"oneway"`
	Size      uint64        `json:"size"`
	Stage     Stage         `json:"stage"`
	Age       time.Duration `json:"age_ns"`
}

// Take reports on a driver.
func Take(driver *kernelmodel.Driver, directory *names.Directory) *Report {
	snapshot := driver.Snapshot()
	slices.Reverse(snapshot.Procs)
	flights := findFlights(snapshot.Procs)
	report := &Report{Schema: Schema, Problems: findProblems(snapshot.Procs, flights, directory)}
	for i := range snapshot.Procs {
		report.Processes = append(report.Processes, describeProcess(&snapshot.Procs[i], directory))
	}
	starts := driver.PeekCalls(2 * wire.TokenLimit)
	for id, f := range flights {
		report.Calls = append(report.Calls, describeCall(f, starts[id], directory))
	}
	slices.SortFunc(report.Calls, func(a, b Call) int { return cmp.Compare(a.ID, b.ID) })
	return report
}

// NameMethods names the methods that a set of AIDL knows. It may be nil.
func (r *Report) NameMethods(set *aidl.Set) {
	for i := range r.Calls {
		call := &r.Calls[i]
		call.Method = cmp.Or(call.Method, wire.MethodName(set, call.Interface, uapi.Code(call.Code)))
	}
}

func describeProcess(p *kernelmodel.ProcState, directory *names.Directory) Process {
	process := Process{
		ID: uint64(p.Party.Proc), Name: directory.Party(p.Party).Name, PID: int(p.Party.PID), Device: p.Party.Context,
		Manager: p.Manager, Frozen: p.Frozen, MaxThreads: p.MaxThreads, Buffer: describeBuffer(p),
	}
	for _, t := range p.Threads {
		thread := Thread{TID: int(t.TID), Pool: inPool(t), Activity: activityOf(p, t)}
		for _, call := range t.Stack {
			thread.Stack = append(thread.Stack, uint32(call.Transaction.ID))
		}
		process.Threads = append(process.Threads, thread)
	}
	for _, n := range p.Nodes {
		object := Object{Node: uint32(n.ID), Service: directory.Service(n.ID), Ptr: fmt.Sprintf("%#x", uint64(n.Ptr))}
		if n.Manager {
			object.Service = names.Manager
		}
		for _, holder := range slices.Backward(n.Holders) {
			object.Holders = append(object.Holders, uint64(holder.Proc))
		}
		process.Objects = append(process.Objects, object)
	}
	for _, r := range p.Refs {
		handle := Handle{uint32(r.Handle), uint32(r.Node), directory.Service(r.Node), r.Strong, r.Weak, r.DeathWanted, r.Dead}
		if r.Handle == uapi.ContextManager {
			handle.Service = names.Manager
		}
		process.Handles = append(process.Handles, handle)
	}
	return process
}

func describeBuffer(p *kernelmodel.ProcState) Buffer {
	buffer := Buffer{Size: p.MappingSize, HighWater: p.HighWater, OnewayFree: p.OnewaySpace, Count: len(p.Buffers)}
	for _, b := range p.Buffers {
		buffer.Used += b.Size
		if b.Delivered && !b.Active {
			buffer.Unfreed++
		}
	}
	return buffer
}

func describeCall(f *flight, start []byte, directory *names.Directory) Call {
	call := Call{
		ID: uint32(f.ID), Parent: uint32(f.Serving), From: directory.Party(f.From), To: directory.Party(f.To),
		Node: uint32(f.Node), Service: directory.Target(&f.Transaction), Interface: wire.ReadToken(start).Descriptor,
		Code: uint32(f.Code), Oneway: f.Kind == kernelmodel.Oneway, Size: f.DataSize, Stage: f.stage, Age: time.Since(f.Sent),
	}
	if request, ok := wire.ReadManagerCall(directory.Level(f.From.Context), f.Code, start); ok {
		call.Method = string(request.Method)
	}
	return call
}

func inPool(t kernelmodel.ThreadState) bool {
	const joined = kernelmodel.LooperEntered | kernelmodel.LooperRegistered | kernelmodel.LooperPoll
	return t.Looper&joined != 0 && t.Looper&kernelmodel.LooperExited == 0
}

func activityOf(p *kernelmodel.ProcState, t kernelmodel.ThreadState) Activity {
	switch {
	case len(t.Stack) > 0 && t.Stack[0].Transaction.From.Proc == p.Party.Proc:
		return Calling
	case len(t.Stack) > 0:
		return Serving
	case t.Looper&kernelmodel.LooperWaiting != 0:
		return Idle
	}
	return Outside
}
