package aidl

import (
	"context"
	"encoding/hex"
	"encoding/json"
	"fmt"
	"os"
	"strings"
	"testing"

	"github.com/binderfuse/binderfuse/internal/aidl/dynamic"
	"github.com/binderfuse/binderfuse/internal/testenv"
	"github.com/binderfuse/binderfuse/libbinder"
	"github.com/binderfuse/binderfuse/libbinder/aidlrt"
	"github.com/binderfuse/binderfuse/libbinder/sdk"
	"github.com/binderfuse/binderfuse/tests/aidl/internal/apptest"
	"github.com/binderfuse/binderfuse/tests/bindertest"
)

// shop returns what it is given. It needs no method for those that cannot be called.
type shop struct{}

func (shop) Bundle(_ context.Context, v sdk.Bundle) (sdk.Bundle, error) { return v, nil }
func (shop) Text(_ context.Context, v *string) (*string, error)         { return v, nil }

func (shop) Persistable(_ context.Context, v sdk.PersistableBundle) (sdk.PersistableBundle, error) {
	return v, nil
}

func (shop) Component(_ context.Context, v *sdk.ComponentName) (*sdk.ComponentName, error) {
	return v, nil
}

func (shop) Order(_ context.Context, v apptest.IShopOrder) (apptest.IShopOrder, error) { return v, nil }

func (shop) Details(_ context.Context, extras sdk.Bundle, count int32, more *sdk.Bundle) (int32, error) {
	(*more)["copy"] = extras["key"]
	return count, nil
}

var switchedOn = sdk.PersistableBundle{"on": true}

// sdkValues holds what testdata/sdk.txt has the bytes of.
var sdkValues = map[string]struct {
	method string
	value  any
	json   string
}{
	"plain": {"bundle", sdk.Bundle{
		"null": nil, "boolean": true, "byte": int8(-2), "short": int16(-3), "int": int32(-4), "long": int64(1 << 40),
		"float": float32(1.5), "double": -0.25, "string": "é😀", "text": sdk.CharSequence("é"), "bytes": []byte{1, 2, 255},
		"booleans": []bool{true, false}, "ints": []int32{5}, "longs": []int64{6}, "doubles": []float64{0.5},
		"strings": []string{"a", ""}, "holes": []*string{nil}, "list": []any{"p", "q"},
		"bundle": sdk.Bundle{"n": int32(1)}, "empty": sdk.Bundle{}, "persistable": switchedOn,
	}, `{"null":null,"boolean":true,"byte":{"byte":-2},"short":{"short":-3},"int":-4,"long":{"long":1099511627776},
		"float":{"float":1.5},"double":{"double":-0.25},"string":"é😀","text":{"CharSequence":"é"},"bytes":{"byte[]":"0102ff"},
		"booleans":{"boolean[]":[true,false]},"ints":{"int[]":[5]},"longs":{"long[]":[6]},"doubles":{"double[]":[0.5]},
		"strings":{"String[]":["a",""]},"holes":{"String[]":[null]},"list":["p","q"],
		"bundle":{"Bundle":{"n":1}},"empty":{"Bundle":{}},"persistable":{"PersistableBundle":{"on":true}}}`},
	"newer": {
		"bundle", sdk.Bundle{"char": uint16('x'), "chars": []uint16{'y'}, "shorts": []int16{-1}, "floats": []float32{2}},
		`{"char":{"char":"x"},"chars":{"char[]":["y"]},"shorts":{"short[]":[-1]},"floats":{"float[]":[2]}}`,
	},
	"persistable": {
		"persistable", sdk.PersistableBundle{"s": "x", "longs": []int64{1 << 40}, "inner": switchedOn},
		`{"s":"x","longs":{"long[]":[1099511627776]},"inner":{"PersistableBundle":{"on":true}}}`,
	},
	"empty":     {"bundle", sdk.Bundle{}, `{}`},
	"component": {"component", &sdk.ComponentName{Package: "com.example", Class: "com.example.Player"}, `"com.example/com.example.Player"`},
	"text":      {"text", new("é😀"), `"é😀"`},
}

// javaBytes returns testdata/sdk.txt by release and name.
func javaBytes(t testing.TB) map[libbinder.API]map[string][]byte {
	text, err := os.ReadFile("testdata/sdk.txt")
	if err != nil {
		t.Fatal(err)
	}
	recorded := map[libbinder.API]map[string][]byte{libbinder.API29: {}, libbinder.API34: {}}
	for line := range strings.Lines(string(text)) {
		var level libbinder.API
		var name string
		var data []byte
		if _, err := fmt.Sscanf(line, "%d %s %x", &level, &name, &data); err != nil {
			t.Fatal(err)
		}
		recorded[10*level][name] = data
	}
	return recorded
}

// transcode writes want, and reads a value of its type.
func transcode(want any, out, in *libbinder.Parcel) any {
	switch want := want.(type) {
	case sdk.Bundle:
		sdk.WriteBundle(out, want)
		return sdk.ReadBundle(in)
	case sdk.PersistableBundle:
		sdk.WritePersistableBundle(out, want)
		return sdk.ReadPersistableBundle(in)
	case *sdk.ComponentName:
		sdk.WriteComponentName(out, want)
		return sdk.ReadComponentName(in)
	}
	sdk.WriteCharSequence(out, want.(*string))
	return sdk.ReadCharSequence(in)
}

func TestSDKTypesHaveJavasBytes(t *testing.T) {
	for api, recorded := range javaBytes(t) {
		for name, c := range sdkValues {
			if name == "newer" && api < libbinder.API33 {
				continue
			}
			t.Run(api.String()+"/"+name, func(t *testing.T) {
				dialect := libbinder.Dialect{API: api}
				out, in := libbinder.NewParcel(dialect), libbinder.ParcelOf(dialect, recorded[name])
				got := transcode(c.value, out, in)
				in.EnforceNoDataAvail()
				expect(t, c.value)(got, in.Err())
				expect(t, hex.EncodeToString(recorded[name]))(hex.EncodeToString(out.Bytes()), out.Err())
				checkJSON(t, api, c.method, c.json, recorded[name])
			})
		}
	}
}

// checkJSON requires that text and data stand for each other. The decoder is
// not told the release.
func checkJSON(t *testing.T, api libbinder.API, method, text string, data []byte) {
	t.Helper()
	decoder := newDecoder(t)
	m := decoder.Set.Interface(apptest.IShopDescriptor).MethodByName(method)
	arguments := []byte(`{"value":` + text + `}`)
	p := libbinder.NewParcel(libbinder.Dialect{API: api})
	err := dynamic.Encoder{}.Arguments(p, m, arguments)
	expect(t, hex.EncodeToString(data))(hex.EncodeToString(p.Bytes()), err)
	decoded, err := decoder.Arguments(dynamic.Call{Method: m, Classic: api < libbinder.API30}, dynamic.Payload{Data: data})
	expect(t, dynamic.Members(arguments))(dynamic.Members(decoded), err)
}

func TestOtherValuesOfABundleAreKept(t *testing.T) {
	for api, want := range map[libbinder.API]string{
		libbinder.API29: "map[a:1 b:<Parcelable, 152 bytes>] 1",
		libbinder.API34: "map[a:1 b:<Parcelable, 136 bytes> c:3] 0",
	} {
		dialect, data := libbinder.Dialect{API: api}, javaBytes(t)[api]["opaque"]
		in, out := libbinder.ParcelOf(dialect, data), libbinder.NewParcel(dialect)
		b := sdk.ReadBundle(in)
		opaque := b["b"].(*sdk.Opaque)
		expect(t, want)(fmt.Sprint(b, opaque.Hidden()), in.Err())
		content := opaque.Parcel()
		expect(t, "android.content.ComponentName")(content.ReadString(), content.Err())
		sdk.WriteBundle(out, b)
		expect(t, data)(out.Bytes(), out.Err())

		other := libbinder.NewParcel(libbinder.Dialect{API: libbinder.API31})
		sdk.WriteBundle(other, b)
		expectError(t, libbinder.ErrBadType, other.Err())
	}

	old, newer := javaBytes(t)[libbinder.API29]["opaque"], javaBytes(t)[libbinder.API34]["opaque"]
	component := hex.EncodeToString(javaBytes(t)[libbinder.API34]["component"][4:])
	checkJSON(t, libbinder.API34, "bundle", `{"a":1,"b":{"Parcelable":{"class":"android.content.ComponentName","bytes":"`+component+`"}},"c":3}`, newer)
	decoder := newDecoder(t)
	call := dynamic.Call{Method: decoder.Set.Interface(apptest.IShopDescriptor).MethodByName("bundle"), Classic: true}
	decoded, err := decoder.Arguments(call, dynamic.Payload{Data: old})
	expect(t, `{"value":{"a":1,"b":<Parcelable, 152 bytes>}}`)(dynamic.ShowMarks(decoded), err)
}

func remoteShop(t *testing.T, api libbinder.API) apptest.IShop {
	device := bindertest.NewInProcess(t, bindertest.WithAPI(api))
	device.Serve("shop", apptest.NewIShopStub(shop{}).AsBinder())
	return apptest.AsIShop(device.Service("shop"))
}

func TestSDKTypesInCalls(t *testing.T) {
	for _, api := range []libbinder.API{libbinder.API26, libbinder.API31, libbinder.API33, libbinder.API36} {
		t.Run(api.String(), func(t *testing.T) {
			ctx, remote := testenv.Context(t), remoteShop(t, api)
			plain := sdkValues["plain"].value.(sdk.Bundle)
			expect(t, plain)(remote.Bundle(ctx, plain))
			expect[sdk.Bundle](t, nil)(remote.Bundle(ctx, nil))
			expect(t, sdk.PersistableBundle{})(remote.Persistable(ctx, nil))
			expect[*sdk.ComponentName](t, nil)(remote.Component(ctx, nil))
			expect(t, new(""))(remote.Text(ctx, new("")))
			expect[*string](t, nil)(remote.Text(ctx, nil))

			token, more := libbinder.NewObject("", nil), sdk.Bundle(nil)
			expect[int32](t, 1)(remote.Details(ctx, sdk.Bundle{"key": token}, 1, &more))
			expect(t, true)(more["copy"] == token, nil)
		})
	}
}

// The word after a bundle of Android 16 is easily taken for the next argument.
func TestDecoderFindsTheReleaseOfABundle(t *testing.T) {
	decoder := newDecoder(t)
	m := decoder.Set.Interface(apptest.IShopDescriptor).MethodByName("details")
	const arguments = `{"extras":{"a":{"Bundle":{"n":0}},"b":[1,["x"]]},"count":1}`
	for _, api := range []libbinder.API{libbinder.API30, libbinder.API33, libbinder.API36} {
		p := libbinder.NewParcel(libbinder.Dialect{API: api})
		expect(t, true)(true, dynamic.Encoder{}.Arguments(p, m, []byte(arguments)))
		for _, decoder.API = range []libbinder.API{libbinder.API30, libbinder.API33, libbinder.API36} {
			decoded, err := decoder.Arguments(dynamic.Call{Method: m}, dynamic.PayloadOf(p))
			expect(t, arguments)(string(decoded), err)
		}
	}
}

func TestBadJSONForSDKTypes(t *testing.T) {
	shop := newDecoder(t).Set.Interface(apptest.IShopDescriptor)
	for arguments, want := range map[string]string{
		`bundle [{"n": 4294967296}]`:       `value["n"]: want an int, or {"long": N}`,
		`bundle [{"n": {"x": 1}}]`:         `value["n"]: want an object whose one member names a type`,
		`bundle [{"n": {"short": 40000}}]`: `value["n"].short: want an integer from -32768`,
		`persistable [{"n": [1]}]`:         `cannot hold a List`,
		`component ["Player"]`:             `not a component's name`,
		`launch [{}]`:                      `AIDL does not give the format of Intent`,
	} {
		method, text, _ := strings.Cut(arguments, " ")
		if err := (dynamic.Encoder{}).Arguments(new(libbinder.Parcel), shop.MethodByName(method), []byte(text)); !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("%s: got %v, want %s", arguments, err, want)
		}
	}
}

func TestUnknownFormatsFailAlone(t *testing.T) {
	ctx, remote := testenv.Context(t), remoteShop(t, libbinder.DefaultAPI)
	const want = "IShop.launch: AIDL does not give the format of android.content.Intent"
	for _, target := range []apptest.IShop{remote, apptest.NewIShopStub(shop{})} {
		err := target.Launch(ctx, aidlrt.Unknown{})
		expectError(t, aidlrt.ErrUnknownFormat, err)
		expect(t, want)(err.Error(), nil)
	}
	const launch = 2
	_, err := libbinder.Call(ctx, remote.AsBinder(), launch, libbinder.NewRequest(remote.AsBinder(), apptest.IShopDescriptor), 0)
	expect(t, fmt.Sprintf("unsupported operation exception: %q", want))(fmt.Sprint(err), nil)

	order := apptest.IShopOrder{Count: 2, Pictures: []aidlrt.Unknown{}}
	expect(t, order)(remote.Order(ctx, order))
	_, err = remote.Order(ctx, apptest.IShopOrder{Pictures: make([]aidlrt.Unknown, 1)})
	expectError(t, aidlrt.ErrUnknownFormat, err)
	withIntent := parcelOf(1, 16, 2, 1, 0)
	withIntent.ReadParcelable(&order)
	expectError(t, aidlrt.ErrUnknownFormat, withIntent.Err())
}

func TestUnknownFormatsGetOneSummary(t *testing.T) {
	args := []string{"aidl", "--out", t.TempDir(), "--import-path", "example.com/gen", "aidl/apptest"}
	_, stderr, status := run(t, ".", args...)
	expect(t, `0 warning: 2 of 8 methods and 2 fields will fail when used; --strict lists each place
  format unknown (--type gives a parcelable its Go type): Map, android.app.PendingIntent, android.content.Intent, android.net.Uri
  file not found (-I names a directory): android.app.NotInTheSdk
`)(fmt.Sprint(status, " ", stderr), nil)
	_, stderr, status = run(t, ".", append(args, "--strict")...)
	if status != 1 || strings.Count(stderr, "aidl/apptest/IShop.aidl:") != 5 {
		t.Errorf("with --strict: status %d, %s", status, stderr)
	}
}

func TestNullableAndPreprocessedFlags(t *testing.T) {
	dir := t.TempDir()
	writeFile(t, dir+"/framework.aidl", "interface android.os.IFake;\n")
	writeFile(t, dir+"/I.aidl", "interface I { String f(int n, in String[] texts, out String[] more, IFake fake); }")
	_, stderr, _ := run(t, dir, "aidl", "--nullable", "-p", "framework.aidl", "--out", "gen", "--import-path", "example.com/gen", "I.aidl")
	const want = "F(ctx context.Context, n int32, texts []*string, more *[]string, fake libbinder.Binder) (*string, error)"
	if code := readTree(t, dir, ".go")["gen/i.aidl.go"]; !strings.Contains(code, want) {
		t.Errorf("%s%s", stderr, code)
	}
}

// FuzzBundle requires that any bytes give valid JSON, and that a bundle that
// can be read can be sent on.
func FuzzBundle(f *testing.F) {
	decoder := newDecoder(f)
	call := dynamic.Call{Method: decoder.Set.Interface(apptest.IShopDescriptor).MethodByName("bundle")}
	for _, recorded := range javaBytes(f) {
		for _, data := range recorded {
			f.Add(data)
		}
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		if text, _ := decoder.Arguments(call, dynamic.Payload{Data: data}); !json.Valid(text) {
			t.Fatalf("not JSON: %s", text)
		}
		for _, api := range []libbinder.API{libbinder.API29, libbinder.API34, libbinder.API36} {
			in, out := libbinder.ParcelOf(libbinder.Dialect{API: api}, data), libbinder.NewParcel(libbinder.Dialect{API: api})
			first := sdk.ReadBundle(in)
			sdk.WriteBundle(out, first)
			if in.Err() == nil && out.Err() == nil {
				expect(t, len(first))(len(sdk.ReadBundle(out)), out.Err())
			}
		}
	})
}
