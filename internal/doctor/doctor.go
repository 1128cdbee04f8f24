// Package doctor owns `binderfuse doctor`: it tries each thing that binderfuse
// needs of a machine, and says how to mend what is missing.
package doctor

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"os"
	"os/exec"
	"slices"
	"text/tabwriter"

	"github.com/binderfuse/binderfuse/fusedev"
	"github.com/binderfuse/binderfuse/internal/sandbox"
)

// A Need is something that binderfuse needs, or is better for having.
type Need string

// The needs, in the order of the report.
const (
	Namespaces  Need = "namespaces"
	FUSE        Need = "FUSE"
	Memory      Need = "client memory"
	Descriptors Need = "ptrace"
	Seccomp     Need = "seccomp"
	Passthrough Need = "passthrough"
	BareMount   Need = "bare mount"
	Strangers   Need = "other processes"
)

var needs = []struct {
	Need
	essential bool
	gives     string
}{
	{Namespaces, true, "`run` can give a command a /dev of its own"},
	{FUSE, true, "`run` can mount the devices"},
	{Memory, true, "payloads can be copied from clients"},
	{Descriptors, false, "clients can pass file descriptors"},
	{Seccomp, false, "ioctls with a NULL argument work under `run`"},
	{Passthrough, false, "each payload is copied once, not twice"},
	{BareMount, false, "`mount` works outside a namespace"},
	{Strangers, false, "`mount` can serve processes started elsewhere"},
}

// A Finding is the outcome of trying one need.
type Finding struct {
	Need    Need
	Problem string // empty if it worked; else the cause and the remedy
}

// Report holds a finding for each need that could be tried.
type Report []Finding

// Examine tries everything. The trials run in copies of this program, started
// with the same arguments, which must call [ServeIfProbe] before Examine.
func Examine() Report {
	report, err := runProbe(isolatedRole, sandbox.StartIsolated)
	if err != nil {
		report = Report{{Namespaces, err.Error()}}
	}
	if _, tried := report.find(FUSE); !tried {
		if err := fusedev.CheckDevice(); err != nil {
			report = append(report, Finding{FUSE, err.Error()})
		}
	}
	bare, err := runProbe(bareRole, (*exec.Cmd).Start)
	if err != nil {
		bare = Report{{BareMount, err.Error()}}
	}
	return append(report, bare...)
}

func runProbe(role string, start func(*exec.Cmd) error) (report Report, err error) {
	var output bytes.Buffer
	cmd := probeCommand(role)
	cmd.Stdout = &output
	if err := start(cmd); err != nil {
		return nil, err
	}
	if err := cmd.Wait(); err != nil {
		return nil, fmt.Errorf("the trial ended with %w", err)
	}
	return report, json.Unmarshal(output.Bytes(), &report)
}

func probeCommand(role string) *exec.Cmd {
	cmd := sandbox.Self(os.Args[1:]...)
	cmd.Env, cmd.Stdin = append(os.Environ(), roleVariable+"="+role), nil
	return cmd
}

func (r Report) find(need Need) (Finding, bool) {
	i := slices.IndexFunc(r, func(f Finding) bool { return f.Need == need })
	if i < 0 {
		return Finding{}, false
	}
	return r[i], true
}

func (r Report) met(need Need) bool {
	f, tried := r.find(need)
	return tried && f.Problem == ""
}

// Usable reports whether `binderfuse run` works here.
func (r Report) Usable() bool {
	for _, n := range needs {
		if n.essential && !r.met(n.Need) {
			return false
		}
	}
	return true
}

// Print writes a line for each need, and the verdict.
func (r Report) Print(w io.Writer) error {
	table := tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)
	for _, n := range needs {
		f, tried := r.find(n.Need)
		switch {
		case !tried:
			fmt.Fprintf(table, "-\t%s\tnot tried\n", n.Need)
		case f.Problem == "":
			fmt.Fprintf(table, "ok\t%s\t%s\n", n.Need, n.gives)
		case n.essential:
			fmt.Fprintf(table, "FAIL\t%s\t%s\n", n.Need, f.Problem)
		default:
			fmt.Fprintf(table, "no\t%s\t%s\n\t\tWith it, %s.\n", n.Need, f.Problem, n.gives)
		}
	}
	fmt.Fprintf(table, "\n%s\n", r.verdict())
	return table.Flush()
}

func (r Report) verdict() string {
	switch {
	case !r.Usable():
		return "`binderfuse run` does not work here. Go tests can still use bindertest.NewInProcess."
	case r.met(Passthrough):
		return "`binderfuse run` works here, in one-copy mode."
	}
	return "`binderfuse run` works here, in two-copy mode."
}
