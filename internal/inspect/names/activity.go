package names

import (
	"encoding/json"

	"github.com/binderfuse/binderfuse/internal/activitywire"
	"github.com/binderfuse/binderfuse/internal/aidl/dynamic"
	"github.com/binderfuse/binderfuse/internal/inspect/wire"
	"github.com/binderfuse/binderfuse/kernelmodel"
)

// A bound service's binder goes by its component. The activity manager names
// that in a numbered step to a host, which finishes the step with the binder.

// stepArgs has the arguments of those two calls that matter here.
type stepArgs struct {
	Step      int64
	Component string
}

// noteStep looks at a call from or to an activity manager.
func (d *Directory) noteStep(event *kernelmodel.Event) {
	x := &event.Transaction
	descriptor := wire.ReadToken(event.Data).Descriptor
	if descriptor != activitywire.Host && descriptor != activitywire.Manager {
		return
	}
	switch method := wire.MethodName(nil, descriptor, x.Code); {
	case descriptor == activitywire.Host && method == "bindService" && d.followed[x.From.Proc]:
		args, host := readStep(event), d.proc(x.To)
		host.binding = bounded(host.binding)
		host.binding[args.Step] = args.Component
	case method == "finishStep":
		args, host := readStep(event), d.proc(x.From)
		component := host.binding[args.Step]
		delete(host.binding, args.Step)
		// The first object is the host itself.
		if component != "" && len(event.Objects) == 2 {
			d.register(host, event.Objects[1], component)
		}
	}
}

func readStep(call *kernelmodel.Event) (args stepArgs) {
	// The limit leaves room for a component, and spares us a large intent.
	decoder := dynamic.Decoder{Set: activitywire.AIDL(), Limit: 2048}
	payload := dynamic.Payload{Data: call.Data}
	for _, o := range call.Objects {
		payload.Objects = append(payload.Objects, uint64(o.Offset))
	}
	method, _ := decoder.Identify(uint32(call.Transaction.Code), call.Data)
	text, _ := decoder.Arguments(method, payload) // What comes before an error will do.
	_ = json.Unmarshal(text, &args)               // A bad call names nothing.
	return args
}
