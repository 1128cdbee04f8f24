package trace

import (
	"encoding/binary"
	"encoding/hex"
	"encoding/json"
	"fmt"

	"github.com/binderfuse/binderfuse/internal/aidl"
	"github.com/binderfuse/binderfuse/internal/aidl/dynamic"
	"github.com/binderfuse/binderfuse/internal/inspect/wire"
	"github.com/binderfuse/binderfuse/kernelmodel"
	"github.com/binderfuse/binderfuse/kernelmodel/uapi"
	"github.com/binderfuse/binderfuse/libbinder"
)

const (
	// jsonLimit is roughly the most JSON for one payload.
	jsonLimit = 4 << 10
	// hexLimit is how many bytes are shown of a payload that cannot be decoded.
	hexLimit = 256
)

// decoder gives payloads their meaning.
type decoder struct {
	dynamic dynamic.Decoder
	// interfaces has the last that each object was seen with, for calls with no token.
	interfaces map[kernelmodel.ID]string
}

func newDecoder(set *aidl.Set) decoder {
	return decoder{dynamic.Decoder{Set: set, Limit: jsonLimit}, map[kernelmodel.ID]string{}}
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
	if node != 0 && descriptor != "" {
		d.interfaces[node] = descriptor
	}
}

func (d *decoder) identify(call *Event, r *Record, data []byte) (q request) {
	if libbinder.Code(r.Code) <= libbinder.LastCall {
		q.token = wire.ReadToken(data)
	}
	if call.Interface = q.token.Descriptor; call.Interface == "" {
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
	if call.Method != "" && q.token.Descriptor != "" {
		q.aidl, _ = d.dynamic.Identify(uint32(r.Code), data)
	}
	return q
}

func (d *decoder) arguments(event *Event, q request, r *Record, data []byte) {
	var err error
	switch {
	case !r.Copied && r.Size > 0:
	case q.manager.Method != "":
		event.Args = q.manager.Args
	case q.aidl.Method != nil:
		event.Args, err = d.dynamic.Arguments(q.aidl, payloadOf(r, data))
	default:
		event.Args = wire.ReadCallback(q.token, r.Code, data)
	}
	showRest(event, r, data[q.token.Size:], event.Args, err)
}

func (d *decoder) result(event *Event, q request, r *Record, data []byte) {
	var err error
	switch {
	case !r.Copied:
	case r.Flags&uapi.TFStatusCode != 0 && len(data) >= 4:
		event.Error = statusName(libbinder.Status(binary.LittleEndian.Uint32(data)))
		return
	case libbinder.Code(event.Code) == libbinder.CodeInterface:
		if descriptor, ok := wire.ReadString(data); ok && len(data) <= wire.TokenLimit {
			d.learn(kernelmodel.ID(event.Node), descriptor)
			event.Result = append(wire.AppendJSON([]byte(`{"return":`), descriptor), '}')
		}
	case q.manager.Method != "" && q.manager.Succeeded(data):
		event.Result = q.manager.ReadReply(data, payloadOf(r, data).Objects)
	case q.aidl.Method != nil:
		event.Result, err = d.dynamic.Reply(q.aidl, payloadOf(r, data))
		event.Error = exceptionIn(event.Result, err)
	case q.token.Descriptor != "" && len(data) >= 8 && int8(data[3]) < 0:
		// Without AIDL, only a whole exception is taken for one.
		if result, err := d.dynamic.Reply(dynamic.Call{}, payloadOf(r, data)); err == nil {
			event.Result, event.Error = result, exceptionIn(result, nil)
		}
	}
	showRest(event, r, data, event.Result, err)
}

func payloadOf(r *Record, data []byte) dynamic.Payload {
	payload := dynamic.Payload{Data: data}
	for _, o := range r.Objects {
		payload.Objects = append(payload.Objects, uint64(o.Offset))
	}
	return payload
}

// showRest falls back on the bytes where decoding did not get through them.
func showRest(event *Event, r *Record, data, decoded []byte, err error) {
	if err != nil {
		if event.Undecoded = err.Error(); r.Size > PayloadLimit {
			event.Undecoded = fmt.Sprintf("only the first %d KiB were recorded", PayloadLimit>>10)
		}
	}
	if err != nil || decoded == nil {
		event.Data = hex.EncodeToString(data[:min(len(data), hexLimit)])
	}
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
