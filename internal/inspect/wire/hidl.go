package wire

import (
	"bytes"
	"encoding/hex"
	"encoding/json"
	"errors"
	"strings"

	"github.com/binderfuse/binderfuse/internal/aidl/dynamic"
	"github.com/binderfuse/binderfuse/internal/hidlwire"
)

// HIDLObject writes the arguments or results of a known method as a JSON object
// of about limit bytes at most. If failure is set, more should have followed
// them, and a mark says so. The error is that, or else [dynamic.ErrLimit].
func HIDLObject(values []hidlwire.Value, failure error, limit int) ([]byte, error) {
	w := jsonWriter{out: []byte{'{'}, limit: limit}
	for _, v := range values {
		w.key(v.Name)
		w.hidlValue(v.Value)
	}
	if failure != nil {
		w.key(dynamic.MarkKey)
		mark, _ := json.Marshal(dynamic.Mark{Cut: errors.Is(failure, dynamic.ErrPartial)}) // It cannot fail.
		w.out = append(w.out, mark...)
	} else if w.cut {
		failure = dynamic.ErrLimit
	}
	return append(w.out, '}'), failure
}

// hidlValue writes what package hidlwire has decoded.
func (w *jsonWriter) hidlValue(value any) {
	switch value := value.(type) {
	case string:
		w.text(value)
	case []byte:
		w.text(hex.EncodeToString(value)) // as AIDL's byte[]
	default:
		var text bytes.Buffer
		encoder := json.NewEncoder(&text)
		encoder.SetEscapeHTML(false)
		_ = encoder.Encode(value) // Every such value has a form in JSON.
		w.shortened(PrintableJSON(text.Bytes()))
	}
}

// isHIDLService reports whether a service such as a.b@1.2::IFoo/default answers
// to a name. It does to those of its earlier minor versions, and to IFoo/default.
func isHIDLService(service, name string) bool {
	if !strings.Contains(service, "::") {
		return false
	}
	has, instance, _ := strings.Cut(service, "/")
	wanted, found := strings.CutSuffix(name, "/"+instance)
	if !found {
		return false
	}
	if IsInterface(has, wanted) {
		return true
	}
	newer, err := hidlwire.ParseName(has)
	older, _ := hidlwire.ParseName(wanted)
	newer.Minor = min(newer.Minor, older.Minor)
	return err == nil && newer == older
}
