package dynamic

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
)

// pathError says where in the JSON an error is.
type pathError struct {
	steps []string // as they are printed: name, .field, [3] or ["key"]
	err   error
}

func (e pathError) Error() string { return strings.Join(e.steps, "") + ": " + e.err.Error() }
func (e pathError) Unwrap() error { return e.err }

// at puts one more step before the path of err, which may be nil.
func at(step string, err error) error {
	if inner, ok := errors.AsType[pathError](err); ok {
		return pathError{slices.Insert(inner.steps, 0, step), inner.err}
	}
	if err == nil {
		return nil
	}
	return pathError{[]string{step}, err}
}

// unknownMember reports a key that the object's type does not have.
type unknownMember struct {
	name  string
	known []string
}

func (e unknownMember) Error() string {
	return fmt.Sprintf("%.60q is not one of [%s]", e.name, strings.Join(e.known, " "))
}

// PathOf returns the keys and indexes that lead to the value that an
// [Encoder]'s error is about.
func PathOf(err error) (path []string) {
	located, _ := errors.AsType[pathError](err)
	for _, step := range located.steps {
		if inner, bracketed := strings.CutPrefix(step, "["); bracketed {
			step = strings.TrimSuffix(inner, "]")
		}
		if key, err := strconv.Unquote(step); err == nil {
			path = append(path, key)
		} else {
			path = append(path, strings.TrimPrefix(step, "."))
		}
	}
	if unknown, ok := errors.AsType[unknownMember](err); ok {
		path = append(path, unknown.name)
	}
	return path
}
