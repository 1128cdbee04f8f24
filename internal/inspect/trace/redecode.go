package trace

import (
	"cmp"
	"slices"

	"github.com/binderfuse/binderfuse/internal/aidl"
	"github.com/binderfuse/binderfuse/internal/inspect/names"
	"github.com/binderfuse/binderfuse/internal/inspect/wire"
	"github.com/binderfuse/binderfuse/kernelmodel/uapi"
	"github.com/binderfuse/binderfuse/libbinder"
)

// Decode returns a sink that decodes the events of an earlier trace by a set of
// AIDL, as far as their bytes were recorded. What the set does not know stays as it is.
func Decode(set *aidl.Set, sink Sink) Sink {
	return &redecoder{Sink: sink, decoder: newDecoder(set, Whole), pending: map[uint32]request{}}
}

type redecoder struct {
	Sink
	decoder decoder
	pending map[uint32]request // the calls that were decoded, until they end
}

func (r *redecoder) Write(original *Event) {
	event := *original
	switch {
	case event.Type == Call:
		r.decodeCall(&event)
	case event.OfCall():
		r.decodeEnd(&event)
	}
	r.Sink.Write(&event)
}

func (r *redecoder) nameMethod(event *Event) {
	event.Method = cmp.Or(event.Method, wire.MethodName(r.decoder.dynamic.Set, event.Interface, uapi.Code(event.Code)))
}

func (r *redecoder) decodeCall(event *Event) {
	r.nameMethod(event)
	// Values that were decoded live came from more bytes than a brief trace keeps.
	if event.Args != nil && (len(event.Payload) == 0 || event.Service == names.Manager) {
		return
	}
	data := event.recordedBytes()
	q := request{token: wire.ReadToken(data)}
	q.aidl = r.decoder.identifyAIDL(q.token.Descriptor, event.Code, data)
	if q.aidl.Method == nil {
		return
	}
	if len(r.pending) >= memoryLimit { // Their ends were lost.
		clear(r.pending)
	}
	r.pending[event.ID], event.Method = q, q.aidl.Method.Name
	r.decoder.arguments(event, q, data)
}

func (r *redecoder) decodeEnd(event *Event) {
	r.nameMethod(event)
	q, decoded := r.pending[event.ID]
	if !decoded {
		return
	}
	delete(r.pending, event.ID)
	event.Method = q.aidl.Method.Name
	if data := event.recordedBytes(); event.Type == Reply && len(data) > 0 {
		r.decoder.result(event, q, data)
	}
}

// withToken puts back the token that a brief trace leaves out of a call's
// data, or returns nil. The call's size tells which release's token it was,
// unless the data was cut too; then the newest that fits is taken.
func withToken(descriptor string, rest []byte, size uint64) []byte {
	for _, api := range []libbinder.API{libbinder.API30, libbinder.API29, libbinder.API28} {
		token := libbinder.NewParcel(libbinder.Dialect{API: api, Header: libbinder.HeaderSystem})
		token.WriteInterfaceToken(descriptor)
		data := slices.Concat(token.Bytes(), rest)
		if uint64(len(data)) == size || uint64(len(data)) < size && len(rest) == hexLimit {
			return data
		}
	}
	return nil
}
