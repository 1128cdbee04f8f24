package state

import (
	"bufio"
	"cmp"
	"fmt"
	"io"
	"slices"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/binderfuse/binderfuse/internal/inspect/names"
	"github.com/binderfuse/binderfuse/internal/inspect/wire"
)

// longestChain bounds the lines that explain one problem.
const longestChain = 40

// Explain says what a problem is in one line, and who waits for whom in one for each call.
func (r *Report) Explain(p Problem) (summary string, chain []string) {
	var pools []string
	for _, party := range p.Processes {
		pools = append(pools, party.String())
	}
	summary = "no free thread in " + strings.Join(pools, ", ")
	for _, id := range p.Calls[:min(len(p.Calls), longestChain)] {
		call := r.call(id)
		chain = append(chain, fmt.Sprintf("%v waits in %s %s", call.From, call.label(), r.awaited(call)))
	}
	if more := len(p.Calls) - longestChain; more > 0 {
		chain = append(chain, fmt.Sprintf("and %d more", more))
	}
	return summary, chain
}

// Title returns the words that introduce a problem of this kind.
func (k ProblemKind) Title() string {
	if k == Exhausted {
		return "thread pool exhausted"
	}
	return string(k)
}

func (r *Report) call(id uint32) Call {
	at, found := slices.BinarySearchFunc(r.Calls, id, func(c Call, id uint32) int { return cmp.Compare(c.ID, id) })
	if !found {
		return Call{ID: id}
	}
	return r.Calls[at]
}

func (r *Report) awaited(call Call) string {
	if call.Stage != Queued {
		return fmt.Sprintf("for %v", call.To)
	}
	pool := 0
	for _, t := range r.owner(call.Node).Threads {
		if t.Pool {
			pool++
		}
	}
	switch pool {
	case 0:
		return fmt.Sprintf("for a thread of %v, which has started no thread pool", call.To)
	case 1:
		return fmt.Sprintf("for a thread of %v, whose only one is busy", call.To)
	}
	return fmt.Sprintf("for a thread of %v, whose %d are all busy", call.To, pool)
}

func (r *Report) owner(node uint32) Process {
	for _, p := range r.Processes {
		if slices.ContainsFunc(p.Objects, func(o Object) bool { return o.Node == node }) {
			return p
		}
	}
	return Process{}
}

func (c Call) label() string {
	return wire.Label(c.Service, c.Interface, c.Method, c.Node, c.Code)
}

func (p Process) party() names.Party { return names.Party{Name: p.Name, PID: p.PID} }

func objectLabel(node uint32, service string) string {
	if service != "" {
		return wire.Printable(service)
	}
	return fmt.Sprint("node ", node)
}

// WriteText writes the report for people, with any problems last.
func (r *Report) WriteText(w io.Writer) error {
	out := bufio.NewWriter(w)
	table := tabwriter.NewWriter(out, 0, 0, 2, ' ', 0)
	parties := map[uint64]names.Party{}
	for _, p := range r.Processes {
		parties[p.ID] = p.party()
	}
	for _, p := range r.Processes {
		r.writeProcess(table, p, parties)
	}
	if len(r.Processes) == 0 {
		fmt.Fprint(table, "No process has a device open.\n\n")
	}
	fmt.Fprintf(table, "Calls in flight: %d\n", len(r.Calls))
	for _, c := range r.Calls {
		stage := string(c.Stage)
		if c.Oneway {
			stage += " (oneway)"
		}
		fmt.Fprintf(table, "  #%d\t%v\t-> %v\t%s\t%s\t%v\n", c.ID, c.From, c.To, c.label(), stage, c.Age.Round(time.Millisecond))
	}
	table.Flush()
	for _, p := range r.Problems {
		summary, chain := r.Explain(p)
		fmt.Fprintf(out, "\n%s: %s\n  %s\n", strings.ToUpper(p.Kind.Title()), summary, strings.Join(chain, "\n  "))
	}
	return out.Flush()
}

func (r *Report) writeProcess(w io.Writer, p Process, parties map[uint64]names.Party) {
	fmt.Fprintf(w, "%v on %s%s%s\n", p.party(), wire.Printable(p.Device), when(p.Manager, ", context manager"), when(p.Frozen, ", frozen"))
	if b := p.Buffer; b.Size == 0 {
		fmt.Fprint(w, "  buffer\tnot mapped\n")
	} else {
		fmt.Fprintf(w, "  buffer\t%d of %d bytes in use, at most %d so far%s\n", b.Used, b.Size, b.HighWater,
			when(b.Unfreed > 0, fmt.Sprintf("; %d read and not freed", b.Unfreed)))
	}
	for _, t := range p.Threads {
		doing := string(t.Activity)
		if len(t.Stack) > 0 {
			doing += fmt.Sprintf(" #%d %s", t.Stack[0], r.call(t.Stack[0]).label())
		}
		fmt.Fprintf(w, "  thread %d\t%s%s\n", t.TID, doing, when(t.Pool, " (pool)"))
	}
	for _, o := range p.Objects {
		var holders []string
		for _, id := range o.Holders {
			holders = append(holders, parties[id].String())
		}
		fmt.Fprintf(w, "  object\t%s, held by %s\n", objectLabel(o.Node, o.Service), cmp.Or(strings.Join(holders, ", "), "nobody"))
	}
	for _, h := range p.Handles {
		fmt.Fprintf(w, "  handle %d\t%s%s%s%s\n", h.Handle, objectLabel(h.Node, h.Service),
			when(h.Strong == 0, ", weak"), when(h.Watched, ", watched"), when(h.Dead, ", dead"))
	}
	fmt.Fprintln(w)
}

func when(condition bool, text string) string {
	if condition {
		return text
	}
	return ""
}
