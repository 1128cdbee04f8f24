package aidl

import (
	"bytes"
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"strconv"
	"strings"
	"testing"

	"github.com/binderfuse/binderfuse/internal/aidl"
	"github.com/binderfuse/binderfuse/internal/aidl/dynamic"
	"github.com/binderfuse/binderfuse/internal/shell"
	"github.com/binderfuse/binderfuse/internal/testenv"
	"github.com/binderfuse/binderfuse/kernelmodel/uapi"
	"github.com/binderfuse/binderfuse/libbinder"
	"github.com/binderfuse/binderfuse/tests/aidl/internal/wiretest"
	"github.com/binderfuse/binderfuse/tests/bindertest"
)

type recordedCall struct {
	code           uint32
	request, reply dynamic.Payload
}

// recordedCalls reads what C++ sent, with handle 1 and descriptor 1 for its objects.
func recordedCalls(t testing.TB) []*recordedCall {
	text, err := os.ReadFile(wirePath)
	if err != nil {
		t.Fatal(err)
	}
	var calls []*recordedCall
	var payload *dynamic.Payload
	for line := range strings.Lines(string(text)) {
		call := new(recordedCall)
		if _, err := fmt.Sscanf(line, "request %d", &call.code); err == nil {
			calls, payload = append(calls, call), &call.request
		} else if line == "reply\n" {
			payload = &calls[len(calls)-1].reply
		} else {
			appendWords(payload, line)
		}
	}
	return calls
}

func appendWords(p *dynamic.Payload, line string) {
	for word := range strings.FieldsSeq(line) {
		object := map[string]uapi.FlatObject{
			"BINDER": {Type: uapi.TypeHandle, Value: 1}, "FD": {Type: uapi.TypeFD, Value: 1}, "NULL": {Type: uapi.TypeBinder},
		}[word]
		if object.Value != 0 {
			p.Objects = append(p.Objects, uint64(len(p.Data)))
		}
		if n, err := strconv.ParseUint(word, 16, 32); object.Type == 0 && err == nil {
			p.Data = binary.LittleEndian.AppendUint32(p.Data, uint32(n))
		} else {
			p.Data = object.Append(p.Data)
		}
	}
}

func newDecoder(t testing.TB) dynamic.Decoder {
	set, err := aidl.LoadTrees("aidl")
	if err != nil {
		t.Fatal(err)
	}
	return dynamic.Decoder{Set: set}
}

func TestRecordedCallsDecodeAndEncodeAgain(t *testing.T) {
	decoder := newDecoder(t)
	var all strings.Builder
	for _, recorded := range recordedCalls(t) {
		call, _ := decoder.Identify(recorded.code, recorded.request.Data)
		arguments, err := decoder.Arguments(call, recorded.request)
		expectError(t, nil, err)
		fmt.Fprintf(&all, "%s %s\n", call.Method.Name, arguments)
		if !call.Method.Oneway {
			reply, err := decoder.Reply(call, recorded.reply)
			expectError(t, nil, err)
			fmt.Fprintf(&all, "\t%s\n", reply)
		}
		if len(recorded.request.Objects) == 0 {
			p := new(libbinder.Parcel)
			p.WriteInterfaceToken(call.Descriptor)
			expectError(t, nil, dynamic.Encoder{Set: decoder.Set}.Arguments(p, call.Method, arguments))
			expect(t, recorded.request.Data)(p.Bytes(), nil)
		}
	}
	const path = "testdata/decoded.txt"
	if *update {
		writeFile(t, path, all.String())
	}
	compareWithFile(t, path, all.String())
}

// decodeHostile gives the same bytes to the dynamic decoder, as a request and
// as a reply, and to the generated stub.
func decodeHostile(t *testing.T, decoder dynamic.Decoder, code uint32, payload dynamic.Payload) {
	const limit = 4000
	decoder.Limit = limit
	call, _ := decoder.Identify(code, payload.Data)
	call.Method = decoder.Set.Interface(wiretest.IMirrorDescriptor).MethodByCode(code)
	arguments, _ := decoder.Arguments(call, payload)
	reply, _ := decoder.Reply(call, payload)
	for _, text := range [][]byte{arguments, reply} {
		if text != nil && !json.Valid(text) || len(text) > 2*limit || bytes.ContainsAny(text, "<\x1b\u009b\u202e") {
			t.Fatalf("code %d with %x gave %s", code, payload.Data, text)
		}
	}
	data := libbinder.ParcelOf(libbinder.Dialect{}, payload.Data)
	_, err := wiretest.NewIMirrorStub(mirror{}).AsBinder().Transact(t.Context(), libbinder.Code(code)&libbinder.LastCall, data, 0)
	if errors.Is(err, libbinder.ErrUnknown) {
		t.Fatalf("code %d with %x made the stub panic", code, payload.Data)
	}
}

func TestDamagedCallsAreHarmless(t *testing.T) {
	decoder, random := newDecoder(t), rand.New(rand.NewPCG(1, 2))
	for _, recorded := range recordedCalls(t) {
		for _, payload := range []dynamic.Payload{recorded.request, recorded.reply} {
			original := payload.Data
			for offset := 0; offset < len(original); offset += 4 {
				payload.Data = original[:offset+random.IntN(4)]
				decodeHostile(t, decoder, recorded.code, payload)
				for _, word := range []uint32{0, 3, 0x1b003c, 0x7fffffff, 0x80000000, 0xffffffff, 0xffffff81, random.Uint32()} {
					payload.Data = bytes.Clone(original)
					binary.LittleEndian.PutUint32(payload.Data[offset:], word)
					decodeHostile(t, decoder, recorded.code, payload)
				}
			}
		}
	}
}

func FuzzDecode(f *testing.F) {
	decoder := newDecoder(f)
	for _, recorded := range recordedCalls(f) {
		f.Add(recorded.code, recorded.request.Data)
		f.Add(recorded.code, recorded.reply.Data)
	}
	f.Fuzz(func(t *testing.T, code uint32, data []byte) {
		decodeHostile(t, decoder, code, dynamic.Payload{Data: data})
	})
}

func TestCallByName(t *testing.T) {
	for _, api := range []libbinder.API{libbinder.API28, libbinder.API31, libbinder.DefaultAPI} {
		t.Run(api.String(), func(t *testing.T) { testCallByName(t, bindertest.NewInProcess(t, bindertest.WithAPI(api))) })
	}
}

func testCallByName(t *testing.T, device *bindertest.Device) {
	events := make(listener, 1)
	device.Serve("mirror", wiretest.NewIMirrorStub(mirror{}).AsBinder())
	device.Serve("ear", wiretest.NewIListenerStub(events, libbinder.WithStability(libbinder.StabilitySystem)).AsBinder())
	device.Serve("odd", libbinder.NewObject("other.IOdd", nil))
	manager := device.Client()
	const objects = `[{"token": {"service": "ear"}, "listener": {"service": "ear"}, "fixedTokens": [{"service": "ear"}],
		"bare": {"fd": 2}, "file": {"path": "doc.go"}}]`
	for _, c := range []struct{ service, method, arguments, out, err string }{
		{"mirror", "sum", `[true, 255, "A", 1, 2, 0.5, "BLUE"]`, `{"return":74.5}`, ""},
		{"mirror", "shape", `{"value": {"centre": {"x": 1}}}`, `{"return":{"centre":{"x":1,"y":7}}}`, ""},
		{"mirror", "fill", `{"numbers": 2}`, `{"return":2,"numbers":[1,2],"bytes":null,`, ""},
		{"mirror", "plain", `[{}]`, `"shape":{"sides":3},"link":{"value":0,"next":null}`, ""},
		{"mirror", "objects", objects, `"noListener":null,"tokens":[],"listeners":[],"someListeners":null,"fixedTokens":[{"handle":`, ""},
		{"mirror", "getInterfaceHash", "", `{"return":"5ca1ab1e"}`, ""},
		{"mirror", "notify", `[{"service": "ear"}, "hello"]`, `{}`, ""},
		{"mirror", "11", `[4, "\u001b"]`, `{"exception":{"type":"SERVICE_SPECIFIC","message":"\u001b","code":4}}`, "service-specific exception 4"},
		{"mirror", "plain", `[null]`, `"NULL_POINTER"`, "null pointer"},
		{"mirror", "plain", `[{"points": [{}, {"x": "1"}]}]`, "", `plain: value.points[1].x: want an integer`},
		{"mirror", "sun", "", "", "\n  Shape shape(in Shape value)\n"},
		{"odd", "f", "", "", "no -I directory declares other.IOdd"},
		{"gone", "f", "", "", "Service gone does not exist"},
	} {
		var out, compact bytes.Buffer
		err := shell.Tool{Manager: manager, Out: &out}.CallAIDL(testenv.Context(t), []string{"aidl"}, c.service, c.method, []byte(c.arguments))
		_ = json.Compact(&compact, out.Bytes())
		if !strings.Contains(compact.String(), c.out) || (err == nil) != (c.err == "") || !strings.Contains(fmt.Sprint(err), c.err) {
			t.Errorf("%s %s:\n got %s, %v\nwant %s, %s", c.method, c.arguments, &compact, err, c.out, c.err)
		}
	}
	select {
	case name := <-events:
		expect(t, "hello")(name, nil)
	case <-testenv.Context(t).Done():
		t.Error("the oneway call did not arrive")
	}
}
