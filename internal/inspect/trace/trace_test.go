package trace

import (
	"bytes"
	"encoding/json"
	"os"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"golang.org/x/text/encoding/unicode"

	"github.com/binderfuse/binderfuse/internal/aidl"
	"github.com/binderfuse/binderfuse/internal/inspect/names"
	"github.com/binderfuse/binderfuse/internal/managerwire"
	"github.com/binderfuse/binderfuse/kernelmodel"
	"github.com/binderfuse/binderfuse/kernelmodel/uapi"
	"github.com/binderfuse/binderfuse/libbinder"
)

type collector []Event

func (c *collector) Write(e *Event) { *c = append(*c, *e) }
func (*collector) Flush() error     { return nil }
func (*collector) Close() error     { return nil }

func sample(t testing.TB) (text []byte, events collector) {
	text, err := os.ReadFile("testdata/schema1.jsonl")
	if err == nil {
		err = ReadJSONL(bytes.NewReader(text), &events)
	}
	if err != nil {
		t.Fatal(err)
	}
	return text, events
}

// The sample is a promise, and must never be edited.
func TestSchema1IsReadAndWrittenUnchanged(t *testing.T) {
	text, events := sample(t)
	var fast, standard []byte
	for _, e := range events {
		line, err := json.Marshal(e)
		if err != nil {
			t.Fatal(err)
		}
		fast, standard = append(e.AppendJSON(fast), '\n'), append(append(standard, line...), '\n')
	}
	if diff := cmp.Diff(string(text), string(fast)) + cmp.Diff(string(text), string(standard)); diff != "" {
		t.Error(diff)
	}
}

func TestReadsFilesAsEditorsSaveThem(t *testing.T) {
	text, want := sample(t)
	windows := bytes.ReplaceAll(text, []byte("\n"), []byte("\r\n"))
	wide, _ := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().Bytes(windows)
	for _, variant := range [][]byte{windows, wide, append([]byte("\ufeff"), text...), bytes.TrimSpace(text), append(text, "\n \n"...)} {
		var got collector
		if err := ReadJSONL(bytes.NewReader(variant), &got); err != nil || !cmp.Equal(got, want) {
			t.Errorf("%.20q: %d events, error %v", variant, len(got), err)
		}
	}
}

func TestRefusesWhatIsNoTrace(t *testing.T) {
	for text, want := range map[string]string{
		`{"type":"start","schema":2}`:      "line 1: the trace has schema 2",
		"{\"type\":\"open\"}\n{\"type\":":  "line 2 is not an event",
		`{"level":"info"}`:                 "it has no type",
		strings.Repeat(" ", longestLine+1): "longer than 64 MiB",
	} {
		if err := ReadJSONL(strings.NewReader(text), new(collector)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%.30q: got %v, want %q", text, err, want)
		}
	}
}

func TestFilter(t *testing.T) {
	_, events := sample(t)
	for _, c := range []struct {
		filter Filter
		want   []uint32
	}{
		{Filter{Services: []string{"north", "manager"}}, []uint32{3, 9}},
		{Filter{Processes: []string{"10"}}, []uint32{3}},
		{Filter{Processes: []string{"north"}, Interfaces: []string{"IBranch"}}, []uint32{9, 11}},
		{Filter{Interfaces: []string{"Branch"}}, nil},
	} {
		var got []uint32
		for _, e := range events {
			if e.Type == Call && c.filter.Matches(&e) {
				got = append(got, e.ID)
			}
			if e.Type == Dropped && !c.filter.Matches(&e) {
				t.Errorf("%+v hides a loss", c.filter)
			}
		}
		if !cmp.Equal(got, c.want) {
			t.Errorf("%+v: got %v, want %v", c.filter, got, c.want)
		}
	}
}

func newRecorder(extent Extent) *Recorder {
	driver := kernelmodel.New(kernelmodel.Config{})
	return NewRecorder(driver, names.Watch(driver, 0), extent)
}

func sent(kind kernelmodel.TransactionKind, id, serving kernelmodel.ID, data []byte) kernelmodel.Event {
	return kernelmodel.Event{Kind: kernelmodel.Sent, Data: data, Transaction: kernelmodel.Transaction{
		Kind: kind, ID: id, Serving: serving, Node: 1, DataSize: uint64(len(data)),
	}}
}

func assemble(t testing.TB, r *Recorder, set *aidl.Set) (events collector) {
	extent := Brief
	if r.limits == Whole.limits() {
		extent = Whole
	}
	if err := NewAssembler(time.Now(), set, extent, &events).Add(r.swap(new(Batch))); err != nil {
		t.Fatal(err)
	}
	return events[1:]
}

func TestWhatFindsNoRoomIsCounted(t *testing.T) {
	calls := Brief.limits().batch/briefData + 7
	r, large := newRecorder(Brief), make([]byte, 2*briefData)
	for id := range kernelmodel.ID(calls) {
		r.observe(sent(kernelmodel.Oneway, id+1, 0, large))
	}
	events := assemble(t, r, nil)
	if last := events[len(events)-1]; last.Type != Dropped || last.Count != 7 || len(events) != calls-7+1 {
		t.Errorf("%d events, ending with %+v", len(events), last)
	}
}

func TestReplyToSecretCallIsNotRecorded(t *testing.T) {
	r, call := newRecorder(Brief), sent(kernelmodel.Call, 1, 0, nil)
	call.Transaction.Flags = uapi.TFClearBuf
	r.observe(call)
	r.observe(sent(kernelmodel.Reply, 2, 1, []byte("password")))
	if len(r.batch.Payloads) > 0 || len(r.secret) > 0 {
		t.Errorf("kept %q and %v", r.batch.Payloads, r.secret)
	}
	if reply := assemble(t, r, nil)[1]; !reply.Redacted || reply.Size != 8 {
		t.Errorf("got %+v", reply)
	}
}

func parcel(api libbinder.API, descriptor string, values ...any) []byte {
	p := libbinder.NewParcel(libbinder.Dialect{API: api, Header: libbinder.HeaderSystem})
	if descriptor != "" {
		p.WriteInterfaceToken(descriptor)
	}
	for _, value := range values {
		switch value := value.(type) {
		case string:
			p.WriteString(value)
		case int:
			p.WriteInt32(int32(value))
		default:
			p.WriteNullableBinder(nil)
		}
	}
	return p.Bytes()
}

func exchange(t testing.TB, set *aidl.Set, code uint32, request, reply []byte, object int) collector {
	r := newRecorder(Brief)
	call, answer := sent(kernelmodel.Call, 1, 0, request), sent(kernelmodel.Reply, 2, 1, reply)
	call.Transaction.Code = uapi.Code(code)
	if object > 0 {
		call.Objects = []kernelmodel.Object{{Offset: object, Type: uapi.TypeHandle, Node: 2}}
		answer.Objects = call.Objects
	}
	r.observe(call)
	r.observe(answer)
	return assemble(t, r, set)
}

func TestManagerIsDecodedWhateverItsLevel(t *testing.T) {
	const manager, added = managerwire.Descriptor, `{"name":"a","service":null,"allowIsolated":false`
	for _, c := range []struct {
		code           uint32
		request, reply []byte
		want           string
	}{
		{3, parcel(libbinder.API27, manager, "a", nil, 0), parcel(0, "", 0), "addService" + added + "}{}"},
		{4, parcel(libbinder.API29, manager, 1, 15), parcel(0, "", "a"), `listServices{"index":1,"dumpPriority":15}{"return":"a"}`},
		{3, parcel(libbinder.API31, manager, "a", nil, 0, 8), parcel(0, "", 0), "addService" + added + `,"dumpPriority":8}{}`},
		{5, parcel(libbinder.API35, manager, 15), parcel(0, "", 0, 2, "a", "b"), `listServices{"dumpPriority":15}{"return":["a","b"]}`},
		{9, parcel(libbinder.API36, manager, "\x1b"), parcel(0, "", -1, "no", 0), `isDeclared{"name":"\u001b"}{"exception":{"type":"SECURITY","message":"no"}}EX_SECURITY`},
	} {
		events := exchange(t, nil, c.code, c.request, c.reply, 0)
		if got := events[0].Method + string(events[0].Args) + string(events[1].Result) + events[1].Error; got != c.want {
			t.Errorf("got  %s\nwant %s", got, c.want)
		}
	}
}

func FuzzDecode(f *testing.F) {
	set, err := aidl.LoadTrees("../../../tests/aidl/aidl")
	if err != nil {
		f.Fatal(err)
	}
	for code := range uint32(18) {
		f.Add(code, parcel(libbinder.API36, managerwire.Descriptor, "name"), parcel(0, "", 0, 1, 1, 8, "a", 1), uint8(code%2*4))
		f.Add(code, parcel(libbinder.API36, "wiretest.IMirror", 1, 8, 1), parcel(0, "", -8, "bad", 0, 1), uint8(0))
	}
	f.Add(uint32(3), parcel(libbinder.API28, managerwire.Descriptor, "name", nil, 0, 8), []byte{}, uint8(80))
	f.Add(uint32(1), parcel(libbinder.API36, managerwire.ServiceCallbackDescriptor, "name", nil), []byte{}, uint8(0))
	f.Add(uint32(1), []byte("android.hidl.base@1.0::IBase\x00"), []byte{0, 0, 0, 0}, uint8(0))
	f.Add(uint32(libbinder.CodeInterface), []byte{}, parcel(0, "", "a.IB\u009b"), uint8(0))
	f.Fuzz(func(t *testing.T, code uint32, request, reply []byte, object uint8) {
		for _, e := range exchange(t, set, code, request, reply, int(object)) {
			if line := e.AppendJSON(nil); !json.Valid(line) || bytes.ContainsFunc(line, func(r rune) bool { return !strconv.IsPrint(r) }) {
				t.Errorf("not printable JSON: %q", line)
			}
		}
	})
}
