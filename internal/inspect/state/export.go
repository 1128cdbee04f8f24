package state

import (
	"bufio"
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/binderfuse/binderfuse/internal/inspect/wire"
)

// WriteJSON writes the report with a list, never null, for each slice.
func (r *Report) WriteJSON(w io.Writer) error {
	r.fillLists()
	text, err := json.Marshal(r)
	if err != nil {
		return err
	}
	var out bytes.Buffer
	if err := json.Indent(&out, wire.PrintableJSON(text), "", "  "); err != nil {
		return err
	}
	_, err = fmt.Fprintln(w, &out)
	return err
}

func (r *Report) fillLists() {
	fill(&r.Processes)
	fill(&r.Calls)
	fill(&r.Problems)
	for i := range r.Processes {
		p := &r.Processes[i]
		fill(&p.Threads)
		fill(&p.Objects)
		fill(&p.Handles)
		for i := range p.Threads {
			fill(&p.Threads[i].Stack)
		}
		for i := range p.Objects {
			fill(&p.Objects[i].Holders)
		}
	}
}

func fill[T any](list *[]T) {
	if *list == nil {
		*list = []T{}
	}
}

// WriteDot writes a graph for Graphviz. Processes are boxes joined to their
// objects, handles are grey arrows, and calls are blue, or red in a problem.
func (r *Report) WriteDot(w io.Writer) error {
	out := bufio.NewWriter(w)
	fmt.Fprint(out, "digraph binder {\n  rankdir=LR;\n  node [fontname=sans];\n  edge [fontname=sans, fontsize=10];\n")
	for _, p := range r.Processes {
		fmt.Fprintf(out, "  subgraph cluster_%d {\n    color=gray70;\n", p.ID)
		fmt.Fprintf(out, "    p%d [shape=box, label=%s];\n", p.ID, dotString(p.party().String(), "on "+wire.Printable(p.Device)))
		for _, o := range p.Objects {
			fmt.Fprintf(out, "    n%d [label=%s];\n", o.Node, dotString(objectLabel(o.Node, o.Service)))
			// This puts the two in different ranks. Within one, Graphviz lets labels overlap.
			fmt.Fprintf(out, "    n%d -> p%d [arrowhead=none];\n", o.Node, p.ID)
		}
		fmt.Fprint(out, "  }\n")
	}
	for _, p := range r.Processes {
		for _, h := range p.Handles {
			if h.Dead {
				fmt.Fprintf(out, "  n%d [label=%s, style=dashed];\n", h.Node, dotString(objectLabel(h.Node, h.Service)+" (dead)"))
			}
			fmt.Fprintf(out, "  p%d -> n%d [label=%d, color=gray60%s];\n", p.ID, h.Node, h.Handle, when(h.Strong == 0, ", style=dotted"))
		}
	}
	for _, c := range r.Calls {
		r.writeDotCall(out, c)
	}
	fmt.Fprint(out, "}\n")
	return out.Flush()
}

func (r *Report) writeDotCall(w io.Writer, c Call) {
	device := r.owner(c.Node).Device
	from := slices.IndexFunc(r.Processes, func(p Process) bool { return p.PID == c.From.PID && p.Device == device })
	if from < 0 {
		return
	}
	colour := "blue"
	if slices.ContainsFunc(r.Problems, func(p Problem) bool { return slices.Contains(p.Calls, c.ID) }) {
		colour = "red"
	}
	fmt.Fprintf(w, "  p%d -> n%d [label=%s, color=%s, fontcolor=%[4]s, penwidth=2];\n",
		r.Processes[from].ID, c.Node, dotString(fmt.Sprintf("%s (%s)", c.label(), c.Stage)), colour)
}

var dotEscapes = strings.NewReplacer(`\`, `\\`, `"`, `\"`, `&`, `&amp;`, "\n", `\n`)

// dotString makes a label of printable lines.
func dotString(lines ...string) string {
	return `"` + dotEscapes.Replace(strings.Join(lines, "\n")) + `"`
}
