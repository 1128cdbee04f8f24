// Package doctor owns `binderfuse doctor`: it tries each thing that binderfuse
// needs of a machine, and says how to mend what is missing.
package doctor

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"slices"
	"strings"
	"text/tabwriter"

	"github.com/binderfuse/binderfuse/fusedev"
	"github.com/binderfuse/binderfuse/internal/sandbox"
)

// A Need is something that binderfuse needs, or is better for having.
type Need string

// The needs, in the order of the report.
const (
	Kernel      Need = "kernel"
	Namespaces  Need = "namespaces"
	FUSE        Need = "FUSE"
	NoMount     Need = "seccomp transport"
	Memory      Need = "client memory"
	Descriptors Need = "ptrace"
	PIDFDGetFD  Need = "pidfd_getfd"
	Seccomp     Need = "seccomp"
	Passthrough Need = "passthrough"
	BareMount   Need = "bare mount"
	Strangers   Need = "other processes"
)

var needs = []struct {
	Need
	forRun bool // its lack can be why `run` fails
	gives  string
}{
	{Kernel, true, "this Linux is new enough for both transports"},
	{Namespaces, true, "`run` can give a command a /dev of its own"},
	{FUSE, true, "`run` can mount the devices"},
	{NoMount, true, "`run` works without those two, and has --debuggable"},
	{Memory, true, "payloads can be copied from clients"},
	{Descriptors, false, "clients can pass file descriptors"},
	{PIDFDGetFD, false, "a client under a debugger or in a jail can send descriptors"},
	{Seccomp, false, "ioctls with a NULL argument work under `run`"},
	{Passthrough, false, "on FUSE, each payload is copied once, not twice"},
	{BareMount, false, "`mount` works outside a namespace"},
	{Strangers, false, "`mount` can serve processes started elsewhere"},
}

// A Finding is the outcome of trying one need.
type Finding struct {
	Need    Need
	Problem string // empty if it worked; else the cause and the remedy
}

// findings has one for each need that could be tried.
type findings []Finding

// A Report says what works on this machine.
type Report struct {
	findings
	transport sandbox.Transport // that `run` took
	runErr    error
}

// Examine tries everything. The trials run in copies of this program, started
// with the same arguments, which must call [ServeIfProbe] before Examine.
func Examine() Report {
	found, err := runProbe(isolatedRole, sandbox.StartIsolated)
	if err != nil {
		found = findings{{Namespaces, err.Error()}}
	}
	if _, tried := found.find(FUSE); !tried {
		if err := fusedev.CheckDevice(); err != nil {
			found = append(found, Finding{FUSE, err.Error()})
		}
	}
	// Where both have tried a need, the first counts: `run` would be in namespaces too.
	bare, err := runProbe(bareRole, (*exec.Cmd).Start)
	if err != nil {
		bare = findings{{BareMount, err.Error()}}
	}
	report := Report{findings: append(found, bare...)}
	report.transport, report.runErr = tryRun()
	return report
}

// tryRun has `binderfuse run` itself serve a client, so that the verdict cannot differ from it.
func tryRun() (sandbox.Transport, error) {
	self, err := os.Executable()
	if err != nil {
		return "", err
	}
	var output, complaints bytes.Buffer
	cmd := probeCommand(clientRole)
	cmd.Args = slices.Concat(cmd.Args[:1], []string{"run", "--no-servicemanager", "--", self}, cmd.Args[1:])
	cmd.Stdout, cmd.Stderr = &output, &complaints
	if err := cmd.Run(); err != nil {
		return "", errors.New(cmp.Or(strings.TrimSpace(complaints.String()), err.Error()))
	}
	return sandbox.ParseTransport(output.String())
}

func runProbe(role string, start func(*exec.Cmd) error) (found findings, err error) {
	var output bytes.Buffer
	cmd := probeCommand(role)
	cmd.Stdout = &output
	if err := start(cmd); err != nil {
		return nil, err
	}
	if err := cmd.Wait(); err != nil {
		return nil, fmt.Errorf("the trial ended with %w", err)
	}
	return found, json.Unmarshal(output.Bytes(), &found)
}

func probeCommand(role string) *exec.Cmd {
	cmd := sandbox.Self(os.Args[1:]...)
	cmd.Env, cmd.Stdin = append(os.Environ(), roleVariable+"="+role), nil
	return cmd
}

func (r findings) find(need Need) (Finding, bool) {
	i := slices.IndexFunc(r, func(f Finding) bool { return f.Need == need })
	if i < 0 {
		return Finding{}, false
	}
	return r[i], true
}

func (r findings) met(need Need) bool {
	f, tried := r.find(need)
	return tried && f.Problem == ""
}

// Usable reports whether `binderfuse run` works here.
func (r Report) Usable() bool { return r.runErr == nil }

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
		case n.forRun && !r.Usable():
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
		return "`binderfuse run` does not work here. Go tests can still use bindertest.NewInProcess.\n" + r.runErr.Error()
	case r.transport == sandbox.Seccomp:
		return "`binderfuse run` works here, in one-copy mode.\nIts transport is seccomp."
	case r.met(Passthrough):
		return "`binderfuse run` works here, in one-copy mode.\nIts transport is FUSE."
	}
	return "`binderfuse run` works here, in two-copy mode.\nIts transport is FUSE."
}
