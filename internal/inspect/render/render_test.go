package render

import (
	"bytes"
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/binderfuse/binderfuse/internal/inspect/names"
	"github.com/binderfuse/binderfuse/internal/inspect/trace"
)

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func read(t testing.TB, path string) []byte {
	t.Helper()
	content, err := os.ReadFile(path)
	must(t, err)
	return content
}

const samplePath = "../trace/testdata/schema1.jsonl"

// draw writes the sample, and then more events, to a new file of that name.
func draw(t *testing.T, name string, more ...trace.Event) (path string) {
	path = filepath.Join(t.TempDir(), name)
	sink, err := Create(path)
	must(t, err)
	must(t, trace.ReadJSONL(bytes.NewReader(read(t, samplePath)), sink))
	for i := range more {
		sink.Write(&more[i])
	}
	must(t, sink.Close())
	return path
}

func TestText(t *testing.T) {
	if diff := cmp.Diff(string(read(t, "testdata/sample.txt")), string(read(t, draw(t, "a.txt")))); diff != "" {
		t.Error(diff)
	}
}

func TestChromeHasSlicesAndArrows(t *testing.T) {
	var file struct {
		TraceEvents []struct {
			Ph, Name string
			TID, ID  int
			TS, Dur  float64
		}
	}
	must(t, json.Unmarshal(read(t, draw(t, "a.json")), &file))
	var got []string
	for _, e := range file.TraceEvents {
		if e.Name == "north.transfer" || e.ID/2 == 9 || strings.HasSuffix(e.Name, "(unfinished)") {
			got = append(got, fmt.Sprintf("%s %d %g+%g", e.Ph, e.TID, e.TS, e.Dur))
		}
	}
	want := []string{"X 31 200+1200", "X 21 220+1180", "s 31 200+0", "f 21 220+0", "s 21 1399.999+0", "f 31 1399.999+0", "X 31 2000+400"}
	if diff := cmp.Diff(want, got); diff != "" {
		t.Error(diff)
	}
}

const hostile = "</script><img src=x onerror=alert(1)>\"\\\n\x1b[2J\u009b\u202e\xff"

func hostileEvents() []trace.Event {
	who := names.Party{Name: hostile, PID: 66, TID: 66}
	args := json.RawMessage(`{"<b>":"</script><img src=x>\u001b","__proto__":1}`)
	call := trace.Event{
		Type: trace.Call, At: 3e6, ID: 66, Device: hostile, From: who, To: names.Party{Name: "__proto__", PID: 67}, Node: 66, Service: hostile, Interface: hostile,
		Method: hostile, Fault: hostile, Args: args, Undecoded: hostile, Objects: []trace.Object{{Kind: "binder", Node: 67, Service: hostile}},
	}
	reply := call
	reply.Type, reply.Result, reply.Error = trace.Reply, args, hostile
	return []trace.Event{call, reply, {Type: trace.Misuse, At: 3e6, Process: who, Text: hostile, Chain: []string{hostile}}}
}

func checkPlain(t *testing.T, name string, output []byte) {
	if bytes.ContainsFunc(output, func(r rune) bool { return r != '\n' && !strconv.IsPrint(r) }) {
		t.Errorf("%s has a control character:\n%q", name, output)
	}
	if name == "a.json" && !json.Valid(output) {
		t.Errorf("not JSON:\n%s", output)
	}
}

func TestBytesFromClientsStayText(t *testing.T) {
	for _, name := range []string{"a.txt", "a.jsonl", "a.json"} {
		output, before := read(t, draw(t, name, hostileEvents()...)), read(t, draw(t, name))
		checkPlain(t, name, output)
		if added := bytes.Count(output, []byte("\n")) - bytes.Count(before, []byte("\n")); name != "a.json" && added != 3 {
			t.Errorf("%s has %d lines for 3 events", name, added)
		}
	}
}

type buffer struct{ bytes.Buffer }

func (*buffer) Close() error { return nil }

func FuzzConvert(f *testing.F) {
	f.Add(read(f, samplePath))
	for line := range bytes.Lines(read(f, samplePath)) {
		f.Add(line)
	}
	f.Add([]byte("{\"type\":\"call\",\"args\":{\"a\":\t\"\u009b\"}}"))
	f.Fuzz(func(t *testing.T, lines []byte) {
		for _, name := range []string{"a.txt", "a.jsonl", "a.json"} {
			var output buffer
			sink := New(name, &output, false)
			_ = trace.ReadJSONL(bytes.NewReader(lines), sink) // What came before an error is written.
			must(t, sink.Close())
			checkPlain(t, name, output.Bytes())
		}
	})
}
