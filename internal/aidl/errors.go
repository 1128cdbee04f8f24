package aidl

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
)

// Error is one mistake in the source.
type Error struct {
	Pos   Pos
	Cause string
}

func (e Error) Error() string { return e.Pos.String() + ": " + e.Cause }

// Errors holds every mistake of a run. It prints as a line for each.
type Errors []Error

func (e Errors) Error() string {
	lines := make([]string, len(e))
	for i, err := range e {
		lines[i] = err.Error()
	}
	return strings.Join(lines, "\n")
}

// Addf adds a mistake.
func (e *Errors) Addf(pos Pos, format string, args ...any) {
	*e = append(*e, Error{pos, fmt.Sprintf(format, args...)})
}

// Err returns the mistakes in the order of the source, or nil for none.
func (e Errors) Err() error {
	if len(e) == 0 {
		return nil
	}
	slices.SortStableFunc(e, func(a, b Error) int {
		return cmp.Or(cmp.Compare(a.Pos.File, b.Pos.File), cmp.Compare(a.Pos.Line, b.Pos.Line), cmp.Compare(a.Pos.Column, b.Pos.Column))
	})
	return slices.Compact(e)
}

// Limits on the source. Real interfaces stay far below each.
const (
	maxFileSize     = 4 << 20
	maxDeclared     = 20_000  // types, members and arguments in one file
	maxName         = 200     // bytes in an identifier
	maxDottedName   = 1000    // bytes in a qualified name
	maxNesting      = 64      // of declarations, types and parentheses
	maxEvalDepth    = 4096    // of operators and references under one constant
	maxStringBytes  = 1 << 26 // of all evaluated strings together
	maxValueSize    = 1 << 24 // bytes that a type needs at the least
	maxSyntaxErrors = 100     // in one file, which by then is hardly AIDL
	maxMethodID     = 16777114
)
