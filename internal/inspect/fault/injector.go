package fault

import (
	"math/rand/v2"
	"slices"
	"sync"
	"syscall"

	"github.com/binderfuse/binderfuse/internal/inspect/names"
	"github.com/binderfuse/binderfuse/internal/inspect/wire"
	"github.com/binderfuse/binderfuse/kernelmodel"
	"github.com/binderfuse/binderfuse/kernelmodel/uapi"
	"github.com/binderfuse/binderfuse/libbinder"
)

// Injector applies rules to a driver. With no rules it costs the driver
// nothing. It is safe for concurrent use.
type Injector struct {
	driver    *kernelmodel.Driver
	directory *names.Directory
	kill      func(receiver kernelmodel.Party)

	setup  sync.Mutex // is taken before the driver's lock
	unhook func()     // nil while there are no rules

	mu     sync.Mutex // is taken after it
	rules  []*Armed
	doomed map[kernelmodel.ID]bool // calls whose receiver is to be killed
}

// NewInjector returns an injector with no rules. Kill runs under the driver's
// lock, while the thread that it is given is inside an ioctl.
func NewInjector(driver *kernelmodel.Driver, directory *names.Directory, kill func(receiver kernelmodel.Party)) *Injector {
	return &Injector{driver: driver, directory: directory, kill: kill, doomed: map[kernelmodel.ID]bool{}}
}

// Armed is a rule at work.
type Armed struct {
	Rule     Rule
	injector *Injector
	dice     *rand.Rand
	count    Count
}

// Count says how many calls a rule has matched, and how many of them it harmed.
type Count struct{ Matched, Fired uint64 }

// Arm adds a rule that has been bound. A seed decides the same way for the same calls.
func (in *Injector) Arm(rule Rule, seed uint64) *Armed {
	in.setup.Lock()
	defer in.setup.Unlock()
	in.mu.Lock()
	armed := &Armed{Rule: rule, injector: in, dice: rand.New(rand.NewPCG(seed, uint64(len(in.rules))))}
	in.rules = append(in.rules, armed)
	in.mu.Unlock()
	if in.unhook == nil {
		in.unhook = in.driver.Observe(kernelmodel.Received|kernelmodel.Failed|kernelmodel.Rejected, in.follow)
		in.driver.Intercept(in.decide)
	}
	return armed
}

// Count returns the counts so far.
func (a *Armed) Count() Count {
	a.injector.mu.Lock()
	defer a.injector.mu.Unlock()
	return a.count
}

// Disarm removes the rule.
func (a *Armed) Disarm() {
	in := a.injector
	in.setup.Lock()
	defer in.setup.Unlock()
	in.mu.Lock()
	in.rules = slices.DeleteFunc(in.rules, func(other *Armed) bool { return other == a })
	idle := len(in.rules) == 0 && len(in.doomed) == 0
	in.mu.Unlock()
	if idle && in.unhook != nil {
		in.driver.Intercept(nil)
		in.unhook()
		in.unhook = nil
	}
}

// decide lets every rule count the call, and the first that is due harm it.
func (in *Injector) decide(event kernelmodel.Event) kernelmodel.Fault {
	if event.Transaction.Kind == kernelmodel.Reply {
		return kernelmodel.Fault{}
	}
	in.mu.Lock()
	defer in.mu.Unlock()
	var chosen *Armed
	for _, a := range in.rules {
		if !a.matches(&event) {
			continue
		}
		a.count.Matched++
		if chosen == nil && a.due() {
			chosen = a
		}
	}
	if chosen == nil {
		return kernelmodel.Fault{}
	}
	chosen.count.Fired++
	if chosen.Rule.Do == Kill {
		in.doomed[event.Transaction.ID] = true
	}
	return chosen.Rule.fault(wire.ReadToken(event.Data), in.directory.Level(event.Party.Context))
}

func (a *Armed) matches(event *kernelmodel.Event) bool {
	r, call, directory := &a.Rule, &event.Transaction, a.injector.directory
	if r.HasCode && r.Code != call.Code ||
		r.To != "" && !directory.IsTarget(call, r.To) || r.From != "" && !directory.IsSender(call, r.From) {
		return false
	}
	if r.Interface == "" && r.Method == "" {
		return r.Do != Throw || r.HasCode || mayThrow(wire.ReadToken(event.Data))
	}
	descriptor := wire.ReadToken(event.Data).Descriptor
	if !r.wantsInterface(descriptor) {
		return false
	}
	if r.Method == "" || slices.Contains(r.Methods, Method{descriptor, call.Code}) {
		return true
	}
	if request, ok := wire.ReadManagerCall(directory.Level(call.From.Context), call.Code, event.Data); ok {
		return string(request.Method) == r.Method
	}
	return wire.MethodName(nil, descriptor, call.Code) == r.Method
}

func (a *Armed) due() bool {
	r := &a.Rule
	return a.count.Matched > r.After && (r.Times == 0 || a.count.Fired < r.Times) && a.dice.Float64() < r.Chance
}

// fault gives each failure the extended error that Linux has for its usual cause.
func (r *Rule) fault(token wire.Token, level libbinder.API) kernelmodel.Fault {
	fault := kernelmodel.Fault{Delay: r.Delay, Note: r.Text}
	switch r.Do {
	case Dead:
		fault.Word, fault.Errno = uapi.BRDeadReply, syscall.EINVAL
	case Failed:
		fault.Word, fault.Errno = uapi.BRFailedReply, syscall.ENOMEM
	case NoSpace:
		fault.Word, fault.Errno = uapi.BRFailedReply, syscall.ENOSPC
	case Frozen:
		fault.Word = uapi.BRFrozenReply
	case Throw:
		fault.Answer = r.exceptionAnswer(token, level)
	case Status:
		fault.Answer = r.statusAnswer()
	}
	return fault
}

func (in *Injector) follow(event kernelmodel.Event) {
	in.mu.Lock()
	defer in.mu.Unlock()
	if id := event.Transaction.ID; in.doomed[id] {
		delete(in.doomed, id)
		if event.Kind == kernelmodel.Received {
			in.kill(event.Party)
		}
	}
}
