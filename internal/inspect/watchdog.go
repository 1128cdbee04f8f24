package inspect

import (
	"fmt"
	"io"
	"strings"
	"sync/atomic"
	"time"

	"github.com/binderfuse/binderfuse/internal/aidl"
	"github.com/binderfuse/binderfuse/internal/inspect/state"
	"github.com/binderfuse/binderfuse/internal/inspect/trace"
	"github.com/binderfuse/binderfuse/kernelmodel"
)

const (
	// exhaustedAfter keeps a pool that is merely busy from being reported unasked.
	exhaustedAfter = 5 * time.Second
	longestPause   = time.Minute
)

// A watchdog reports stuck calls. Its timer runs only after a call has found
// no free thread, and stops when none is waiting for one.
type watchdog struct {
	inspector *Inspector
	set       *aidl.Set
	out       io.Writer
	armed     atomic.Bool
	reported  map[string]bool // the problems of the last look
}

// ReportStalls writes each deadlock and exhausted pool, once, to out and to any
// trace. The set, which may be nil, names their methods.
func (in *Inspector) ReportStalls(out io.Writer, set *aidl.Set) {
	w := &watchdog{inspector: in, set: set, out: out}
	in.driver.Observe(kernelmodel.SentToBusy, func(kernelmodel.Event) { w.arm(state.Patience) })
}

func (w *watchdog) arm(pause time.Duration) {
	if w.armed.CompareAndSwap(false, true) {
		time.AfterFunc(pause, w.look)
	}
}

func (w *watchdog) look() {
	driver := w.inspector.driver
	if sent, waiting := driver.OldestWaiting(); waiting && time.Since(sent) >= state.Patience {
		w.report(time.Since(sent))
	} else {
		w.reported = nil
	}
	// A call that came meanwhile found us armed, so ask again.
	w.armed.Store(false)
	if sent, waiting := driver.OldestWaiting(); waiting {
		w.arm(min(max(time.Since(sent)/4, state.Patience), longestPause))
	}
}

func (w *watchdog) report(longestWait time.Duration) {
	report := w.inspector.State()
	report.NameMethods(w.set)
	current := map[string]bool{}
	for _, problem := range report.Problems {
		summary, chain := report.Explain(problem)
		headline := problem.Kind.Title() + ": " + summary
		current[headline] = w.reported[headline]
		if current[headline] || problem.Kind == state.Exhausted && longestWait < exhaustedAfter {
			continue
		}
		current[headline] = true
		fmt.Fprintf(w.out, "binderfuse: %s\n  %s\n", headline, strings.Join(chain, "\n  "))
		w.inspector.note(trace.Event{Type: trace.Type(problem.Kind), Text: summary, Chain: chain})
	}
	w.reported = current
}
