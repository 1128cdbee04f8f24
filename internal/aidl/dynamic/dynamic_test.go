package dynamic

import (
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/binderfuse/binderfuse/internal/aidl"
	"github.com/binderfuse/binderfuse/libbinder"
)

// The bytes that Android sends for each type are tested in tests/aidl.
const source = `package t;
parcelable Opaque;
parcelable Box<T> { T[] items; }
parcelable Nest<T> { Box<T> box; }
parcelable Chain { @nullable Chain next; }
parcelable Held { ParcelableHolder holder; }
union Either { int a; String b; }
enum Level { LOW, HIGH }
interface I {
	void text(String s);
	void binder(IBinder b, int after);
	void generic(in Nest<Level> n);
	void map(in Map<String, long> m);
	void opaque(int before, in Opaque o);
	void chain(in Chain c);
	void misc(in Either e, in byte[2] b, float f, char c, Level l);
	void file(in ParcelFileDescriptor f);
	void held(in Held h);
	int result();
}`

func load(t *testing.T) *aidl.Set {
	t.Helper()
	dir := t.TempDir()
	if err := os.WriteFile(filepath.Join(dir, "I.aidl"), []byte(source), 0o600); err != nil {
		t.Fatal(err)
	}
	set, err := aidl.LoadTrees(dir)
	if err != nil {
		t.Fatal(err)
	}
	return set
}

// roundTrip encodes a request and decodes it.
func roundTrip(t *testing.T, d Decoder, api libbinder.API, method, arguments string) (string, error) {
	t.Helper()
	m := d.Set.Interface("t.I").MethodByName(method)
	p := libbinder.NewParcel(libbinder.Dialect{API: api})
	p.WriteInterfaceToken("t.I")
	if err := (Encoder{Set: d.Set}).Arguments(p, m, []byte(arguments)); err != nil {
		return "", err
	}
	call, ok := d.Identify(m.Code, p.Bytes())
	if !ok || call.Method != m {
		t.Fatalf("API %v: identified %+v", api, call)
	}
	text, err := d.Arguments(call, Payload{Data: p.Bytes()})
	if !json.Valid(text) {
		t.Fatalf("not JSON: %s", text)
	}
	return string(text), err
}

func TestRoundTripInEveryDialect(t *testing.T) {
	d := Decoder{Set: load(t)}
	for _, api := range []libbinder.API{libbinder.API27, libbinder.API29, libbinder.API31, libbinder.DefaultAPI} {
		for method, want := range map[string]string{
			"text":    `{"s":"é \"\\\n\u001b\u009b\u202e\u003c/script> \udb40\udc01"}`,
			"binder":  `{"b":null,"after":5}`,
			"generic": `{"n":{"box":{"items":["HIGH",7]}}}`,
			"map":     `{"m":{"a":-9223372036854775808,"b":9007199254740993}}`,
			"opaque":  `{"before":1,"o":null}`,
			"misc":    `{"e":{"b":""},"b":"00ff","f":"-Inf","c":"x","l":"LOW"}`,
			"held":    `{"h":{"holder":{"type":"t.Either","value":{"a":1}}}}`,
		} {
			if got, err := roundTrip(t, d, api, method, want); got != want || err != nil {
				t.Errorf("API %v:\n got %s, %v\nwant %s", api, got, err, want)
			}
		}
	}
}

func TestBadArguments(t *testing.T) {
	d := Decoder{Set: load(t)}
	for call, want := range map[string]string{
		`text `:                                  "s: missing; its type is String",
		`text {s}`:                               "not JSON",
		`text ["a"] ["b"]`:                       "text follows",
		`text "a"`:                               `want an object, not "a"`,
		`text ["a", "b"]`:                        "2 arguments for a method that takes 1",
		`text {"S": "a"}`:                        `"S" is not one of [s]`,
		`text [1]`:                               "s: want a string, not 1",
		`binder [null, null]`:                    "after: want int, not null",
		`binder [null, 2147483648]`:              "after: want an integer from -2147483648 to 2147483647",
		`binder [null, 1.5]`:                     "after: want an integer",
		`binder [{"handle": 1}, 1]`:              `b: want {"service": NAME} or null`,
		`generic [{"box": {"items": ["MID"]}}]`:  `n.box.items[0]: "MID" is not one of [LOW HIGH]`,
		`map [{"k": true}]`:                      `m["k"]: want an integer`,
		`opaque [1, {}]`:                         "o: AIDL does not give the format of Opaque",
		`misc [{"a": 1, "b": ""}]`:               "e: want an object with one field of union Either",
		`misc [{"a": 1}, "00"]`:                  "b: want 2 elements, not 1",
		`misc [{"a": 1}, "zz"]`:                  "b: want bytes in hexadecimal",
		`misc [{"a": 1}, [1, 256]]`:              "b[1]: want an integer from -128 to 255",
		`misc [{"a": 1}, [1, 2], 1e39]`:          "f: want a number that fits in 32 bits",
		`misc [{"a": 1}, [1, 2], 1, "😀"]`:        "c: want one character",
		`file [{"path": "/nonexistent/file"}]`:   "no such file",
		`file [3]`:                               `f: want {"path": FILE} or {"fd": NUMBER}`,
		`held [{"holder": {"type": "t.Level"}}]`: "h.holder.type: want the full name of a parcelable",
	} {
		method, arguments, _ := strings.Cut(call, " ")
		if _, err := roundTrip(t, d, libbinder.DefaultAPI, method, arguments); !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("%s:\n got %v\nwant %s", call, err, want)
		}
	}
}

func payloadOf(words ...int32) Payload {
	p := new(libbinder.Parcel)
	for _, word := range words {
		p.WriteInt32(word)
	}
	return Payload{Data: p.Bytes()}
}

func TestDecodingStopsWithWhatItHas(t *testing.T) {
	d := Decoder{Set: load(t)}
	for _, c := range []struct {
		method    string
		words     []int32
		want, err string
	}{
		{"opaque", []int32{4, 1, 0}, `{"before":4,"o":<Opaque, 8 bytes>}`, "does not give the format of Opaque"},
		{"text", []int32{1 << 30}, `{"s":<String, 4 bytes>}`, "length 1073741824 is impossible"},
		{"text", []int32{1, 0x610061}, `{"s":<String, 8 bytes>}`, "no terminator"},
		{"text", []int32{-1, 0}, `{"s":null,<4 bytes>}`, "4 bytes follow"},
		{"misc", []int32{1, 2}, `{"e":<Either, 8 bytes>}`, "union Either has no field 2"},
		{"binder", []int32{0x73682a85, 0, 1, 0, 0, 0, 12, 0}, `{"b":<IBinder, 32 bytes>}`, "missing from the transaction's list"},
		{"misc", []int32{1, 0, 5}, `{"e":{"a":5},"b":<byte[2], missing>}`, "ends too early"},
		{"map", []int32{2, 0, 0, 1, 0, 9}, `{"m":{"":1,<missing>}}`, "length 9 is impossible"},
		{"chain", []int32{1, 16, 0, 7, 7}, `{"c":{"next":null,<8 bytes>}}`, "<nil>"},
		{"text", []int32{1, 0xd800}, `{"s":"\ud800"}`, "<nil>"},
		{"held", []int32{1, 28, 1, 0, 12, 1, 'X', 9}, `{"h":{"holder":{"type":"X","bytes":"09000000"}}}`, "<nil>"},
	} {
		got, err := d.Arguments(Call{Method: d.Set.Interface("t.I").MethodByName(c.method)}, payloadOf(c.words...))
		if !json.Valid(got) || ShowMarks(got) != c.want || !strings.Contains(fmt.Sprint(err), c.err) {
			t.Errorf("%s %v:\n got %s, %v\nwant %s, %s", c.method, c.words, got, err, c.want, c.err)
		}
	}
}

func TestReplyHeaders(t *testing.T) {
	d := Decoder{Set: load(t)}
	call := Call{Method: d.Set.Interface("t.I").MethodByName("result")}
	for want, words := range map[string][]int32{
		`{"return":1}`: {-128, 8, 0, 1},
		`{"return":2}`: {-127, 8, 0, 0, 2},
		`{"exception":{"type":"SECURITY","message":"a"}}`:                 {-1, 1, 'a', 0},
		`{"exception":{"type":"SERVICE_SPECIFIC","message":"","code":3}}`: {-8, -1, 8, 0, 3},
		`{"exception":{"type":"SERVICE_SPECIFIC","message":"","code":4}}`: {-8, -1, 4},
	} {
		if got, err := d.Reply(call, payloadOf(words...)); string(got) != want || err != nil {
			t.Errorf("%v: got %s, %v; want %s", words, got, err, want)
		}
	}
}

func TestLimits(t *testing.T) {
	d := Decoder{Set: load(t), Limit: 100}
	got, err := roundTrip(t, d, libbinder.DefaultAPI, "text", `["`+strings.Repeat("x", 1000)+`"]`)
	if !errors.Is(err, ErrLimit) || ShowMarks([]byte(got)) != `{"s":"`+strings.Repeat("x", 94)+`"<String, 2008 bytes, cut>}` {
		t.Errorf("got %s, %v", got, err)
	}

	const links = 100_000
	var words []int32
	for i := range int32(links) {
		words = append(words, 1, 8*(links-i))
	}
	d.Limit = 0
	text, err := d.Arguments(Call{Method: d.Set.Interface("t.I").MethodByName("chain")}, payloadOf(append(words, 0)...))
	if !json.Valid(text) || !strings.Contains(fmt.Sprint(err), "nested more than 1000 deep") {
		t.Errorf("got %.50s, %v", text, err)
	}
}

// Wherever a payload is cut, by the recorder or by the limit, the JSON says so once.
func TestEveryCutIsMarked(t *testing.T) {
	set := load(t)
	for method, arguments := range map[string]string{
		"generic": `[{"box":{"items":["HIGH","LOW"]}}]`,
		"map":     `[{"a":1,"` + strings.Repeat("k", 100) + `":2}]`,
		"chain":   `[{"next":{"next":{}}}]`,
		"misc":    `[{"b":"` + strings.Repeat("é", 100) + `"},"00ff",1,"x","LOW"]`,
		"held":    `[{"holder":{"type":"t.Either","value":{"a":1}}}]`,
	} {
		call, p := Call{Method: set.Interface("t.I").MethodByName(method)}, new(libbinder.Parcel)
		if err := (Encoder{Set: set}).Arguments(p, call.Method, []byte(arguments)); err != nil {
			t.Fatal(err)
		}
		whole, _ := Decoder{Set: set}.Arguments(call, Payload{Data: p.Bytes()})
		check := func(d Decoder, payload Payload, cause error) {
			got, err := d.Arguments(call, payload)
			marked := errors.Is(err, cause) && HasMark(got) && strings.Count(ShowMarks(got), "cut>") == 1
			if !json.Valid(got) || !marked && (err != nil || string(got) != string(whole)) {
				t.Errorf("%s, limit %d, %d bytes: got %s, %v", method, d.Limit, len(payload.Data), got, err)
			}
		}
		for n := range p.Len() {
			check(Decoder{Set: set}, Payload{Data: p.Bytes()[:n], Size: p.Len()}, ErrPartial)
			check(Decoder{Set: set, Limit: n + 1}, Payload{Data: p.Bytes()}, ErrLimit)
		}
	}
}

func TestTextIsNoMark(t *testing.T) {
	const text = `{"a":"\"$mark\":{}","b\"$mark":{},"$mark":null,"c":{"$mark":1}}`
	if HasMark([]byte(text)) || ShowMarks([]byte(text)) != text {
		t.Errorf("got %s", ShowMarks([]byte(text)))
	}
}

func TestIdentifyWithoutAIDL(t *testing.T) {
	p := new(libbinder.Parcel)
	p.WriteInterfaceToken("a.IUnknown")
	if call, ok := (Decoder{}).Identify(1, p.Bytes()); !ok || call.Descriptor != "a.IUnknown" || call.Method != nil {
		t.Errorf("got %+v, %v", call, ok)
	}
	if call, ok := (Decoder{}).Identify(1, make([]byte, 64)); ok {
		t.Errorf("zeros gave %+v", call)
	}
}
