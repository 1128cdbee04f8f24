package names

import (
	"slices"

	"github.com/binderfuse/binderfuse/internal/hidlwire"
	"github.com/binderfuse/binderfuse/internal/inspect/wire"
	"github.com/binderfuse/binderfuse/kernelmodel"
	"github.com/binderfuse/binderfuse/kernelmodel/uapi"
	"github.com/binderfuse/binderfuse/libbinder"
)

// A HIDL service has a name, such as a.b@1.0::IFoo/default, for each interface
// in its chain. The first is the most derived.

// noteHIDLQuestion looks at a call to handle 0 that is not for AIDL's manager.
func (d *Directory) noteHIDLQuestion(event *kernelmodel.Event) {
	x := &event.Transaction
	method := hidlMethod(event)
	if method == nil || len(event.Objects) > longestHIDLQuestion {
		return
	}
	args, err := method.Args(hidlPayload(event))
	if err != nil {
		return
	}
	switch libbinder.Code(x.Code) {
	case hidlwire.Get.Code:
		chain := []string{valueOf[string](args, "fqName")}
		d.ask(x, &question{names: hidlNames(chain, valueOf[string](args, "name")), granted: hidlGranted(method)})
	case hidlwire.AddWithChain.Code:
		names := hidlNames(valueOf[[]string](args, "chain"), valueOf[string](args, "name"))
		d.ask(x, &question{names: names, object: addedObject(event, args), granted: hidlGranted(method)})
	case hidlwire.Add.Code:
		// The manager will ask the service for its chain, and noteChain overhears that.
		q := &question{instance: valueOf[string](args, "name"), object: addedObject(event, args), granted: hidlGranted(method)}
		d.ask(x, q)
		d.followed[x.To.Proc] = true
		d.chainless = bounded(d.chainless)
		d.chainless[q.object.Node] = q
	}
}

// longestHIDLQuestion is more objects than a sound registration has.
const longestHIDLQuestion = 256

// noteChainQuestion looks at a call from a manager for interfaceChain.
func (d *Directory) noteChainQuestion(event *kernelmodel.Event) {
	x := &event.Transaction
	adding := d.chainless[x.Node]
	if adding == nil || libbinder.Code(x.Code) != hidlwire.InterfaceChain.Code {
		return
	}
	delete(d.chainless, x.Node)
	// The answer grants nothing by itself: that is for the answer to add.
	d.ask(x, &question{granted: func(reply *kernelmodel.Event) bool {
		results, _ := hidlwire.Lookup(hidlwire.Base, hidlwire.InterfaceChain.Code).Results(hidlPayload(reply))
		adding.names = hidlNames(valueOf[[]string](results, "return"), adding.instance)
		return false
	}})
}

// hidlMethod returns the method that a call to a HIDL manager is for, or nil.
func hidlMethod(call *kernelmodel.Event) *hidlwire.Signature {
	descriptor := wire.ReadToken(call.Data).Descriptor
	if descriptor != hidlwire.Manager10 && descriptor != hidlwire.Manager12 {
		return nil
	}
	return hidlwire.Lookup(descriptor, libbinder.Code(call.Transaction.Code))
}

// hidlGranted returns a test for a reply that holds an interface, or true.
func hidlGranted(method *hidlwire.Signature) func(reply *kernelmodel.Event) bool {
	return func(reply *kernelmodel.Event) bool {
		results, err := method.Results(hidlPayload(reply))
		return err == nil && (valueOf[bool](results, "return") || len(reply.Objects) == 1)
	}
}

// hidlNames leaves out IBase, whose instances belong to whoever came last.
func hidlNames(chain []string, instance string) (names []string) {
	for _, each := range chain[:min(len(chain), namesPerNode)] {
		if each != hidlwire.Base && len(each)+len(instance) < wire.TokenLimit {
			names = append(names, hidlwire.Instance{FQName: each, Name: instance}.String())
		}
	}
	return names
}

func addedObject(call *kernelmodel.Event, args []hidlwire.Value) kernelmodel.Object {
	offset := valueOf[hidlwire.Ref](args, "service").Offset
	if i := slices.IndexFunc(call.Objects, func(o kernelmodel.Object) bool { return o.Offset == offset }); i >= 0 {
		return call.Objects[i]
	}
	return kernelmodel.Object{}
}

// valueOf returns the value of that name and type, or else the zero value.
func valueOf[T any](values []hidlwire.Value, name string) (found T) {
	for _, v := range values {
		if v.Name == name {
			found, _ = v.Value.(T)
		}
	}
	return found
}

func hidlPayload(event *kernelmodel.Event) hidlwire.Payload {
	payload, buffers := hidlwire.Payload{Data: event.Data}, event.Buffers
	for _, o := range event.Objects {
		var content []byte
		if o.Type == uapi.TypePtr && len(buffers) > 0 {
			content, buffers = buffers[0], buffers[1:]
		}
		payload.Offsets, payload.Buffers = append(payload.Offsets, o.Offset), append(payload.Buffers, content)
	}
	return payload
}
