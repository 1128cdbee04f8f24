package property

import (
	"fmt"
	"strings"
	"unicode/utf8"
)

// A Refusal is why a property was not set, by Android's number for it.
type Refusal int32

// The refusals.
const (
	errNoCommand      Refusal = 0x04
	errNoData         Refusal = 0x08
	ErrReadOnly       Refusal = 0x0b
	ErrName           Refusal = 0x10
	ErrValue          Refusal = 0x14
	errUnknownCommand Refusal = 0x1b
	ErrControl        Refusal = 0x20
	ErrFull           Refusal = 0x24
)

func (r Refusal) Error() string {
	switch r {
	case ErrReadOnly:
		return "a property under ro. can be set only once"
	case ErrName:
		return "a name has only letters, digits and . _ - @ :, with no dot first, last or doubled"
	case ErrValue:
		return fmt.Sprintf("a value is UTF-8 text of at most %d bytes, or %d under ro.", valueSize-1, maxStringSize)
	case ErrControl:
		return "the request to init failed"
	case ErrFull:
		return fmt.Sprintf("the property area of %d bytes is full", AreaSize)
	}
	return fmt.Sprintf("malformed request (%#x)", int32(r))
}

// maxStringSize bounds a name, and a long value.
const maxStringSize = 0xffff

func isReadOnly(name string) bool { return strings.HasPrefix(name, "ro.") }

// Check returns the [Refusal] that Android has for a name or a value, if any.
func Check(name, value string) error {
	if len(name) > maxStringSize || strings.Contains("."+name+".", "..") || strings.ContainsFunc(name, isNotForNames) {
		return ErrName
	}
	limit := valueSize - 1
	if isReadOnly(name) {
		limit = maxStringSize
	}
	if len(value) > limit || !utf8.ValidString(value) || strings.Contains(value, "\x00") {
		return ErrValue
	}
	return nil
}

func isNotForNames(r rune) bool {
	isAlphanumeric := 'a' <= r && r <= 'z' || 'A' <= r && r <= 'Z' || '0' <= r && r <= '9'
	return !isAlphanumeric && !strings.ContainsRune("._-@:", r)
}
