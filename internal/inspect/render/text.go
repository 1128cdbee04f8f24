package render

import (
	"bufio"
	"cmp"
	"encoding/json"
	"fmt"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/binderfuse/binderfuse/internal/aidl/dynamic"
	"github.com/binderfuse/binderfuse/internal/inspect/trace"
	"github.com/binderfuse/binderfuse/internal/inspect/wire"
)

const (
	// longestValue bounds the arguments or the result on a line, in characters.
	longestValue = 160
	// A column of parties starts this wide, and grows to fit, up to a point.
	narrowestParty, widestParty = 28, 44
)

// A style is the parameter of a terminal's SGR sequence.
type style string

const (
	plain  style = ""
	bold   style = "1"
	dim    style = "2"
	red    style = "31"
	green  style = "32"
	yellow style = "33"
	cyan   style = "36"
)

// text is the form with one aligned line for each event.
type text struct {
	out    *bufio.Writer
	colour bool
	width  int
}

func newText(out *bufio.Writer, colour bool) form {
	return &text{out: out, colour: colour, width: narrowestParty}
}

func (t *text) end() {}

func (t *text) paint(s style, words string) string {
	if !t.colour || s == plain || words == "" {
		return words
	}
	return "\x1b[" + string(s) + "m" + words + "\x1b[0m"
}

func (t *text) column(party string) string {
	t.width = min(max(t.width, utf8.RuneCountInString(party)), widestParty)
	return fmt.Sprintf("%-*s", t.width, party)
}

func (t *text) write(e *trace.Event) {
	if e.Type == trace.Start {
		return
	}
	var id, who, what string
	switch {
	case e.OfCall():
		id = fmt.Sprint("#", e.ID)
		who, what = t.column(e.From.String()), t.describeCall(e)
	case e.Process.PID != 0:
		who, what = t.column(e.Process.String()), t.describeOther(e)
	default:
		what = t.describeOther(e)
	}
	line := fmt.Sprintf("%s %s %s", t.paint(dim, fmt.Sprintf("%11.6f %-6s", e.At.Seconds(), id)), who, what)
	// A pipe that others write to gets whole lines.
	if len(line) >= t.out.Available() {
		t.out.Flush()
	}
	fmt.Fprintln(t.out, line)
}

func (t *text) describeCall(e *trace.Event) string {
	to, label := t.column(e.To.String()), e.Label()
	switch e.Type {
	case trace.Call:
		arrow := "->"
		if e.Oneway {
			arrow = "~>"
		}
		return join(t.paint(cyan, arrow), to, t.paint(bold, label)+"("+cmp.Or(values(e, e.Args), undecoded(e))+")", t.paint(dim, remarks(e)), t.incomplete(e), t.fault(e))
	case trace.Delivered:
		return join(t.paint(dim, "~|"), to, t.paint(dim, label+" delivered"), t.paint(dim, timing(e)))
	case trace.Failed:
		return join(t.paint(red, "<x"), to, label, t.paint(red, wire.Printable(join(e.Error, e.Errno, e.Text))), t.paint(dim, timing(e)))
	}
	result := cmp.Or(values(e, e.Result), undecoded(e))
	if e.Error != "" {
		return join(t.paint(red, "<!"), to, label, t.paint(red, join(wire.Printable(e.Error), exceptionOf(e))), t.incomplete(e), t.paint(dim, timing(e)))
	} else if result != "" {
		result = "= " + result
	}
	return join(t.paint(green, "<-"), to, label, result, t.incomplete(e), t.paint(dim, timing(e)))
}

// incomplete says why the values on a line are not all that was sent.
func (t *text) incomplete(e *trace.Event) string {
	if e.Undecoded == "" {
		return ""
	}
	return t.paint(yellow, "("+shorten(e.Undecoded)+")")
}

func (t *text) fault(e *trace.Event) string {
	if e.Fault == "" {
		return ""
	}
	return t.paint(yellow, "FAULT "+wire.Printable(e.Fault))
}

func (t *text) describeOther(e *trace.Event) string {
	device, said := wire.Printable(e.Device), wire.Printable(e.Text)
	switch e.Type {
	case trace.Open:
		return t.paint(dim, "opened "+device)
	case trace.Death:
		return t.paint(yellow, "died, or closed "+device)
	case trace.Freeze:
		return t.paint(yellow, "frozen")
	case trace.Thaw:
		return t.paint(yellow, "thawed")
	case trace.Log:
		return t.describeLog(e)
	case trace.Dropped:
		said = fmt.Sprint(e.Count, " events, since the trace was read too slowly")
	}
	if len(e.Chain) > 0 {
		said += ": " + wire.Printable(strings.Join(e.Chain, "; "))
	}
	return t.paint(red, join(wire.Printable(strings.ToUpper(string(e.Type))), said))
}

var levelStyles = map[string]style{"verbose": dim, "debug": dim, "warn": yellow, "error": red, "fatal": red}

func (t *text) describeLog(e *trace.Event) string {
	return t.paint(levelStyles[e.Level], "log "+wire.Printable(logLine(e)))
}

// logLine has the level's initial, the tag and the text, as logcat does.
func logLine(e *trace.Event) string {
	return fmt.Sprintf("%.1s %s: %s", strings.ToUpper(e.Level), e.Tag, e.Text)
}

// join joins the words that are not empty.
func join(words ...string) string {
	var b strings.Builder
	for _, word := range words {
		if word != "" && b.Len() > 0 {
			b.WriteByte(' ')
		}
		b.WriteString(word)
	}
	return b.String()
}

// values lists an event's arguments or results. They need names only if their order is lost.
func values(e *trace.Event, object json.RawMessage) string {
	var list []string
	for _, member := range trace.Members(object) {
		value := showValue(member)
		if e.Unordered && member.Name != dynamic.MarkKey {
			value = member.Name + "=" + value
		}
		list = append(list, value)
	}
	return shorten(strings.Join(list, ", "))
}

// showValue gives each mark of what is missing as text, such as <Intent, 28 bytes>.
func showValue(member trace.Member) string {
	value := member.Value
	if member.Name == dynamic.MarkKey {
		value = fmt.Appendf(nil, "{%q:%s}", member.Name, value)
	}
	text := dynamic.ShowMarks(value)
	return text[:min(len(text), utf8.UTFMax*longestValue+1)]
}

func shorten(words string) string {
	if runes := []rune(words); len(runes) > longestValue {
		words = string(runes[:longestValue]) + "…"
	}
	return wire.Printable(words)
}

func undecoded(e *trace.Event) string {
	const shown = 2 * 24
	switch {
	case e.Redacted || e.Cut && e.Data == "":
		return fmt.Sprintf("<%d bytes, not recorded>", e.Size)
	case len(e.Contents) > 0:
		return contents(e)
	case len(e.Data) > shown:
		return fmt.Sprintf("<%s… of %d bytes>", inWords(e.Data[:shown]), e.Size)
	case e.Data != "":
		return "<" + inWords(e.Data) + ">"
	}
	return ""
}

// contents lists a HIDL payload of unknown types, in the brackets of all that is undecoded.
func contents(e *trace.Event) string {
	list := strings.TrimSuffix(strings.TrimPrefix(dynamic.ShowMarks(e.Contents), "["), "]")
	if list == "" {
		return ""
	}
	return "<" + shorten(list) + ">"
}

// inWords puts a space after every four bytes of hexadecimal.
func inWords(hex string) string {
	var words []string
	for ; len(hex) > 8; hex = hex[8:] {
		words = append(words, hex[:8])
	}
	return wire.Printable(strings.Join(append(words, hex), " "))
}

func exceptionOf(e *trace.Event) string {
	var reply struct {
		Exception struct {
			Message json.RawMessage
			Code    json.RawMessage
		}
	}
	_ = json.Unmarshal(e.Result, &reply) // A bare status has no result.
	return shorten(join(dynamic.ShowMarks(reply.Exception.Code), dynamic.ShowMarks(reply.Exception.Message)))
}

func remarks(e *trace.Event) string {
	var notes []string
	if e.Parent != 0 {
		notes = append(notes, fmt.Sprint("in #", e.Parent))
	}
	if e.Args == nil && e.Contents == nil {
		for _, o := range e.Objects[:min(len(e.Objects), 4)] {
			notes = append(notes, "+"+wire.Printable(o.Kind))
		}
	}
	return join(notes...)
}

func timing(e *trace.Event) string {
	switch {
	case e.Served > 0:
		return fmt.Sprintf("[queued %v, served %v]", brief(e.Queued), brief(e.Served))
	case e.Queued > 0:
		return fmt.Sprintf("[queued %v]", brief(e.Queued))
	}
	return ""
}

// brief keeps about three digits.
func brief(d time.Duration) time.Duration {
	unit := time.Microsecond
	for d/unit >= 1000 {
		unit *= 10
	}
	return d.Round(unit)
}
