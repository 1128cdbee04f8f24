package trace

import (
	"encoding/binary"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"

	"github.com/binderfuse/binderfuse/internal/aidl"
	"github.com/binderfuse/binderfuse/internal/aidl/dynamic"
	"github.com/binderfuse/binderfuse/internal/hidlwire"
	"github.com/binderfuse/binderfuse/internal/inspect/wire"
	"github.com/binderfuse/binderfuse/kernelmodel"
	"github.com/binderfuse/binderfuse/kernelmodel/uapi"
	"github.com/binderfuse/binderfuse/libbinder"
)

// decoder gives payloads their meaning.
type decoder struct {
	dynamic dynamic.Decoder // its Set may be nil
	// interfaces has the last that each object was seen with, for calls with no token.
	interfaces map[kernelmodel.ID]string
}

func newDecoder(set *aidl.Set, extent Extent) decoder {
	return decoder{dynamic.Decoder{Set: set, Limit: extent.limits().json}, map[kernelmodel.ID]string{}}
}

// A request is what the decoding of a call's arguments and reply needs.
type request struct {
	token   wire.Token
	aidl    dynamic.Call
	manager wire.ManagerCall
}

func (d *decoder) learn(node kernelmodel.ID, descriptor string) {
	if len(d.interfaces) >= memoryLimit {
		clear(d.interfaces)
	}
	if node != 0 && descriptor != "" && descriptor != hidlwire.Base {
		d.interfaces[node] = descriptor
	}
}

func (d *decoder) identify(call *Event, r *Record, data []byte) (q request) {
	// AIDL's reserved codes have no token, so their data must not be taken for one.
	if token := wire.ReadToken(data); token.HIDL || libbinder.Code(r.Code) <= libbinder.LastCall {
		q.token = token
	}
	call.Interface = q.token.Descriptor
	if call.Interface == "" {
		call.Interface = d.interfaces[r.Node]
	}
	d.learn(r.Node, q.token.Descriptor)
	if r.Level != 0 {
		if manager, ok := wire.ReadManagerCall(r.Level, r.Code, data); ok {
			q.manager, call.Method = manager, string(manager.Method)
			return q
		}
	}
	call.Method = wire.MethodName(d.dynamic.Set, call.Interface, r.Code)
	if call.Method != "" {
		q.aidl = d.identifyAIDL(q.token.Descriptor, uint32(r.Code), data)
	}
	return q
}

func (d *decoder) identifyAIDL(descriptor string, code uint32, data []byte) (call dynamic.Call) {
	if descriptor != "" {
		call, _ = dynamic.Decoder{Set: wire.SetOf(d.dynamic.Set, descriptor)}.Identify(code, data)
	}
	return call
}

// arguments decodes a call, given as much of its data as was recorded.
func (d *decoder) arguments(event *Event, q request, data []byte) {
	var err error
	switch {
	case q.manager.Method != "":
		event.Args = q.manager.Args
	case q.aidl.Method != nil:
		event.Args, err = d.dynamic.Arguments(q.aidl, event.payloadOf(data))
	case q.token.HIDL:
		err = d.hidlValues(event, q.token, data, q.token.Size)
	default:
		event.Args = wire.ReadCallback(q.token, uapi.Code(event.Code), data)
	}
	describeRest(event, data, q.token.Size, err)
}

// result decodes a reply, given as much of its data as was recorded.
func (d *decoder) result(event *Event, q request, data []byte) {
	var err error
	switch payload := event.payloadOf(data); {
	case uapi.TransactionFlags(event.Flags)&uapi.TFStatusCode != 0 && len(data) >= 4:
		event.Error = statusName(libbinder.Status(binary.LittleEndian.Uint32(data)))
		return
	case libbinder.Code(event.Code) == libbinder.CodeInterface:
		if descriptor, ok := wire.ReadString(data); ok && len(data) <= wire.TokenLimit {
			d.learn(kernelmodel.ID(event.Node), descriptor)
			event.Result = append(wire.AppendJSON([]byte(`{"return":`), descriptor), '}')
		}
	case q.manager.Method != "" && q.manager.Succeeded(data):
		event.Result = q.manager.ReadReply(data, payload.Objects)
	case q.aidl.Method != nil:
		event.Result, err = d.dynamic.Reply(q.aidl, payload)
		event.Error = exceptionIn(event.Result, err)
	case q.token.HIDL && isHIDLSuccess(data):
		err = d.hidlValues(event, q.token, data, hidlStatusSize)
	case q.token.Descriptor != "" && len(data) >= 8 && int8(data[3]) < 0:
		event.Result, err = d.bareException(payload)
		event.Error = exceptionIn(event.Result, err)
	}
	describeRest(event, data, 0, err)
}

// bareException decodes a reply without its AIDL. It returns nil unless all that
// could be read of it is an exception.
func (d *decoder) bareException(reply dynamic.Payload) ([]byte, error) {
	result, err := d.dynamic.Reply(dynamic.Call{}, reply)
	if err != nil && !errors.Is(err, dynamic.ErrLimit) || exceptionIn(result, err) == "" {
		return nil, nil
	}
	return result, err
}

// describeRest says what the event's values leave out, and why. Where decoding
// did not get through the data, it falls back on the bytes after the token.
func describeRest(event *Event, data []byte, tokenSize int, err error) {
	values, rest := *event.values(), data[tokenSize:]
	short, tooLong := uint64(len(data)) < event.Size, errors.Is(err, dynamic.ErrLimit)
	event.Order, event.Unordered, event.Undecoded, event.Data = orderOf(values), false, "", ""
	switch {
	case short && (values != nil || event.Contents != nil) && !tooLong:
		event.Undecoded = fmt.Sprintf("only the first %d of %d bytes were recorded", len(data), event.Size)
	case err != nil:
		event.Undecoded = err.Error()
	case dynamic.HasMark(values):
		event.Undecoded = "the AIDL does not describe all of it"
	}
	if values == nil || event.Undecoded != "" {
		event.Data = hex.EncodeToString(rest[:min(len(rest), hexLimit)])
	}
	onlyHex := event.Data != "" && event.Contents == nil
	event.Cut = len(event.Payload) == 0 && (event.Cut || short || tooLong || onlyHex && len(rest) > hexLimit)
}

// exceptionIn returns the type of the exception in a decoded reply, or "".
func exceptionIn(result []byte, err error) string {
	const prefix = `{"exception":{"type":`
	if len(result) < len(prefix) || string(result[:len(prefix)]) != prefix {
		return ""
	}
	var reply struct{ Exception struct{ Type string } }
	if json.Unmarshal(result, &reply) != nil || reply.Exception.Type == "" && err != nil {
		return ""
	}
	return "EX_" + reply.Exception.Type
}

func statusName(status libbinder.Status) string {
	if status == 0 {
		return ""
	}
	return status.Name()
}
