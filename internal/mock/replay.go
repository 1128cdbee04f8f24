package mock

import (
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/binderfuse/binderfuse/internal/aidl"
	"github.com/binderfuse/binderfuse/internal/inspect/names"
	"github.com/binderfuse/binderfuse/internal/inspect/trace"
	"github.com/binderfuse/binderfuse/libbinder"
)

// ReplayOptions say what [FromTrace] makes of a trace.
type ReplayOptions struct {
	// Services are the names to replay. The default is all that were called.
	Services []string
	// IgnoreArgs leaves the arguments out of the rules.
	IgnoreArgs bool
}

// FromTrace returns a mock file that gives the answers in a .jsonl trace. The
// set may be nil. Each gap is something that the file does not replay; where
// that is an answer, its rule throws an exception that says so.
func FromTrace(set *aidl.Set, path string, options ReplayOptions) (text []byte, gaps []error, err error) {
	if set == nil {
		set = new(aidl.Set)
	}
	recorded, err := readTrace(set, path)
	if err != nil {
		return nil, nil, err
	}
	r := &replay{
		ReplayOptions: options, set: set, path: path, services: map[string]*standIn{}, byNode: map[uint32]*standIn{},
		given: map[uint32]givenBinder{}, lastGiven: map[string]uint32{}, byID: map[uint32]*answer{}, latest: map[int]*answer{},
		indirect: map[uint32]bool{},
	}
	if recorded.dropped > 0 {
		r.gaps = append(r.gaps, fmt.Errorf("%s: %d events were dropped, so answers may be missing", path, recorded.dropped))
	}
	for _, x := range recorded.exchanges {
		r.add(x)
	}
	if err := r.checkServices(); err != nil {
		return nil, nil, err
	}
	text, err = r.format()
	if len(text) > MaxFileSize {
		r.gaps = append(r.gaps, fmt.Errorf("%s: the mock file has more than the %d MiB that can be loaded; pick fewer calls with --service", path, MaxFileSize>>20))
	}
	if len(r.gaps) > maxMistakes {
		r.gaps = append(r.gaps[:maxMistakes:maxMistakes], fmt.Errorf("%s: and %d more", path, len(r.gaps)-maxMistakes))
	}
	return text, r.gaps, err
}

// An exchange is a recorded call, with the event that ended it, or nil.
type exchange struct{ call, end *trace.Event }

// recording is a sink that pairs each call with its end.
type recording struct {
	exchanges []*exchange
	pending   map[uint32]*exchange
	dropped   uint64
}

func readTrace(set *aidl.Set, path string) (*recording, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	recorded := &recording{pending: map[uint32]*exchange{}}
	if err := trace.ReadJSONL(file, trace.Decode(set, recorded)); err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return recorded, nil
}

// Write implements [trace.Sink]. It leaves out what a mock answers by itself,
// such as a ping.
func (r *recording) Write(e *trace.Event) {
	event := *e
	switch {
	case e.Type == trace.Dropped:
		r.dropped += e.Count
	case e.Type == trace.Call && libbinder.Code(e.Code) <= libbinder.LastCall:
		r.pending[e.ID] = &exchange{call: &event}
		r.exchanges = append(r.exchanges, r.pending[e.ID])
	case e.OfCall() && r.pending[e.ID] != nil:
		r.pending[e.ID].end = &event
		delete(r.pending, e.ID)
	}
}

func (*recording) Flush() error { return nil }
func (*recording) Close() error { return nil }

// A standIn is a service or an object of the file that is being made.
type standIn struct {
	name, descriptor string
	isService        bool
	answers          []*answer
}

// An answer is the makings of a rule.
type answer struct {
	to      *standIn
	call    *trace.Event
	method  *aidl.Method // nil for a rule by code
	pattern *node        // "args" or "request", or nil
	outcome *node        // a mapping with "return", "throw" and the like
	calls   []*node
}

// A givenBinder is one that a stand-in received, and so may call back.
type givenBinder struct {
	in   *answer
	path string // in the arguments; empty if they were not decoded
	kind *aidl.Type
}

// from is how a callback's "from" names the method that received the binder.
func (g givenBinder) from() string { return g.in.to.name + "." + g.in.method.Name }

func (g givenBinder) slot() string { return g.from() + " " + g.path }

// replay turns exchanges into rules.
type replay struct {
	ReplayOptions
	set      *aidl.Set
	path     string
	gaps     []error
	standIns []*standIn
	services map[string]*standIn

	// Nodes and calls go by their numbers in the trace.
	byNode    map[uint32]*standIn
	given     map[uint32]givenBinder
	lastGiven map[string]uint32 // by slot
	byID      map[uint32]*answer
	indirect  map[uint32]bool
	latest    map[int]*answer // by the pid that gave it
}

func (r *replay) gapf(call *trace.Event, format string, args ...any) {
	r.gaps = append(r.gaps, fmt.Errorf("%s: call #%d, %s: %s", r.path, call.ID, call.Label(), fmt.Sprintf(format, args...)))
}

func (r *replay) add(x *exchange) {
	call := x.call
	if given, isGiven := r.given[call.Node]; isGiven && given.in.call.To.PID == call.From.PID {
		if err := r.addCallback(call, given); err != nil {
			r.gapf(call, "the callback is left out: %v", err)
		}
		return
	}
	// A mock will not make the calls that its original made to get an answer.
	if r.byID[call.Parent] != nil || r.indirect[call.Parent] {
		r.indirect[call.ID] = true
		return
	}
	to := r.byNode[call.Node]
	if to == nil {
		to = r.service(call)
	}
	if to == nil {
		return
	}
	if to.descriptor == "" {
		to.descriptor = call.Interface
	}
	a := &answer{to: to, call: call, method: r.methodOf(call)}
	a.pattern = r.readRequest(a)
	if r.IgnoreArgs {
		a.pattern = nil
	}
	var err error
	a.outcome, err = r.outcome(a, x.end)
	if err != nil {
		r.gapf(call, "its rule throws, since %v", err)
		a.outcome = throwing("EX_ILLEGAL_STATE", fmt.Sprint("the mock has no answer, since ", err))
	}
	to.answers = append(to.answers, a)
	r.byID[call.ID], r.latest[call.To.PID] = a, a
}

// service returns the stand-in for the service that a call is for, or nil if
// that is not to be replayed.
func (r *replay) service(call *trace.Event) *standIn {
	name := call.Service
	isOurs := name == names.Manager || strings.HasPrefix(call.Interface, "binderfuse.activity.")
	isHIDL := strings.Contains(call.Interface, "::")
	if name == "" || isOurs || isHIDL || len(r.Services) > 0 && !slices.Contains(r.Services, name) {
		return nil
	}
	if r.services[name] == nil {
		r.services[name] = &standIn{name: name, isService: true}
		r.standIns = append(r.standIns, r.services[name])
	}
	return r.services[name]
}

// object returns the stand-in for a binder that another has sent.
func (r *replay) object(sent trace.Object, t *aidl.Type) *standIn {
	if r.byNode[sent.Node] == nil {
		o := &standIn{name: fmt.Sprint("object-", sent.Node)}
		if t.Kind == aidl.Interface {
			o.name, o.descriptor = fmt.Sprint(t.Decl.Name, "-", sent.Node), t.Decl.Descriptor
		}
		r.byNode[sent.Node], r.standIns = o, append(r.standIns, o)
	}
	return r.byNode[sent.Node]
}

func (r *replay) methodOf(call *trace.Event) *aidl.Method {
	if iface := r.set.Interface(call.Interface); iface != nil {
		return iface.MethodByCode(call.Code)
	}
	return nil
}

func (r *replay) checkServices() error {
	for _, name := range r.Services {
		if r.services[name] == nil {
			return fmt.Errorf("%s has no call that a mock of %q could answer", r.path, name)
		}
	}
	if len(r.services) == 0 {
		return fmt.Errorf("%s has no call to a named service that a mock could answer", r.path)
	}
	return nil
}

// addCallback has the rule that was being served make the call. If there was
// none, the last rule of the same process makes it, as much later as it was.
func (r *replay) addCallback(call *trace.Event, given givenBinder) error {
	m := r.methodOf(call)
	by, deferred := r.byID[call.Parent], false
	if by == nil {
		by, deferred = r.latest[call.From.PID], true
	}
	switch {
	case m == nil:
		return errors.New("the AIDL does not have its method")
	case given.path == "":
		return errors.New("the call that gave its binder was not decoded")
	case by == nil || by.method == nil:
		return errors.New("no rule by method can make it")
	case r.lastGiven[given.slot()] != call.Node:
		return fmt.Errorf("%s has been given another binder since", given.from())
	}
	args, err := r.sentValues(call, call.Args, m.Args)
	if err != nil {
		return err
	}
	c := mappingOf("to", textNode(given.path))
	if by != given.in {
		c.set("from", textNode(given.from()))
	}
	if given.kind.Kind != aidl.Interface || given.kind.Decl.Descriptor != call.Interface {
		c.set("interface", textNode(call.Interface))
	}
	c.set("method", textNode(m.Name))
	if len(args.items) > 0 {
		c.set("args", args)
	}
	if deferred {
		c.set("after", textNode((call.At - by.call.At).Round(time.Millisecond).String()))
	}
	by.calls = append(by.calls, c)
	return nil
}
