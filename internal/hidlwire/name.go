// Package hidlwire owns HIDL on the wire: names, how values are laid out in a
// transaction's data and buffers, and the methods of the interfaces that every
// system has. It trusts none of the bytes that it reads.
//
// HIDL's types are given by Go's, as package hwbinder documents.
package hidlwire

import (
	"bytes"
	"fmt"
	"regexp"
	"strconv"

	"github.com/binderfuse/binderfuse/internal/parcelwire"
)

// Name is the name of an interface, such as android.hardware.light@2.0::ILight.
type Name struct {
	Package      string
	Major, Minor int
	Interface    string // may be empty
}

const (
	identifier = `[A-Za-z_]\w*`
	dotted     = identifier + `(?:\.` + identifier + `)*`
)

var namePattern = regexp.MustCompile(`^(` + dotted + `)@(\d{1,9})\.(\d{1,9})(?:::(` + dotted + `))?$`)

// ParseName parses the name of an interface, or of just its package and version.
func ParseName(text string) (Name, error) {
	parts := namePattern.FindStringSubmatch(text)
	if parts == nil {
		return Name{}, fmt.Errorf("%.130q is not a HIDL interface such as android.hardware.light@2.0::ILight", text)
	}
	major, _ := strconv.Atoi(parts[2])
	minor, _ := strconv.Atoi(parts[3])
	return Name{parts[1], major, minor, parts[4]}, nil
}

var shortNamePattern = regexp.MustCompile(`^(?:@\d{1,9}\.\d{1,9}::)?` + dotted + `$`)

// IsName reports whether Android's manager takes the text for an interface. It
// also takes one without a package, or without a package and a version.
func IsName(text string) bool {
	return namePattern.MatchString(text) || shortNamePattern.MatchString(text)
}

// ReadToken returns the interface that a request starts with, and how many bytes
// that takes. The size is 0 if the request starts with no terminated text.
func ReadToken(data []byte) (descriptor string, size int) {
	end := bytes.IndexByte(data, 0)
	if end < 0 || parcelwire.Padded(end+1) > len(data) {
		return "", 0
	}
	return string(data[:end]), parcelwire.Padded(end + 1)
}
