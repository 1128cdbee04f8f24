package render

import (
	"bufio"
	"cmp"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/binderfuse/binderfuse/internal/inspect/names"
	"github.com/binderfuse/binderfuse/internal/inspect/trace"
	"github.com/binderfuse/binderfuse/internal/inspect/wire"
)

// chrome is the Trace Event form that Perfetto reads. A call is a slice on the
// caller's thread and one on the receiver's, with a flow arrow each way.
type chrome struct {
	out     *bufio.Writer
	begun   bool
	named   map[int]string
	pending map[uint32]trace.Event // a slice is written when its length is known
	last    time.Duration
}

// mostPending bounds the calls that are kept when their ends have been dropped.
const mostPending = 1 << 17

func newChrome(out *bufio.Writer, _ bool) form {
	fmt.Fprint(out, `{"displayTimeUnit":"ns","traceEvents":[`)
	return &chrome{out: out, named: map[int]string{}, pending: map[uint32]trace.Event{}}
}

func (c *chrome) write(e *trace.Event) {
	c.last = max(c.last, e.At)
	switch call, known := c.pending[e.ID]; {
	case e.Type == trace.Start:
	case e.Type == trace.Call:
		if len(c.pending) >= mostPending {
			c.writeUnfinished()
		}
		c.pending[e.ID] = *e
	case e.OfCall() && known:
		delete(c.pending, e.ID)
		c.writeCall(&call, e)
	case e.OfCall():
		c.item("i", e.Label(), e.From, e.At, `"s":"t","args":%s`, e.AppendJSON(nil))
	case e.Type == trace.Log:
		c.item("i", shorten(logLine(e)), e.Process, e.At, `"s":"t","args":%s`, e.AppendJSON(nil))
	case e.Process.PID != 0:
		c.item("i", string(e.Type), e.Process, e.At, `"s":"p","args":%s`, e.AppendJSON(nil))
	default:
		c.item("i", string(e.Type), e.Process, e.At, `"s":"g","args":%s`, e.AppendJSON(nil))
	}
}

func (c *chrome) writeCall(call, end *trace.Event) {
	// An instant is given a nanosecond, so that an arrow can hold on to it.
	label, waited := call.Label(), max(end.At-call.At, 1)
	if call.Oneway {
		waited = 1
	}
	c.item("X", label, call.From, call.At, `"dur":%s,"args":{"call":%s,"end":%s}`, micros(waited), call.AppendJSON(nil), end.AppendJSON(nil))
	if end.To.TID == 0 || end.Served == 0 && end.Type != trace.Delivered {
		return
	}
	received := end.At - end.Served
	c.item("X", label, end.To, received, `"dur":%s,"args":{"id":%d}`, micros(max(end.Served, 1)), call.ID)
	c.arrow(2*uint64(call.ID), call.From, call.At, end.To, received)
	if end.Type == trace.Reply {
		c.arrow(2*uint64(call.ID)+1, end.To, end.At-1, call.From, end.At-1)
	}
}

func (c *chrome) arrow(id uint64, from names.Party, sent time.Duration, to names.Party, arrived time.Duration) {
	c.item("s", "binder", from, sent, `"id":%d`, id)
	c.item("f", "binder", to, arrived, `"id":%d,"bp":"e"`, id)
}

func (c *chrome) item(phase, name string, who names.Party, at time.Duration, format string, args ...any) {
	if who.Name != "" && c.named[who.PID] != who.Name {
		c.named[who.PID] = who.Name
		c.item("M", "process_name", who, 0, `"args":{"name":%s}`, wire.AppendJSON(nil, who.Name))
	}
	if c.begun {
		fmt.Fprint(c.out, ",")
	}
	c.begun = true
	fmt.Fprintf(c.out, "\n"+`{"ph":%q,"cat":"binder","name":%s,"pid":%d,"tid":%d,"ts":%s,%s}`,
		phase, wire.AppendJSON(nil, name), who.PID, cmp.Or(who.TID, who.PID), micros(at), fmt.Sprintf(format, args...))
}

func micros(d time.Duration) string {
	d = max(d, 0)
	return fmt.Sprintf("%d.%03d", d/time.Microsecond, d%time.Microsecond)
}

func (c *chrome) writeUnfinished() {
	for _, id := range slices.Sorted(maps.Keys(c.pending)) {
		call := c.pending[id]
		c.item("X", call.Label()+" (unfinished)", call.From, call.At, `"dur":%s,"args":{"call":%s}`, micros(c.last-call.At), call.AppendJSON(nil))
	}
	clear(c.pending)
}

func (c *chrome) end() {
	c.writeUnfinished()
	fmt.Fprint(c.out, "\n]}\n")
}
