package names

import (
	"testing"

	"github.com/binderfuse/binderfuse/internal/activitywire"
	"github.com/binderfuse/binderfuse/internal/hidlwire"
	"github.com/binderfuse/binderfuse/kernelmodel"
	"github.com/binderfuse/binderfuse/kernelmodel/uapi"
	"github.com/binderfuse/binderfuse/libbinder"
)

const serviceNode kernelmodel.ID = 7

var (
	service = kernelmodel.Party{Context: "hwbinder", Proc: 1}
	manager = kernelmodel.Party{Context: "hwbinder", Proc: 2}
)

// sent returns the event for a parcel, whose only binder is the service.
func sent(x kernelmodel.Transaction, p *libbinder.Parcel) kernelmodel.Event {
	defer p.Release()
	payload := hidlwire.PayloadOf(p)
	event := kernelmodel.Event{Kind: kernelmodel.Sent, Transaction: x, Data: payload.Data}
	for i, offset := range payload.Offsets {
		object := kernelmodel.Object{Offset: offset, Type: uapi.TypeBinder, Node: serviceNode}
		if uapi.DecodeObjectType(payload.Data[offset:]) == uapi.TypePtr {
			object = kernelmodel.Object{Offset: offset, Type: uapi.TypePtr}
			event.Buffers = append(event.Buffers, payload.Buffers[i])
		} else {
			uapi.FlatObject{Type: uapi.TypeHandle, Value: 1}.Append(event.Data[offset:offset])
		}
		event.Objects = append(event.Objects, object)
	}
	return event
}

func registration(granted bool) (call, reply kernelmodel.Event) {
	args := hidlwire.AddWithChainArgs{Name: "default", Service: libbinder.NewObject("", nil), Chain: []string{"a@1.0::IFoo", "b@1.0::IParent", hidlwire.Base}}
	x := kernelmodel.Transaction{Kind: kernelmodel.Call, ID: 1, From: service, To: manager, Code: uapi.Code(hidlwire.AddWithChain.Code)}
	answer := libbinder.NewParcel(libbinder.Dialect{})
	hidlwire.WriteResults(answer, granted)
	return sent(x, hidlwire.NewRequest(hidlwire.Manager12, args)),
		sent(kernelmodel.Transaction{Kind: kernelmodel.Reply, ID: 2, Serving: 1, From: manager, To: service}, answer)
}

func newDirectory() *Directory { return Watch(kernelmodel.New(kernelmodel.Config{}), 0) }

func TestOnlyAGrantedHIDLRegistrationNames(t *testing.T) {
	for granted, want := range map[bool]string{true: "a@1.0::IFoo/default", false: ""} {
		d := newDirectory()
		call, reply := registration(granted)
		d.observe(call)
		d.observe(reply)
		x := &kernelmodel.Transaction{Handle: 1, Node: serviceNode, From: service}
		if got := d.Service(serviceNode); got != want || d.IsTarget(x, "IParent/default") != granted || d.IsSender(x, "IFoo/default") != granted {
			t.Errorf("granted %t: the name is %q", granted, got)
		}
		if d.IsTarget(x, "IBase/default") {
			t.Error("IBase names a service")
		}
	}
}

// The directory reads clients' bytes under the driver's lock, where a panic would end the daemon.
func FuzzObserve(f *testing.F) {
	call, reply := registration(true)
	f.Add(uint32(call.Transaction.Code), call.Data, reply.Data)
	for code := range uint32(5) {
		f.Add(code, hidlwire.PayloadOf(hidlwire.NewRequest(hidlwire.Manager10, hidlwire.Instance{})).Data, reply.Data)
		for _, descriptor := range []string{activitywire.Host, activitywire.Manager} {
			p := libbinder.NewParcel(libbinder.Dialect{API: libbinder.DefaultAPI, Header: libbinder.HeaderSystem})
			p.WriteInterfaceToken(descriptor)
			p.WriteInt64(1)
			p.WriteString("a/.B")
			f.Add(code, p.Bytes(), reply.Data)
		}
	}
	f.Fuzz(func(t *testing.T, code uint32, request, answer []byte) {
		d := newDirectory()
		d.followed[service.Proc] = true
		call.Transaction.Code, call.Data, reply.Data = uapi.Code(code), request, answer
		for _, event := range []kernelmodel.Event{call, reply} {
			d.observe(event)
			d.observeFollowed(event)
		}
		if open := d.procs[service.Proc]; open != nil && len(open.asked) > 0 {
			t.Errorf("%d questions outlive their answer", len(open.asked))
		}
	})
}
