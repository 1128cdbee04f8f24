// Package render owns the forms that a trace is written in. In each of them,
// what came from a client stays text.
package render

import (
	"bufio"
	"cmp"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"

	"golang.org/x/sys/unix"
	"golang.org/x/term"

	"github.com/binderfuse/binderfuse/internal/inspect/trace"
)

// Stdout is the path that stands for text on standard output.
const Stdout = "-"

// A form writes events one way. Its errors are left in the writer.
type form interface {
	write(event *trace.Event)
	end()
}

var forms = map[string]func(out *bufio.Writer, colour bool) form{
	".txt":   newText,
	".jsonl": newLines,
	".json":  newChrome,
	".html":  newPage,
}

func extensionOf(path string) string {
	if path == Stdout {
		return ".txt"
	}
	return strings.ToLower(filepath.Ext(path))
}

// Check refuses a path whose extension picks no form.
func Check(path string) error {
	if forms[extensionOf(path)] == nil {
		return fmt.Errorf("%q names no form of trace; use -, or a name that ends in .txt, .jsonl, .json or .html", path)
	}
	return nil
}

// Create returns a sink that writes to each path, in the form that its
// extension picks. A new file is for its owner's eyes only.
func Create(paths ...string) (trace.Sink, error) {
	var all sinks
	for _, path := range paths {
		file, err := create(path)
		if err != nil {
			all.Close()
			return nil, err
		}
		colour := term.IsTerminal(int(file.Fd())) && os.Getenv("NO_COLOR") == "" && os.Getenv("TERM") != "dumb"
		all = append(all, New(path, file, colour))
	}
	return all, nil
}

func create(path string) (*os.File, error) {
	if err := Check(path); err != nil {
		return nil, err
	}
	if path != Stdout {
		return os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_TRUNC, 0o600)
	}
	// A broken pipe on descriptor 1 itself would end the program.
	fd, err := unix.FcntlInt(uintptr(unix.Stdout), unix.F_DUPFD_CLOEXEC, unix.Stderr+1)
	if err != nil {
		return nil, fmt.Errorf("standard output: %w", err)
	}
	return os.NewFile(uintptr(fd), "standard output"), nil
}

// New returns a sink that writes to w as if to a path that has passed [Check].
func New(path string, w io.WriteCloser, colour bool) trace.Sink {
	out := bufio.NewWriterSize(w, 64<<10)
	return &sink{form: forms[extensionOf(path)](out, colour), out: out, file: w}
}

type sink struct {
	form form
	out  *bufio.Writer
	file io.Closer
}

func (s *sink) Write(event *trace.Event) { s.form.write(event) }
func (s *sink) Flush() error             { return s.out.Flush() }

func (s *sink) Close() error {
	s.form.end()
	return cmp.Or(s.out.Flush(), s.file.Close())
}

// sinks goes on for as long as any one of them can.
type sinks []trace.Sink

func (all sinks) Write(event *trace.Event) {
	for _, each := range all {
		each.Write(event)
	}
}

func (all sinks) Flush() (err error) {
	working := false
	for _, each := range all {
		failure := each.Flush()
		err, working = cmp.Or(err, failure), working || failure == nil
	}
	if working {
		return nil // Close will tell.
	}
	return err
}

func (all sinks) Close() (err error) {
	for _, each := range all {
		err = cmp.Or(err, each.Close())
	}
	return err
}

// lines is the .jsonl form.
type lines struct {
	out  io.Writer
	line []byte
}

func newLines(out *bufio.Writer, _ bool) form { return &lines{out: out} }

func (l *lines) write(event *trace.Event) {
	l.line = append(event.AppendJSON(l.line[:0]), '\n')
	l.out.Write(l.line) //nolint:errcheck // It is left in the writer.
}

func (l *lines) end() {}
