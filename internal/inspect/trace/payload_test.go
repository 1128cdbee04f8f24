package trace

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/binderfuse/binderfuse/internal/aidl"
	"github.com/binderfuse/binderfuse/kernelmodel"
	"github.com/binderfuse/binderfuse/kernelmodel/uapi"
	"github.com/binderfuse/binderfuse/libbinder"
)

func notesAIDL(t *testing.T) *aidl.Set {
	dir := t.TempDir()
	const source = "interface INotes { String put(String text, int at); }"
	if err := os.WriteFile(filepath.Join(dir, "INotes.aidl"), []byte(source), 0o600); err != nil {
		t.Fatal(err)
	}
	set, err := aidl.LoadTrees(dir)
	if err != nil {
		t.Fatal(err)
	}
	return set
}

// put records a call that sends the text, and a reply that returns it.
func put(t *testing.T, extent Extent, set *aidl.Set, api libbinder.API, text string) collector {
	r := newRecorder(extent)
	call := sent(kernelmodel.Call, 1, 0, parcel(api, "INotes", text, 7))
	call.Transaction.Code = 1
	r.observe(call)
	r.observe(sent(kernelmodel.Reply, 2, 1, parcel(api, "", 0, text)))
	return assemble(t, r, set)
}

// reread writes events as a file would hold them, and reads that back.
func reread(t *testing.T, events collector, set *aidl.Set) (again collector) {
	var file []byte
	for _, e := range events {
		file = append(e.AppendJSON(file), '\n')
	}
	if err := ReadJSONL(bytes.NewReader(file), Decode(set, &again)); err != nil {
		t.Fatal(err)
	}
	return again
}

func TestDecodingAfterwardsGivesWhatDecodingLiveDoes(t *testing.T) {
	set := notesAIDL(t)
	for extent, text := range map[Extent]string{Brief: "short", Whole: strings.Repeat("x", 40_000)} {
		for _, api := range []libbinder.API{libbinder.API27, libbinder.API29, libbinder.API36} {
			live, later := put(t, extent, set, api, text), reread(t, put(t, extent, nil, api, text), set)
			for i := range live {
				later[i].At, later[i].Queued = live[i].At, live[i].Queued
			}
			if diff := cmp.Diff(live, later); diff != "" {
				t.Errorf("extent %d, API %v: %.2000s", extent, api, diff)
			}
			if got := string(later[0].Args) + string(later[1].Result); got != fmt.Sprintf(`{"text":%q,"at":7}{"return":%[1]q}`, text) {
				t.Errorf("extent %d, API %v: got %.80s", extent, api, got)
			}
		}
	}
}

func TestWhatIsCutSaysSo(t *testing.T) {
	set := notesAIDL(t)
	for _, length := range []int{200, 5000, 40_000} {
		text := strings.Repeat("x", length)
		undecoded := put(t, Brief, nil, libbinder.API36, text)
		cases := map[string]collector{"no AIDL": undecoded, "afterwards": reread(t, undecoded, set)}
		if length > 200 {
			cases["live"] = put(t, Brief, set, libbinder.API36, text)
		}
		for name, events := range cases {
			for _, e := range events {
				if _, err := e.WholePayload(); !e.Cut || e.Incomplete() == "" || !errors.Is(err, ErrNotWhole) || name != "no AIDL" && e.Undecoded == "" {
					t.Errorf("%d characters, %s: %v: %.600s", length, name, err, e.AppendJSON(nil))
				}
			}
		}
	}
}

func TestCallThatFailedUnreadIsNotTakenForAnEmptyOne(t *testing.T) {
	r, call := newRecorder(Whole), sent(kernelmodel.Call, 1, 0, nil)
	call.Kind, call.Word, call.Transaction.DataSize = kernelmodel.Rejected, uapi.BRDeadReply, 64
	r.observe(call)
	if e := assemble(t, r, nil)[0]; !e.Cut || e.Incomplete() != "64 bytes, not recorded" {
		t.Errorf("got %s", e.AppendJSON(nil))
	}
}

func TestWholePayloadsKeepEveryByteButSecrets(t *testing.T) {
	r, data := newRecorder(Whole), bytes.Repeat([]byte{1, 2, 3, 4}, 100_000)
	call, secret := sent(kernelmodel.Oneway, 1, 0, data), sent(kernelmodel.Call, 2, 0, nil)
	call.Objects, call.Buffers = []kernelmodel.Object{{Offset: 8, Type: uapi.TypePtr}}, [][]byte{data}
	secret.Transaction.Flags = uapi.TFClearBuf
	answer := sent(kernelmodel.Reply, 3, 2, data)
	answer.Objects, answer.Buffers = call.Objects, call.Buffers
	for _, event := range []kernelmodel.Event{call, secret, answer} {
		r.observe(event)
	}
	events := reread(t, assemble(t, r, nil), nil)
	payload, err := events[0].WholePayload()
	if err != nil || events[0].Cut || !bytes.Equal(payload.Data, data) || !bytes.Equal(events[0].Objects[0].Data, data) {
		t.Errorf("got %d bytes, and %v", len(payload.Data), err)
	}
	if _, err := events[2].WholePayload(); !errors.Is(err, ErrRedacted) || bytes.Contains(events[2].AppendJSON(nil), []byte("01020304")) {
		t.Errorf("%v: %.300s", err, events[2].AppendJSON(nil))
	}
	if standard, _ := json.Marshal(events[0]); !bytes.Equal(standard, events[0].AppendJSON(nil)) {
		t.Error("AppendJSON differs from encoding/json")
	}
}

// sortKeys does what jq -S does.
func sortKeys(t *testing.T, line []byte) (e Event) {
	var members map[string]any
	if err := json.Unmarshal(line, &members); err != nil {
		t.Fatal(err)
	}
	sorted, _ := json.Marshal(members)
	var events collector
	if err := ReadJSONL(bytes.NewReader(sorted), &events); err != nil {
		t.Fatal(err)
	}
	return events[0]
}

func TestArgumentsKeepTheirOrderWhenKeysAreSorted(t *testing.T) {
	call := put(t, Brief, notesAIDL(t), libbinder.API36, "a")[0]
	if got := sortKeys(t, call.AppendJSON(nil)); string(got.Args) != `{"text":"a","at":7}` || got.Unordered {
		t.Errorf("got %s", got.AppendJSON(nil))
	}
	call.Order = nil // as the first release wrote it
	if got := sortKeys(t, call.AppendJSON(nil)); !got.Unordered {
		t.Errorf("the order is lost, and nothing says so: %s", got.AppendJSON(nil))
	}
}

func TestLogLinesStandBetweenTheCallsByTime(t *testing.T) {
	r := newRecorder(Brief)
	r.observe(sent(kernelmodel.Oneway, 1, 0, nil))
	r.observe(sent(kernelmodel.Oneway, 2, 0, nil))
	r.Started = r.Started.Add(-time.Minute)
	r.batch.Records[0].At, r.batch.Records[1].At = time.Second, 3*time.Second
	for _, at := range []time.Duration{-time.Hour, 2 * time.Second, 0, time.Hour} {
		r.Log(LogLine{Time: r.Started.Add(at), PID: 5, TID: 6, Priority: Warn, Tag: "hal", Text: at.String()}, "vibrator")
	}
	var got []string
	events := assemble(t, r, nil)
	for _, e := range events {
		got = append(got, fmt.Sprint(e.Type, e.Text, "@", min(e.At, time.Minute)))
	}
	want := []string{"log-1h0m0s@0s", "call@1s", "log2s@2s", "log0s@2s", "call@3s", "log1h0m0s@1m0s"}
	if diff := cmp.Diff(want, got); diff != "" {
		t.Error(diff)
	}
	const line = `{"type":"log","at_ns":2000000000,"process":{"name":"vibrator","pid":5,"tid":6},"level":"warn","tag":"hal","text":"2s"}`
	if got := events[2].AppendJSON(nil); string(got) != line {
		t.Errorf("got %s", got)
	}
}

func TestFloodOfLogLinesCostsNoCall(t *testing.T) {
	r := newRecorder(Brief)
	for range batchLogLines + 9 {
		r.Log(LogLine{Text: "again"}, "")
	}
	r.observe(sent(kernelmodel.Oneway, 1, 0, nil))
	if rest := assemble(t, r, nil)[batchLogLines:]; len(rest) != 2 || rest[0].Type != Call || rest[1].Type != Log || rest[1].Count != 9 {
		t.Errorf("got %+v", rest)
	}
}
