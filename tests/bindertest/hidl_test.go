package bindertest_test

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/binderfuse/binderfuse/internal/hidlwire"
	"github.com/binderfuse/binderfuse/libbinder"
	"github.com/binderfuse/binderfuse/libbinder/hwbinder"
	"github.com/binderfuse/binderfuse/servicemanager/hidl"
	"github.com/binderfuse/binderfuse/tests/bindertest"
)

const light20, light21 = "test.light@2.0::ILight", "test.light@2.1::ILight"

type colour struct {
	Level int32
	Name  string
}

var paint = hwbinder.Method[colour, []string]{Interface: light20, Code: 1}

func newLight() libbinder.Binder {
	return hwbinder.NewObject([]string{light21, light20}, paint.Serve(func(_ context.Context, in colour) ([]string, error) {
		return []string{in.Name, "done"}, nil
	}))
}

func newHIDLDevice(t *testing.T) *bindertest.Device {
	dev := bindertest.NewInProcess(t, bindertest.WithoutManager())
	must(t, hidl.Start(dev.Connect(), hidl.Config{}))
	return dev
}

func findLight(t *testing.T, dev *bindertest.Device) libbinder.Binder {
	light, err := hidl.NewClient(dev.Connect()).GetService(t.Context(), light20, "default")
	must(t, err)
	return light
}

func TestTraceKnowsHIDL(t *testing.T) {
	for name, c := range map[string]struct {
		add   func(conn *libbinder.Conn) error
		shown string
	}{
		"addWithChain, as libhidl does": {
			func(conn *libbinder.Conn) error {
				add := hwbinder.Method[hidlwire.AddWithChainArgs, bool](hidlwire.AddWithChain)
				args := hidlwire.AddWithChainArgs{Name: "default", Service: newLight(), Chain: []string{light21, light20, hidlwire.Base}}
				_, err := add.Call(t.Context(), conn.ContextManager(), args)
				return err
			},
			`manager.addWithChain("default", {"handle":1}, ["` + light21 + `","` + light20 + `","` + hidlwire.Base + `"])`,
		},
		"add, as libgbinder does": {
			func(conn *libbinder.Conn) error {
				add := hwbinder.Method[hidlwire.AddArgs, bool](hidlwire.Add)
				_, err := add.Call(t.Context(), conn.ContextManager(), hidlwire.AddArgs{Name: "default", Service: newLight()})
				return err
			},
			`IBase.interfaceChain = ["` + light21 + `",`,
		},
	} {
		t.Run(name, func(t *testing.T) {
			dev := newHIDLDevice(t)
			trace := dev.Trace()
			must(t, c.add(dev.Connect()))
			light := findLight(t, dev)
			must(t, hwbinder.Ping(t.Context(), light))
			_, err := paint.Call(t.Context(), light, colour{7, "red"})
			must(t, err)

			// The lookup was for 2.0, so only the registration can have given this name.
			const service = light21 + "/default"
			text := saved(t, trace, "a.txt")
			for _, part := range []string{
				c.shown, `manager.get("` + light20 + `", "default")`, `manager.get = {"handle":1}`,
				service + ".ping()", service + `.#1(<7,"red">)`, service + `.#1 = <["red","done"]>`,
			} {
				if !strings.Contains(text, part) {
					t.Errorf("%s is missing from:\n%s", part, text)
				}
			}
			calls := trace.CallsTo("ILight/default")
			if got := fmt.Sprint(calls[len(calls)-1]); !strings.Contains(got, `([7,"red"] (its types are not known))`) {
				t.Errorf("got %s", got)
			}
		})
	}
}

func TestFaultsKnowHIDL(t *testing.T) {
	dev := newHIDLDevice(t)
	must(t, hidl.NewClient(dev.Connect()).AddService(t.Context(), "default", newLight()))
	light, trace := findLight(t, dev), dev.Trace()
	for rule, want := range map[string]struct{ ping, paint error }{
		"to=" + light20 + "/default,do=throw:EX_SECURITY": {nil, libbinder.ExSecurity},
		"to=ILight/default,do=status:BAD_VALUE":           {libbinder.ErrBadValue, libbinder.ErrBadValue},
		"to=ILight/default,method=ping,do=failed":         {libbinder.ErrFailedTransaction, nil},
		"to=ILight/other,do=failed":                       {nil, nil},
	} {
		fault := dev.Fault(rule)
		pinged := hwbinder.Ping(t.Context(), light)
		_, painted := paint.Call(t.Context(), light, colour{})
		fault.Remove()
		if !errors.Is(pinged, want.ping) || !errors.Is(painted, want.paint) {
			t.Errorf("%s: ping gave %v, and paint %v", rule, pinged, painted)
		}
	}
	if text := saved(t, trace, "a.txt"); !strings.Contains(text, `EX_SECURITY "injected by binderfuse"`) {
		t.Errorf("the exception is missing from:\n%s", text)
	}
}

func TestTraceMarksALongHIDLString(t *testing.T) {
	dev := newHIDLDevice(t)
	must(t, hidl.NewClient(dev.Connect()).AddService(t.Context(), "default", newLight()))
	light, manager, long := findLight(t, dev), dev.Connect().ContextManager(), strings.Repeat("x", 50_000)
	brief, whole := dev.Trace(), dev.TracePayloads()
	_, err := paint.Call(t.Context(), light, colour{7, long})
	must(t, err)
	get := hwbinder.Method[hidlwire.Instance, libbinder.Binder](hidlwire.Get)
	_, err = get.Call(t.Context(), manager, hidlwire.Instance{FQName: light20, Name: long})
	must(t, err)

	for _, call := range brief.Calls() {
		if !strings.Contains(call.String(), "<cut>") || call.ArgsIncomplete == "" {
			t.Errorf("nothing marks the cut in %.300v", call)
		}
	}
	if calls := whole.Calls(); len(calls) != 2 || !strings.Contains(calls[0].String(), long) || !strings.Contains(calls[1].String(), long) {
		t.Errorf("a whole trace lacks the string: %.300v", calls)
	}
}
