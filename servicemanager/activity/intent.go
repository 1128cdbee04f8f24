package activity

import (
	"fmt"
	"slices"
	"strings"

	"github.com/binderfuse/binderfuse/libbinder"
	"github.com/binderfuse/binderfuse/servicemanager/activity/internal/protocol"
)

// ComponentName names a service by package and class: "com.example/.Player",
// which is short for "com.example/com.example.Player". Either form will do
// anywhere. Callbacks get the one that the manifest has.
type ComponentName string

// Intent says which service a client wants, and what for.
//
// A service's OnBind runs once for each distinct intent. Extras and Payload do
// not make an intent distinct, so the service sees only the first client's.
type Intent struct {
	// Component names the service. Without it, exactly one service must declare
	// the Action, in the Package if that is set. The service finds Component
	// filled in, and Package empty.
	Component ComponentName
	Package   string
	Action    string

	// These mean what the service says. The order of Categories does not count.
	Data       string
	Type       string
	Categories []string

	Extras map[string]string
	// Payload holds any parcelable. It may carry binders, but no descriptor.
	Payload libbinder.ParcelableHolder
}

// String describes the intent on one line, without Extras and Payload.
func (i Intent) String() string {
	var fields []string
	add := func(name, value string) {
		if value != "" {
			fields = append(fields, fmt.Sprintf("%s=%q", name, value))
		}
	}
	add("component", string(i.Component))
	add("package", i.Package)
	add("action", i.Action)
	add("data", i.Data)
	add("type", i.Type)
	if len(i.Categories) > 0 {
		fields = append(fields, fmt.Sprintf("categories=%q", slices.Compact(slices.Sorted(slices.Values(i.Categories)))))
	}
	return "{" + strings.Join(fields, " ") + "}"
}

func (i Intent) encode() protocol.Intent {
	return protocol.Intent{
		Component: string(i.Component), PackageName: i.Package, Action: i.Action,
		Data: i.Data, Type: i.Type, Categories: i.Categories, Extras: i.Extras, Payload: i.Payload,
	}
}

func decodeIntent(i protocol.Intent) Intent {
	return Intent{
		Component: ComponentName(i.Component), Package: i.PackageName, Action: i.Action,
		Data: i.Data, Type: i.Type, Categories: i.Categories, Extras: i.Extras, Payload: i.Payload,
	}
}

// BindFlags modify [BindService]. With none, the binding waits until another
// client has the service started, and does not keep it running.
type BindFlags int32

// BindAutoCreate starts the service if need be, and keeps it running.
const BindAutoCreate BindFlags = 1
