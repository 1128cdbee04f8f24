package trace

import (
	"encoding/hex"
	"errors"
	"fmt"

	"github.com/binderfuse/binderfuse/internal/aidl/dynamic"
)

// Extent is how much of each payload a trace keeps.
type Extent uint8

// The extents.
const (
	// Brief keeps the values at the start of a payload, or else its first bytes.
	Brief Extent = iota
	// Whole keeps every value, and every byte as well.
	Whole
)

// limits are what an [Extent] allows, in bytes unless they say otherwise.
type limits struct {
	data    int // of one payload, and again of its buffers
	objects int // a count, of one payload
	json    int // of one payload's values, roughly
	batch   int // of all the payloads that wait for a reader
}

const (
	// briefData is how much of each payload a [Brief] trace records.
	briefData = 32 << 10
	// hexLimit is how many bytes are shown of a payload that cannot be decoded.
	hexLimit = 256
	// beyondAny is more than a transaction can hold, since no mapping is that large.
	beyondAny = 16 << 20
)

func (e Extent) limits() limits {
	if e == Whole {
		return limits{data: beyondAny, objects: beyondAny, json: beyondAny, batch: 256 << 20}
	}
	return limits{data: briefData, objects: 256, json: 4 << 10, batch: 32 << 20}
}

// Bytes are written in hexadecimal.
type Bytes []byte

// MarshalText implements [encoding.TextMarshaler].
func (b Bytes) MarshalText() ([]byte, error) { return hex.AppendEncode(nil, b), nil }

// UnmarshalText implements [encoding.TextUnmarshaler].
func (b *Bytes) UnmarshalText(text []byte) (err error) {
	*b, err = hex.AppendDecode(nil, text)
	return err
}

// The reasons why [Event.WholePayload] fails.
var (
	ErrRedacted = errors.New("the payload was not recorded, since the call has TF_CLEAR_BUF")
	ErrNotWhole = errors.New("the trace lacks some of the payload's bytes; record it with --trace-payloads")
)

// WholePayload returns every byte of a call or a reply, or says why it cannot.
func (e *Event) WholePayload() (dynamic.Payload, error) {
	data := e.recordedBytes()
	switch {
	case e.Redacted:
		return dynamic.Payload{}, ErrRedacted
	case uint64(len(data)) != e.Size:
		return dynamic.Payload{}, ErrNotWhole
	}
	return e.payloadOf(data), nil
}

// Incomplete says why the event's values are not all that was sent, or returns "" if they are.
func (e *Event) Incomplete() string {
	switch {
	case e.Undecoded != "":
		return e.Undecoded
	case e.Redacted && e.Size > 0 || e.Cut && e.Data == "" && *e.values() == nil:
		return fmt.Sprint(e.Size, " bytes, not recorded")
	case e.Cut:
		return fmt.Sprint(e.Size, " bytes, not all recorded")
	case e.Data != "" && e.Contents == nil:
		return fmt.Sprint(e.Size, " bytes, not decoded")
	case len(e.Contents) > len("[]"):
		return "its types are not known"
	}
	return ""
}

// payloadOf joins the event's objects to its data.
func (e *Event) payloadOf(data []byte) dynamic.Payload {
	payload := dynamic.Payload{Data: data, Size: int(min(e.Size, beyondAny))}
	for _, o := range e.Objects {
		payload.Objects = append(payload.Objects, uint64(o.Offset))
	}
	return payload
}

// recordedBytes returns as much of the payload, from its start, as the event has.
func (e *Event) recordedBytes() []byte {
	if len(e.Payload) > 0 {
		return e.Payload
	}
	rest, err := hex.DecodeString(e.Data)
	switch {
	case err != nil || e.Redacted:
		return nil
	case e.Type == Reply || uint64(len(rest)) == e.Size:
		return rest
	}
	return withToken(e.Interface, rest, e.Size)
}
