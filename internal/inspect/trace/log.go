package trace

import (
	"fmt"
	"time"

	"github.com/binderfuse/binderfuse/internal/inspect/names"
)

const (
	// batchLogLines is the room for log lines in a batch. It is apart from the
	// driver's events, so that a flood of lines costs a trace none of its calls.
	batchLogLines = 1 << 13
	// longestLogText is more than Android's log carries in one line.
	longestLogText = 8 << 10
)

// A LogLine is a line of Android's log.
type LogLine struct {
	Time      time.Time // when it was written; the zero value means now
	PID, TID  int
	Priority  Priority
	Tag, Text string
}

// Priority is the level of a log line, by Android's numbers.
type Priority uint8

// The priorities.
const (
	Verbose Priority = iota + 2
	Debug
	Info
	Warn
	Error
	Fatal
)

// String returns an event's level. A number out of range counts as the nearest level.
func (p Priority) String() string {
	return [...]string{"verbose", "debug", "info", "warn", "error", "fatal"}[min(max(p, Verbose), Fatal)-Verbose]
}

// Log adds a line, or counts it if there is no room. It never waits for a reader.
func (r *Recorder) Log(line LogLine, process string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	b := r.batch
	if len(b.Logs) >= batchLogLines {
		b.DroppedLogs++
		return
	}
	// A client's clock is believed only as far as the trace stays in order.
	at := time.Since(r.Started)
	if !line.Time.IsZero() {
		at = min(max(line.Time.Sub(r.Started), r.logFloor), at)
	}
	r.logFloor = at
	r.signalFilled()
	b.Logs = append(b.Logs, Event{
		Type: Log, At: at, Process: names.Party{Name: process, PID: line.PID, TID: line.TID},
		Level: line.Priority.String(), Tag: clip(line.Tag), Text: clip(line.Text),
	})
}

func clip(text string) string {
	if len(text) > longestLogText {
		return text[:longestLogText] + "…"
	}
	return text
}

// lostLogs is a log line too, since a Dropped event means that calls are missing.
func lostLogs(batch *Batch) *Event {
	text := fmt.Sprint(batch.DroppedLogs, " log lines came too fast, and are not in the trace")
	return &Event{Type: Log, At: batch.End, Level: Warn.String(), Tag: "binderfuse", Text: text, Count: batch.DroppedLogs}
}
