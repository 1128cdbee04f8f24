package trace

import (
	"encoding/binary"

	"github.com/binderfuse/binderfuse/internal/aidl/dynamic"
	"github.com/binderfuse/binderfuse/internal/hidlwire"
	"github.com/binderfuse/binderfuse/internal/inspect/wire"
	"github.com/binderfuse/binderfuse/libbinder"
)

// hidlStatusSize is that of the word with which a HIDL reply starts.
const hidlStatusSize = 4

// isHIDLSuccess reports whether a reply starts with HIDL's status of success.
func isHIDLSuccess(reply []byte) bool {
	return len(reply) >= hidlStatusSize && binary.LittleEndian.Uint32(reply) == 0
}

// hidlValues decodes a call, or a reply that [isHIDLSuccess]. It gives a known
// method's values by name, and for any other, the contents from an offset on.
func (d *decoder) hidlValues(event *Event, token wire.Token, data []byte, start int) (err error) {
	payload := hidlwire.Payload{Data: data}
	for _, o := range event.Objects {
		payload.Offsets, payload.Buffers = append(payload.Offsets, o.Offset), append(payload.Buffers, o.Data)
	}
	method := hidlwire.Lookup(token.Descriptor, libbinder.Code(event.Code))
	if method != nil {
		decode := method.Results
		if event.Type == Call {
			decode = method.Args
		}
		values, failure := decode(payload)
		if failure != nil && (event.Cut || uint64(len(data)) < event.Size) {
			failure = dynamic.ErrPartial // The sender is not to blame.
		}
		*event.values(), err = wire.HIDLObject(values, failure, d.dynamic.Limit)
		if failure == nil {
			return err
		}
	}
	var cut bool
	event.Contents, cut = wire.HIDLContents(payload, start, d.dynamic.Limit)
	if cut && err == nil {
		return dynamic.ErrLimit
	}
	return err
}
