package wire

import (
	"encoding/json"
	"strings"

	"github.com/binderfuse/binderfuse/internal/aidl/dynamic"
)

// jsonWriter writes about limit bytes of JSON at most, and marks what it leaves out.
type jsonWriter struct {
	out   []byte
	limit int
	cut   bool
}

func (w *jsonWriter) room() int { return max(w.limit-len(w.out), 0) }

func (w *jsonWriter) separate() {
	if last := w.out[len(w.out)-1]; last != '{' && last != '[' {
		w.out = append(w.out, ',')
	}
}

func (w *jsonWriter) key(name string) {
	w.separate()
	w.out = append(AppendJSON(w.out, name), ':')
}

// next begins an element of an array. It reports false, and ends the array with
// a mark, if there is no room for one.
func (w *jsonWriter) next() bool {
	w.separate()
	if w.room() > 0 {
		return true
	}
	w.markCut("")
	return false
}

// markCut stands for a value, of which a string's start may be given.
func (w *jsonWriter) markCut(start string) {
	mark, _ := json.Marshal(map[string]dynamic.Mark{dynamic.MarkKey: {Cut: true, Start: start}}) // It cannot fail.
	w.out, w.cut = append(w.out, PrintableJSON(mark)...), true
}

func (w *jsonWriter) text(text string) {
	if len(text) > w.room() {
		w.markCut(strings.ToValidUTF8(text[:w.room()], ""))
	} else {
		w.out = AppendJSON(w.out, text)
	}
}

// shortened writes JSON whole, unless it is an array whose elements do not all fit.
func (w *jsonWriter) shortened(value []byte) {
	var elements []json.RawMessage
	if len(value) <= w.room() || json.Unmarshal(value, &elements) != nil || len(elements) == 0 {
		w.out = append(w.out, value...)
		return
	}
	w.out = append(w.out, '[')
	for i := 0; i < len(elements) && w.next(); i++ {
		if len(elements[i]) > w.limit {
			w.markCut("")
		} else {
			w.out = append(w.out, elements[i]...)
		}
	}
	w.out = append(w.out, ']')
}
