// Package shell owns Android's service, dumpsys and lshal tools: what they send,
// and what they print.
package shell

import (
	"bufio"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/binderfuse/binderfuse/servicemanager"
)

// Tool is what service and dumpsys work with.
type Tool struct {
	Manager     *servicemanager.Client
	Out, ErrOut io.Writer
	Terminal    bool // Out is one, so what a service writes is escaped
	// Bind makes a service's name that of a component, or an action, to bind to.
	Bind bool

	// These are for a call.
	CopyTo    []string // a path for each of the reply's first descriptors
	Listening Listening
}

// UsageError is a mistake on the command line.
type UsageError string

func (e UsageError) Error() string { return string(e) }

func usagef(format string, args ...any) error { return UsageError(fmt.Sprintf(format, args...)) }

// Escape makes a name or descriptor safe for a terminal, and keeps it on one line.
func Escape(s string) string {
	quoted := strconv.Quote(s)
	return strings.ReplaceAll(quoted[1:len(quoted)-1], `\"`, `"`)
}

// copyEscaped copies text, but escapes what could drive a terminal.
func copyEscaped(w io.Writer, r io.Reader) error {
	in, out := bufio.NewReader(r), bufio.NewWriter(w)
	for {
		if in.Buffered() == 0 {
			if err := out.Flush(); err != nil {
				return err
			}
		}
		c, _, err := in.ReadRune()
		switch {
		case errors.Is(err, io.EOF):
			return out.Flush()
		case err != nil:
			return err
		case c == '\n' || c == '\t' || c == utf8.RuneError || strconv.IsGraphic(c):
			_, _ = out.WriteRune(c) // Flush reports a failure.
		default:
			_, _ = out.WriteString(Escape(string(c)))
		}
	}
}

func writeJSON[T any](w io.Writer, rows []T) error {
	encoder := json.NewEncoder(w)
	encoder.SetIndent("", "  ")
	return encoder.Encode(append([]T{}, rows...))
}
