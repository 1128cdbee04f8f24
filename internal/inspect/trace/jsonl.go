package trace

import (
	"bufio"
	"bytes"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"strconv"
	"time"

	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"

	"github.com/binderfuse/binderfuse/internal/inspect/names"
	"github.com/binderfuse/binderfuse/internal/inspect/wire"
)

// AppendJSON appends what encoding/json would, several times faster.
func (e *Event) AppendJSON(b []byte) []byte {
	o := object(wire.AppendJSON(append(b, `{"type":`...), string(e.Type)))
	o.number("schema", int64(e.Schema))
	if !e.Started.IsZero() {
		o.text("started", e.Started.Format(time.RFC3339Nano))
	}
	o = strconv.AppendInt(o.key("at_ns"), int64(e.At), 10)
	o.text("device", e.Device)
	o.unsigned("id", uint64(e.ID))
	o.unsigned("parent", uint64(e.Parent))
	o.party("from", e.From)
	o.party("to", e.To)
	o.unsigned("node", uint64(e.Node))
	o.text("service", e.Service)
	o.text("interface", e.Interface)
	o.text("method", e.Method)
	o.unsigned("code", uint64(e.Code))
	o.flag("oneway", e.Oneway)
	o.text("fault", e.Fault)
	o.unsigned("flags", uint64(e.Flags))
	o.unsigned("size", e.Size)
	o.raw("args", e.Args)
	o.raw("result", e.Result)
	o.raw("contents", e.Contents)
	appendList(&o, "order", e.Order, wire.AppendJSON)
	o.flag("unordered", e.Unordered)
	o.text("data", e.Data)
	o.text("undecoded", e.Undecoded)
	o.flag("cut", e.Cut)
	o.flag("redacted", e.Redacted)
	appendList(&o, "objects", e.Objects, appendObject)
	o.bytes("payload", e.Payload)
	o.text("error", e.Error)
	o.text("errno", e.Errno)
	o.number("queued_ns", int64(e.Queued))
	o.number("served_ns", int64(e.Served))
	o.party("process", e.Process)
	o.text("level", e.Level)
	o.text("tag", e.Tag)
	o.text("text", e.Text)
	appendList(&o, "chain", e.Chain, wire.AppendJSON)
	o.unsigned("count", e.Count)
	return append(o, '}')
}

// object is a JSON object being written. Its methods leave zero values out.
type object []byte

func (o object) key(name string) []byte {
	if o[len(o)-1] != '{' {
		o = append(o, ',')
	}
	return append(append(append(o, '"'), name...), '"', ':')
}

func (o *object) number(name string, n int64) {
	if n != 0 {
		*o = strconv.AppendInt(o.key(name), n, 10)
	}
}

func (o *object) unsigned(name string, n uint64) {
	if n != 0 {
		*o = strconv.AppendUint(o.key(name), n, 10)
	}
}

func (o *object) text(name, text string) {
	if text != "" {
		*o = wire.AppendJSON(o.key(name), text)
	}
}

func (o *object) bytes(name string, data Bytes) {
	if len(data) > 0 {
		*o = append(hex.AppendEncode(append(o.key(name), '"'), data), '"')
	}
}

func (o *object) flag(name string, set bool) {
	if set {
		*o = append(o.key(name), "true"...)
	}
}

func (o *object) raw(name string, value []byte) {
	if len(value) > 0 {
		*o = append(o.key(name), value...)
	}
}

func (o *object) party(name string, p names.Party) {
	if p != (names.Party{}) {
		*o = append(o.key(name), '{')
		o.text("name", p.Name)
		*o = strconv.AppendInt(o.key("pid"), int64(p.PID), 10)
		o.number("tid", int64(p.TID))
		*o = append(*o, '}')
	}
}

func appendList[T any](o *object, name string, list []T, element func([]byte, T) []byte) {
	if len(list) == 0 {
		return
	}
	b, separator := o.key(name), byte('[')
	for _, each := range list {
		b, separator = element(append(b, separator), each), ','
	}
	b = append(b, ']')
	*o = b
}

func appendObject(b []byte, each Object) []byte {
	o := object(wire.AppendJSON(append(b, `{"kind":`...), each.Kind))
	o = strconv.AppendInt(o.key("offset"), int64(each.Offset), 10)
	o.unsigned("node", uint64(each.Node))
	o.text("service", each.Service)
	o.bytes("data", each.Data)
	return append(o, '}')
}

// longestLine is more than an event takes, with the largest payload whole.
const longestLine = 64 << 20

// ReadJSONL gives the events of a .jsonl trace to a sink, up to the first bad
// line. The text may have a byte order mark, and be in UTF-16 if so.
func ReadJSONL(r io.Reader, sink Sink) error {
	lines := bufio.NewScanner(transform.NewReader(r, unicode.BOMOverride(unicode.UTF8.NewDecoder())))
	lines.Buffer(nil, longestLine)
	lines.Split(splitLongLines())
	number := 1
	for ; lines.Scan(); number++ {
		if len(bytes.TrimSpace(lines.Bytes())) == 0 {
			continue
		}
		var event Event
		switch err := json.Unmarshal(lines.Bytes(), &event); {
		case event.Schema > Schema:
			return fmt.Errorf("line %d: the trace has schema %d, and this binderfuse reads up to %d", number, event.Schema, Schema)
		case err != nil:
			return fmt.Errorf("line %d is not an event: %w", number, err)
		case event.Type == "":
			return fmt.Errorf("line %d is not an event: it has no type", number)
		}
		event.Args, event.Result = wire.PrintableJSON(event.Args), wire.PrintableJSON(event.Result)
		event.Contents = wire.PrintableJSON(event.Contents)
		event.restoreOrder(lines.Bytes())
		sink.Write(&event)
	}
	if errors.Is(lines.Err(), bufio.ErrTooLong) {
		return fmt.Errorf("line %d is longer than %d MiB", number, longestLine>>20)
	}
	return lines.Err()
}

// splitLongLines is [bufio.ScanLines], but does not search the start of a line
// again whenever more of it has been read.
func splitLongLines() bufio.SplitFunc {
	searched := 0
	return func(data []byte, atEOF bool) (advance int, line []byte, err error) {
		if !atEOF && bytes.IndexByte(data[searched:], '\n') < 0 {
			searched = len(data)
			return 0, nil, nil
		}
		searched = 0
		return bufio.ScanLines(data, atEOF)
	}
}
