// Package binderlogs owns the text of the files in binder_logs, in Linux's formats.
package binderlogs

import (
	"bytes"
	"fmt"

	"github.com/binderfuse/binderfuse/kernelmodel"
	"github.com/binderfuse/binderfuse/kernelmodel/uapi"
)

// Files gives the formatter of each file but those under proc.
var Files = map[string]func(kernelmodel.State) []byte{
	"state":                  state,
	"transactions":           transactions,
	"stats":                  stats,
	"transaction_log":        func(s kernelmodel.State) []byte { return attempts(s.Log) },
	"failed_transaction_log": func(s kernelmodel.State) []byte { return attempts(s.Failures) },
}

type text struct{ bytes.Buffer }

func (t *text) printf(format string, args ...any) { fmt.Fprintf(t, format, args...) }

func bit(set bool) int {
	if set {
		return 1
	}
	return 0
}

func state(s kernelmodel.State) []byte {
	var t text
	t.printf("binder state:\n")
	if len(s.DeadNodes) > 0 {
		t.printf("dead nodes:\n")
	}
	for _, n := range s.DeadNodes {
		t.node(n, 0)
	}
	for _, p := range s.Procs {
		t.proc(p, true)
	}
	return t.Bytes()
}

func transactions(s kernelmodel.State) []byte {
	var t text
	t.printf("binder transactions:\n")
	for _, p := range s.Procs {
		t.proc(p, false)
	}
	return t.Bytes()
}

// Proc formats the file for one process.
func Proc(s kernelmodel.State, pid uapi.PID) []byte {
	var t text
	for _, p := range s.Procs {
		if p.Party.PID == pid {
			t.printf("binder proc state:\n")
			t.proc(p, true)
		}
	}
	return t.Bytes()
}

var kindNames = map[kernelmodel.TransactionKind]string{
	kernelmodel.Call: "call ", kernelmodel.Oneway: "async", kernelmodel.Reply: "reply",
}

// attempts gives 0 where Linux names a line of its source.
func attempts(entries []kernelmodel.LogEntry) []byte {
	var t text
	for _, e := range entries {
		x := e.Transaction
		t.printf("%d: %s from %d:%d to %d:%d context %s node %d handle %d size %d:%d ret %d/%d l=0\n",
			x.ID, kindNames[x.Kind], x.From.PID, x.From.TID, x.To.PID, x.To.TID, contextName(x.From),
			x.Node, int32(x.Handle), int32(x.DataSize), int32(x.OffsetsSize), e.Word, -int(e.Errno))
	}
	return t.Bytes()
}

// contextName keeps a device's name, which a client chose, on one line.
func contextName(party kernelmodel.Party) string {
	quoted := fmt.Sprintf("%q", party.Context)
	return quoted[1 : len(quoted)-1]
}
