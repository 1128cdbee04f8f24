package state

import (
	"bytes"
	"encoding/json"
	"fmt"
	"os"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/binderfuse/binderfuse/internal/inspect/names"
	"github.com/binderfuse/binderfuse/kernelmodel"
	"github.com/binderfuse/binderfuse/kernelmodel/uapi"
)

// A world is a snapshot made by hand. Thread 21 belongs to process 2.
type world struct {
	procs []kernelmodel.ProcState
	age   time.Duration
	last  kernelmodel.ID
}

func party(tid int) kernelmodel.Party {
	return kernelmodel.Party{Proc: kernelmodel.ProcID(tid / 10), PID: uapi.PID(tid / 10), TID: kernelmodel.TID(tid)}
}

func newWorld(age time.Duration, pools ...int) *world {
	w := &world{age: age}
	for i, size := range pools {
		p := kernelmodel.ProcState{Party: party(10 * (i + 1)), Threads: make([]kernelmodel.ThreadState, 10)}
		p.Party.TID = 0
		for t := range p.Threads {
			p.Threads[t].TID = kernelmodel.TID(10*(i+1) + t)
			if t < size {
				p.Threads[t].Looper = kernelmodel.LooperEntered
			}
		}
		w.procs = append(w.procs, p)
	}
	return w
}

// call has a thread call another or, given a number below 10, queue for that process.
func (w *world) call(from, to int) *world {
	w.last++
	x := kernelmodel.TransactionState{Transaction: kernelmodel.Transaction{ID: w.last, Kind: kernelmodel.Call, From: party(from), Sent: time.Now().Add(-w.age)}}
	threads := []int{from}
	if to < 10 {
		x.Transaction.To = w.procs[to-1].Party
		w.procs[to-1].Queue = append(w.procs[to-1].Queue, kernelmodel.Work{Kind: kernelmodel.WorkTransaction, Transaction: &x})
	} else {
		x.Transaction.To, threads = party(to), append(threads, to)
	}
	for _, tid := range threads {
		t := &w.procs[tid/10-1].Threads[tid%10]
		t.Stack = append([]kernelmodel.TransactionState{x}, t.Stack...)
	}
	return w
}

func TestProblems(t *testing.T) {
	const fresh, old = -time.Hour, time.Hour
	directory := names.Watch(kernelmodel.New(kernelmodel.Config{}), 0)
	for name, c := range map[string]struct {
		world *world
		want  string
	}{
		"two that call each other":     {newWorld(fresh, 1, 1).call(10, 2).call(20, 1), "deadlock[1 2]"},
		"a ring, with a bystander":     {newWorld(fresh, 1, 1, 1, 0).call(10, 2).call(20, 3).call(30, 1).call(40, 2), "deadlock[1 2 3 4]"},
		"through a served call":        {newWorld(fresh, 1, 1, 1).call(10, 20).call(20, 3).call(30, 1), "deadlock[1 2 3]"},
		"two rings":                    {newWorld(fresh, 1, 1, 1, 1).call(10, 2).call(20, 1).call(30, 4).call(40, 3), "deadlock[1 2]deadlock[3 4]"},
		"one thread can still move":    {newWorld(fresh, 2, 1, 0).call(30, 11).call(10, 2).call(20, 1), ""},
		"a nested call":                {newWorld(old, 1, 1).call(10, 20).call(20, 10), ""},
		"a slow call":                  {newWorld(old, 0, 1).call(10, 20), ""},
		"a short wait for a busy pool": {newWorld(fresh, 0, 1).call(10, 20).call(11, 2), ""},
		"a long wait for a busy pool":  {newWorld(old, 0, 2).call(10, 20).call(11, 21).call(12, 2).call(13, 2), "exhausted[1 2 3 4]"},
		"no pool":                      {newWorld(old, 0, 0).call(10, 2), "exhausted[1]"},
	} {
		got := ""
		for _, p := range findProblems(c.world.procs, findFlights(c.world.procs), directory) {
			got += fmt.Sprint(p.Kind, p.Calls)
		}
		if got != c.want {
			t.Errorf("%s: got %q, want %q", name, got, c.want)
		}
	}
}

func TestPoolThatIsAboutToGrowIsNoDeadlock(t *testing.T) {
	w := newWorld(-time.Hour, 1, 1).call(10, 2).call(20, 1)
	w.procs[0].RequestedThreads = 1
	if problems := findProblems(w.procs, findFlights(w.procs), nil); len(problems) > 0 {
		t.Errorf("got %v", problems)
	}
}

func sample(t *testing.T) (text []byte, report Report) {
	text, err := os.ReadFile("testdata/schema1.json")
	if err == nil {
		err = json.Unmarshal(text, &report)
	}
	if err != nil {
		t.Fatal(err)
	}
	return text, report
}

// lacks lists what is in old and not in current, since members may be added.
func lacks(path string, old, current any) (missing []string) {
	switch old := old.(type) {
	case map[string]any:
		members, _ := current.(map[string]any)
		for name, value := range old {
			missing = append(missing, lacks(path+"."+name, value, members[name])...)
		}
		return missing
	case []any:
		if elements, ok := current.([]any); ok && len(elements) == len(old) {
			for i, value := range old {
				missing = append(missing, lacks(fmt.Sprint(path, ".", i), value, elements[i])...)
			}
			return missing
		}
	}
	if !cmp.Equal(old, current) {
		return []string{path}
	}
	return nil
}

// The sample is a promise, and must never be edited.
func TestSchema1IsStillWritten(t *testing.T) {
	text, report := sample(t)
	var written bytes.Buffer
	var old, current any
	if report.WriteJSON(&written) != nil || json.Unmarshal(text, &old) != nil || json.Unmarshal(written.Bytes(), &current) != nil {
		t.Fatalf("not JSON:\n%s", &written)
	}
	if missing := lacks("", old, current); len(missing) > 0 {
		t.Errorf("changed: %v", missing)
	}
}

func TestNamesStayText(t *testing.T) {
	const hostile = "\"];x\\\n\x1b[2J\u009b\u202e"
	_, report := sample(t)
	for i := range report.Processes {
		report.Processes[i].Name, report.Processes[i].Device = hostile, hostile
	}
	for i := range report.Calls {
		report.Calls[i].Service, report.Calls[i].From.Name = hostile, hostile
	}
	var all, dot bytes.Buffer
	if report.WriteText(&all) != nil || report.WriteJSON(&all) != nil || report.WriteDot(&dot) != nil {
		t.Fatal("writing failed")
	}
	if strings.ContainsFunc(all.String()+dot.String(), func(r rune) bool { return r != '\n' && !strconv.IsPrint(r) }) {
		t.Errorf("a control character got through:\n%q", all.String()+dot.String())
	}
	if !strings.Contains(dot.String(), `label="\"];x\\\\n\\x1b[2J`) {
		t.Errorf("a label is not escaped:\n%s", &dot)
	}
}
