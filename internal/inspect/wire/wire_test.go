package wire

import (
	"encoding/json"
	"os"
	"strings"
	"testing"

	"github.com/binderfuse/binderfuse/internal/hidlwire"
	"github.com/binderfuse/binderfuse/libbinder"
)

func TestIsService(t *testing.T) {
	const light = "android.hardware.light@2.1::ILight/default"
	for _, c := range []struct {
		service, name string
		want          bool
	}{
		{"audio", "audio", true},
		{"audio", "aud", false},
		{"", "audio", false},
		{"a.b.IFoo/default", "IFoo/default", false},
		{"a.b/.Player", "a.b/a.b.Player", true},
		{"a.b/a.b.Player", "a.b/.Player", true},
		{"a.b/.Player", "a.b/c.Player", false},
		{light, light, true},
		{light, "ILight/default", true},
		{light, "Light/default", false},
		{light, "ILight/other", false},
		{light, "/default", false},
		{light, "android.hardware.light@2.0::ILight/default", true},
		{light, "android.hardware.light@2.2::ILight/default", false},
		{light, "android.hardware.light@1.0::ILight/default", false},
	} {
		if IsService(c.service, c.name) != c.want {
			t.Errorf("IsService(%q, %q) is not %t", c.service, c.name, c.want)
		}
	}
}

func TestUnpairedSurrogateIsKept(t *testing.T) {
	text, _ := ReadString([]byte{1, 0, 0, 0, 0x00, 0xd8, 0, 0})
	if got := string(AppendJSON(nil, text)); got != `"\ud800"` {
		t.Errorf("got %s", got)
	}
}

func request[In any](in In) hidlwire.Payload {
	p := hidlwire.NewRequest("a@1.0::IFoo", in)
	defer p.Release()
	return hidlwire.PayloadOf(p)
}

type entry struct {
	ID   int64
	Name string
	Tags []string
}

// contentSamples maps what a trace shows to the request that it stands for.
func contentSamples() map[string]hidlwire.Payload {
	type mixed struct {
		Level    int32
		Text     string
		Callback libbinder.Binder
		On       bool
	}
	return map[string]hidlwire.Payload{
		`[]`:                              request(hidlwire.None{}),
		`[-3,"é\u001b",null,1]`:           request(mixed{Level: -3, Text: "é\x1b", On: true}),
		`[""]`:                            request(""),
		`[["a","b"]]`:                     request([]string{"a", "b"}),
		`[[]]`:                            request([]string{}),
		`[[1,2,3]]`:                       request([]int32{1, 2, 3}),
		`[{"bytes":"61626300"}]`:          request([]byte("abc\x00")),
		`[[7,0,"x",["y"]]]`:               request(struct{ E entry }{entry{7, "x", []string{"y"}}}),
		`[[1,0,"x",[],2,0,"y",["z"]]]`:    request([]entry{{1, "x", nil}, {2, "y", []string{"z"}}}),
		`[{"fds":1},["-v"]]`:              request(hidlwire.DebugArgs{Out: &hidlwire.Handle{Files: []*os.File{os.Stdin}}, Options: []string{"-v"}}),
		`[{"$mark":{"cut":true,"start":"`: request(strings.Repeat("x", 1000)),
	}
}

func TestHIDLContents(t *testing.T) {
	for want, payload := range contentSamples() {
		got, cut := HIDLContents(payload, ReadToken(payload.Data).Size, 100)
		if !strings.HasPrefix(string(got), want) || cut != strings.Contains(want, "$mark") {
			t.Errorf("got %s (cut: %t), want %s", got, cut, want)
		}
	}
}

func TestLongHIDLValueIsCutWithAMark(t *testing.T) {
	names := []string{"first", "second", "third"}
	got, err := HIDLObject([]hidlwire.Value{{Name: "return", Value: names}}, nil, 20)
	if want := `{"return":["first","second",{"$mark":{"cut":true}}]}`; string(got) != want || err == nil {
		t.Errorf("got %s, %v", got, err)
	}
}

// The offsets and buffers are a sample's, so that the fuzzer need not find them.
func FuzzHIDLContents(f *testing.F) {
	samples := contentSamples()
	for name, payload := range samples {
		f.Add(name, payload.Data, []byte("a buffer\x00"), uint8(0))
	}
	f.Fuzz(func(t *testing.T, sample string, data, buffer []byte, replaced uint8) {
		payload := hidlwire.Payload{Data: data, Offsets: samples[sample].Offsets}
		for i, content := range samples[sample].Buffers {
			if i == int(replaced) {
				content = buffer
			}
			payload.Buffers = append(payload.Buffers, content)
		}
		const limit = 64
		if got, _ := HIDLContents(payload, ReadToken(data).Size, limit); !json.Valid(got) || len(got) > 20*limit {
			t.Errorf("got %s", got)
		}
	})
}
