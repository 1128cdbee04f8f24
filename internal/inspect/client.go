package inspect

import (
	"encoding/gob"
	"errors"
	"fmt"
	"io"
	"net"
	"sync"

	"github.com/binderfuse/binderfuse/internal/aidl"
	"github.com/binderfuse/binderfuse/internal/inspect/fault"
	"github.com/binderfuse/binderfuse/internal/inspect/state"
	"github.com/binderfuse/binderfuse/internal/inspect/trace"
)

// Client asks an [Inspector], usually another process's.
type Client struct {
	// Connect returns a connection whose other end is given to [Inspector.Serve].
	Connect func() (net.Conn, error)
}

// Local returns a client of an inspector in this process.
func (in *Inspector) Local() Client {
	return Client{Connect: func() (net.Conn, error) {
		ours, theirs := net.Pipe()
		go in.Serve(theirs)
		return ours, nil
	}}
}

// ErrEnded reports that the daemon has gone.
var ErrEnded = errors.New("the mount's daemon has ended")

type link struct {
	session
	conn net.Conn
}

func (c Client) ask(r request) (*link, answer, error) {
	conn, err := c.Connect()
	if err != nil {
		return nil, answer{}, err
	}
	l := &link{session{gob.NewEncoder(conn), gob.NewDecoder(conn)}, conn}
	var first answer
	if err = l.greet(); err == nil {
		first, err = l.exchange(r)
	}
	if err != nil {
		conn.Close()
	}
	return l, first, err
}

func (l *link) greet() error {
	var g greeting
	switch err := l.in.Decode(&g); {
	case err != nil:
		return explain(err)
	case g.Refusal != "":
		return errors.New(g.Refusal)
	case g.Version != protocolVersion:
		return errors.New("the mount is served by another release of binderfuse; use that one")
	}
	return nil
}

func (l *link) exchange(r request) (a answer, err error) {
	if err = l.out.Encode(r); err == nil {
		err = l.in.Decode(&a)
	}
	return a, explain(err)
}

func explain(err error) error {
	if _, broken := errors.AsType[*net.OpError](err); broken || errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		return ErrEnded
	}
	return err
}

// Check reports whether the daemon can be reached, and lets us in.
func (c Client) Check() error {
	l, _, err := c.ask(request{})
	if err == nil {
		l.conn.Close()
	}
	return err
}

// State reports on the driver. The set, which may be nil, names methods.
func (c Client) State(set *aidl.Set) (*state.Report, error) {
	l, a, err := c.ask(request{State: true})
	if err != nil {
		return nil, err
	}
	l.conn.Close()
	a.State.NameMethods(set)
	return a.State, nil
}

// Fault is a rule that lasts until it is removed, or this process ends.
type Fault struct {
	mu   sync.Mutex
	link *link
}

// AddFault returns once a rule, which has been bound, is in force.
func (c Client) AddFault(rule fault.Rule, seed uint64) (*Fault, error) {
	l, _, err := c.ask(request{Fault: &rule, Seed: seed})
	return &Fault{link: l}, err
}

// Count returns the rule's counts so far.
func (f *Fault) Count() (fault.Count, error) { return f.poll(request{}) }

// Remove returns once the rule is out of force, with its last counts.
func (f *Fault) Remove() (fault.Count, error) {
	defer f.link.conn.Close()
	return f.poll(request{Remove: true})
}

func (f *Fault) poll(r request) (fault.Count, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	a, err := f.link.exchange(r)
	return a.Count, err
}

// Tap is a trace being read from a daemon, and decoded here.
type Tap struct {
	link    *link
	polling sync.Mutex
	polled  chan struct{}
	ended   chan struct{}
	err     error
}

// Trace returns once the recording has begun. A goroutine of its own gives
// events to the sink, until [Tap.Ended]. The set may be nil.
func (c Client) Trace(set *aidl.Set, extent trace.Extent, sink trace.Sink) (*Tap, error) {
	l, first, err := c.ask(request{Trace: true, Extent: extent})
	if err != nil {
		return nil, err
	}
	t := &Tap{link: l, polled: make(chan struct{}, 1), ended: make(chan struct{})}
	assembler := trace.NewAssembler(first.Started, set, extent, sink)
	go func() {
		defer close(t.ended)
		defer l.conn.Close()
		for t.err = sink.Flush(); t.err == nil; {
			t.err = t.receive(assembler)
		}
	}()
	return t, nil
}

func (t *Tap) receive(assembler *trace.Assembler) error {
	var a answer
	if err := t.link.in.Decode(&a); err != nil {
		return explain(err)
	}
	if err := assembler.Add(a.Batch); err != nil {
		return fmt.Errorf("writing the trace: %w", err)
	}
	if a.Polled {
		t.polled <- struct{}{}
	}
	return nil
}

// Ended is closed when the daemon has gone, the sink has failed, or the tap is closed.
func (t *Tap) Ended() <-chan struct{} { return t.ended }

// Sync returns once the sink has had all that happened before the call, or
// with the reason why the tap has ended.
func (t *Tap) Sync() error {
	t.polling.Lock()
	defer t.polling.Unlock()
	_ = t.link.out.Encode(request{}) // If this fails, so does the reader.
	select {
	case <-t.polled:
		return nil
	case <-t.ended:
		return t.err
	}
}

// Close is [Tap.Sync], and then ends the tap. It leaves the sink open.
func (t *Tap) Close() error {
	err := t.Sync()
	t.link.conn.Close()
	<-t.ended
	return err
}
