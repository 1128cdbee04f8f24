// Package binderlogs owns the text of the files in binder_logs, in Linux's formats.
package binderlogs

import (
	"bytes"
	"fmt"

	"github.com/binderfuse/binderfuse/kernelmodel"
	"github.com/binderfuse/binderfuse/kernelmodel/uapi"
)

// Files gives the formatter of each file but those under proc.
var Files = map[string]func(*kernelmodel.Driver) []byte{
	"state":                  state,
	"transactions":           transactions,
	"stats":                  stats,
	"transaction_log":        func(d *kernelmodel.Driver) []byte { return attempts(d.Snapshot().Log) },
	"failed_transaction_log": func(d *kernelmodel.Driver) []byte { return attempts(d.Snapshot().Failures) },
}

type text struct{ bytes.Buffer }

func (t *text) printf(format string, args ...any) { fmt.Fprintf(t, format, args...) }

func bit(set bool) int {
	if set {
		return 1
	}
	return 0
}

func state(d *kernelmodel.Driver) []byte {
	s := d.SnapshotForPrinting(func(kernelmodel.Party, bool) bool { return true })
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

func transactions(d *kernelmodel.Driver) []byte {
	s := d.SnapshotForPrinting(func(_ kernelmodel.Party, onewayInFlight bool) bool { return onewayInFlight })
	var t text
	t.printf("binder transactions:\n")
	for _, p := range s.Procs {
		t.proc(p, false)
	}
	return t.Bytes()
}

// Proc formats the file for one process.
func Proc(d *kernelmodel.Driver, pid uapi.PID) []byte {
	s := d.SnapshotForPrinting(func(owner kernelmodel.Party, _ bool) bool { return owner.PID == pid })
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
