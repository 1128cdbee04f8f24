// Package strict owns the list of what clients did that Linux would only log
// or ignore.
package strict

import (
	"fmt"
	"io"
	"regexp"
	"sync"

	"github.com/binderfuse/binderfuse/internal/inspect/names"
	"github.com/binderfuse/binderfuse/kernelmodel"
)

// mostFindings bounds the distinct findings that are kept.
const mostFindings = 100

// Checker collects findings. It is safe for concurrent use.
type Checker struct {
	directory *names.Directory

	mu       sync.Mutex
	findings []*finding
	known    map[findingKey]*finding
	unlisted int
}

type finding struct {
	who   names.Party
	cause string
	count int
}

// A findingKey stands for one process making one mistake, whatever the numbers.
type findingKey struct {
	proc  kernelmodel.ProcID
	cause string
}

var numbers = regexp.MustCompile(`\b(0x[0-9a-f]+|[0-9]+)\b`)

// Watch starts to collect.
func Watch(driver *kernelmodel.Driver, directory *names.Directory) *Checker {
	c := &Checker{directory: directory, known: map[findingKey]*finding{}}
	driver.Observe(kernelmodel.Misuse|kernelmodel.Hoarding, c.observe)
	return c
}

func (c *Checker) observe(event kernelmodel.Event) {
	c.mu.Lock()
	defer c.mu.Unlock()
	key := findingKey{event.Party.Proc, numbers.ReplaceAllLiteralString(event.Text, "N")}
	switch f := c.known[key]; {
	case f != nil && event.Kind == kernelmodel.Hoarding:
		f.cause = event.Text
	case f != nil:
		f.count++
	case len(c.findings) == mostFindings:
		c.unlisted++
	default:
		f = &finding{c.directory.Party(event.Party), event.Text, 1}
		c.findings, c.known[key] = append(c.findings, f), f
	}
}

// Report writes a line for each finding, and reports whether there were any.
func (c *Checker) Report(w io.Writer, prefix string) (found bool) {
	lines := c.lines()
	for _, line := range lines {
		fmt.Fprintln(w, prefix+line)
	}
	return len(lines) > 0
}

func (c *Checker) lines() (lines []string) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, f := range c.findings {
		line := fmt.Sprintf("%v: %s", f.who, f.cause)
		if f.count > 1 {
			line += fmt.Sprintf(" (and %d more like it)", f.count-1)
		}
		lines = append(lines, line)
	}
	if c.unlisted > 0 {
		lines = append(lines, fmt.Sprintf("and %d more", c.unlisted))
	}
	return lines
}
