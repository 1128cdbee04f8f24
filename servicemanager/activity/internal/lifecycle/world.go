// Package lifecycle owns the activity manager's decisions: when a host starts
// and ends, which step it takes next, and what each client is told.
//
// It is a state machine that meets processes and binder only through the
// interfaces in this file. It calls them under its one lock, so none of their
// methods may block, or call back before returning. Nothing is queued: after
// each event the machine compares what clients want with what hosts have, and
// what clients were told with what is so. A peer that stalls costs no memory.
package lifecycle

import (
	"errors"

	"github.com/binderfuse/binderfuse/servicemanager/activity/internal/manifest"
)

// Intent is a client's request. Two are the same if their strings are, and a
// string is safe to print.
type Intent interface{ String() string }

// Binder is a reference to what a service published.
type Binder interface{ Release() }

// Peer is an object in another process. Values compare equal if the object is the same.
type Peer interface {
	// Watch keeps the peer usable until stop is called, and reports its death.
	Watch(died func()) (stop func(), err error)
}

// Client is one connection. A method that fails is tried again later, if it
// still applies.
type Client interface {
	Peer
	// Connected is given nil for a null binding.
	Connected(Binder) error
	Disconnected() error
	Died(cause error) error
}

// Host is a process that has attached.
type Host interface {
	Peer
	// Perform asks for a step, which ends in [Machine.Finish].
	Perform(Step) error
	Exit() error
}

// Child is a process that was launched.
type Child interface {
	// PID returns 0 until the process has started.
	PID() int
	Kill()
}

// Launcher starts a process, which presents the token to [Machine.Attach].
// When it has ended, or could not start, exited is called with the reason.
type Launcher func(spec *manifest.Process, token string, exited func(error)) Child

// ErrCannotStart marks a reason for which trying again is of no use.
var ErrCannotStart = errors.New("cannot be started")

// StepKind names a callback of a service.
type StepKind string

// The kinds of step.
const (
	Create  StepKind = "OnCreate"
	Bind    StepKind = "OnBind"
	Unbind  StepKind = "OnUnbind"
	Rebind  StepKind = "OnRebind"
	Destroy StepKind = "OnDestroy"
)

// StepID tells steps apart. None is used twice.
type StepID int64

// Step is something for a host to do. A service has one at a time.
type Step struct {
	ID        StepID
	Kind      StepKind
	Component string
	Intent    Intent // nil for Create and Destroy
}

// Result is how a step ended.
type Result struct {
	Err    error  // of Create or Bind
	Binder Binder // of Bind; may be nil
	Rebind bool   // of Unbind
}

// Request is a client's wish to bind, already resolved and admitted.
type Request struct {
	Client     Client
	PID, UID   int
	Service    *manifest.Service
	Intent     Intent
	AutoCreate bool
}
