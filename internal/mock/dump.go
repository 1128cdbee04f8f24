package mock

import (
	"context"
	"encoding/hex"
	"fmt"
	"io"
	"strings"

	"github.com/binderfuse/binderfuse/internal/aidl/dynamic"
)

const (
	// historyLength is how many of an object's calls its dump shows.
	historyLength = 1000
	// longestArguments is roughly how much of one call it shows, in bytes.
	longestArguments = 1000
)

// history holds a line for each of the latest calls.
type history struct {
	total int
	lines []string
}

func (h *history) add(line string) {
	h.total++
	h.lines = append(h.lines[max(0, len(h.lines)+1-historyLength):], fmt.Sprintf("  %d %s\n", h.total, line))
}

// showArguments returns text that is safe for a terminal.
func (o *object) showArguments(q *request) string {
	if o.iface != nil && o.iface.Sensitive() {
		return "<redacted>"
	}
	text := dynamic.ShowMarks(q.text)
	if q.refusal != nil {
		text = `"` + hex.EncodeToString(q.data) + `"`
	}
	if len(text) > longestArguments {
		return fmt.Sprintf("%s<cut; the request has %d bytes>", strings.ToValidUTF8(text[:longestArguments], ""), len(q.data))
	}
	return text
}

// describeCall takes the rule that answers, or nil.
func (o *object) describeCall(q *request, r *rule) string {
	outcome := "default"
	if r != nil {
		outcome = r.place.String()
	} else if q.refusal != nil {
		outcome = "refused"
	}
	return fmt.Sprintf("%s %s -> %s", label(q.method, q.code), o.showArguments(q), outcome)
}

// Dump implements [libbinder.Dumper]. It also shows the objects from the same
// file, which dumpsys cannot reach.
func (o *object) Dump(_ context.Context, w io.Writer, _ []string) error {
	var text strings.Builder
	o.writeHistory(&text)
	for _, other := range o.objects {
		if other != o && !other.isService && other.place.source == o.place.source {
			other.writeHistory(&text)
		}
	}
	_, err := io.WriteString(w, text.String())
	return err
}

func (o *object) writeHistory(text *strings.Builder) {
	o.mu.Lock()
	defer o.mu.Unlock()
	fmt.Fprintf(text, "%s, a mock of %s: %s\n", o.name, o.descriptor, countCalls(int64(o.history.total)))
	text.WriteString(strings.Join(o.history.lines, ""))
}

func countCalls(n int64) string {
	if n == 1 {
		return "1 call"
	}
	return fmt.Sprint(n, " calls")
}
