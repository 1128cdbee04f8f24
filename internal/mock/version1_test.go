package mock_test

import (
	"io"
	"testing"

	"github.com/binderfuse/binderfuse/libbinder"
)

// Whatever the format becomes, a file of version 1 must mean what it does here.
func TestVersion1(t *testing.T) {
	const pen = `{"name":"pen","count":1,"color":"GREEN","tag":"0102","weight":0}`
	r := serve(t, []string{"testdata/version1/store.yaml"})
	store := r.service("store")
	for _, c := range [][3]string{
		{"count", `["secret"]`, `{"exception":{"type":"SECURITY","message":"no: é"}}`},
		{"count", `["lost"]`, `{"exception":{"type":"SERVICE_SPECIFIC","message":"","code":7}}`},
		{"count", `["gone"]`, "binder: TIMED_OUT"},
		{"count", `["a"]`, `{"return":3}`},
		{"count", `["b"]`, `{"return":3}`},
		{"count", `["c"]`, `{"return":16}`},
		{"find", `[{"name":"any","color":"GREEN","tag":"0102","weight":0.1}]`, `{"return":{"name":"pen","count":4,"color":"GREEN","tag":"0102","weight":0}}`},
		{"find", `[{"color":"GREEN","tag":"01","weight":0.1}]`, `{"exception":{"type":"ILLEGAL_ARGUMENT","message":""}}`},
		{"fill", `{"numbers":2,"names":["x"]}`, `{"return":2,"numbers":[4,5],"names":["x"],"item":` + pen + `}`},
		{"watch", `[{}]`, `{}`},
		{"note", `["hello"]`, ``},
	} {
		r.want(store, c[0], c[1], c[2])
	}
	r.wantHeard(`approve{"item":` + pen + `}`)
	r.wantHeard(`changed{"name":"pen","count":9}`)
	r.want(r.binderFrom(store, "open", `["me"]`), "id", "", `{"return":9007199254740993}`)

	_, reply := r.call(store, "read", `["x"]`)
	file := reply.ReadParcelFileDescriptor()
	defer file.Close()
	content, err := io.ReadAll(file)
	check(t, err)
	wantEqual(t, string(content), "the manual")

	raw := r.binderFrom(store, "token", `[null]`)
	wantEqual(t, raw, r.service("raw"))
	wantEqual(t, raw.Stability(), libbinder.StabilityVendor)
	wantEqual(t, r.raw(raw, 3, 7), "000000002a000000")
	wantEqual(t, r.raw(raw, 3, 8), "binder: UNKNOWN_TRANSACTION")

	lights := r.service("store.ILights/default")
	r.want(lights, "getInterfaceVersion", "", `{"return":2}`)
	r.want(lights, "getInterfaceHash", "", `{"return":"abc123"}`)
	check(t, r.finish())
}
