package managerwire

import (
	"fmt"
	"strings"
)

// MaxNameLength bounds the name of a service.
const MaxNameLength = 127

// CheckName says why the AIDL dialects refuse a service's name, or returns nil.
func CheckName(name string) error {
	if name == "" || len(name) > MaxNameLength || strings.ContainsFunc(name, NotInName) {
		return fmt.Errorf("the name %.130q is not 1 to %d of the characters A-Z a-z 0-9 _ - . /", name, MaxNameLength)
	}
	return nil
}

// NotInName reports whether the AIDL dialects refuse a name with this character.
func NotInName(r rune) bool {
	return (r < 'a' || r > 'z') && (r < 'A' || r > 'Z') && (r < '0' || r > '9') && !strings.ContainsRune("_-./", r)
}
