package logd

import (
	"fmt"
	"io"
	"strings"
	"sync/atomic"
	"time"

	"github.com/binderfuse/binderfuse/internal/inspect/trace"
	"github.com/binderfuse/binderfuse/internal/inspect/wire"
)

// Silent is a level above every line's.
const Silent = trace.Fatal + 1

// ParseLevel reads a level by its name, or by its letter as logcat has it.
func ParseLevel(text string) (trace.Priority, error) {
	for i, name := range []string{"verbose", "debug", "info", "warning", "error", "fatal", "silent"} {
		if text != "" && strings.HasPrefix(name, strings.ToLower(text)) {
			return trace.Verbose + trace.Priority(i), nil
		}
	}
	return 0, fmt.Errorf("unknown level %q: want verbose, debug, info, warn, error, fatal or silent", text)
}

// Format returns a message as logcat prints it by default, each of its lines with the prefix.
func Format(line trace.LogLine) string {
	prefix := fmt.Sprintf("%s %5d %5d %s %-8s: ", line.Time.Format("01-02 15:04:05.000"), line.PID, line.TID,
		strings.ToUpper(line.Priority.String()[:1]), wire.Printable(line.Tag))
	var out strings.Builder
	for text := range strings.SplitSeq(line.Text, "\n") {
		out.WriteString(prefix + wire.Printable(strings.ReplaceAll(text, "\t", "    ")) + "\n")
	}
	return out.String()
}

const (
	backlog = 4096 // messages
	// flushTimeout bounds the wait, at the end, for a reader that has stopped reading.
	flushTimeout = 2 * time.Second
)

// A Printer writes messages out without ever making their sender wait. When its
// reader is too slow, it drops messages and says how many.
type Printer struct {
	queue   chan func() string
	dropped atomic.Int64
	done    chan struct{}
}

// NewPrinter returns a printer on out.
func NewPrinter(out io.Writer) *Printer {
	p := &Printer{queue: make(chan func() string, backlog), done: make(chan struct{})}
	go func() {
		defer close(p.done)
		for text := range p.queue {
			_, _ = io.WriteString(out, text()) // There is nowhere to report a failure.
			if len(p.queue) > 0 {
				continue
			}
			if dropped := p.dropped.Swap(0); dropped > 0 {
				fmt.Fprintf(out, "binderfuse: dropped %d log messages, which came faster than they were read\n", dropped)
			}
		}
	}()
	return p
}

// Print queues a message.
func (p *Printer) Print(line trace.LogLine) { p.enqueue(func() string { return Format(line) }) }

// Remark queues a line of our own.
func (p *Printer) Remark(text string) {
	p.enqueue(func() string { return "binderfuse: " + wire.Printable(text) + "\n" })
}

func (p *Printer) enqueue(text func() string) {
	select {
	case p.queue <- text:
	default:
		p.dropped.Add(1)
	}
}

// Close writes what is queued. No other method may be called during or after it.
func (p *Printer) Close() {
	close(p.queue)
	select {
	case <-p.done:
	case <-time.After(flushTimeout):
	}
}
