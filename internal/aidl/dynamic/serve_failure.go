package dynamic

import (
	"maps"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/binderfuse/binderfuse/libbinder"
)

// ParseException reads the type of an exception, such as EX_SECURITY. The
// prefix is optional, since a decoded reply does not have it.
func ParseException(name string) (libbinder.ExceptionCode, error) {
	var known []string
	for _, code := range slices.Backward(slices.Sorted(maps.Keys(exceptionNames))) {
		if exceptionNames[code] == strings.TrimPrefix(strings.ToUpper(name), "EX_") {
			return libbinder.ExceptionCode(code), nil
		}
		known = append(known, "EX_"+exceptionNames[code])
	}
	return 0, unknownMember{name, known}
}

// ParseStatus reads a failure's name, such as DEAD_OBJECT, or its number.
func ParseStatus(name string) (libbinder.Status, error) {
	if n, err := strconv.ParseInt(strings.TrimPrefix(name, "status "), 10, 32); err == nil && n != 0 {
		return libbinder.Status(n), nil
	}
	var known []string
	// Android's statuses are negated error numbers, or lie just above the least int32.
	for i := range libbinder.Status(256) {
		for _, status := range []libbinder.Status{-1 - i, math.MinInt32 + i} {
			if status.Name() == strings.ToUpper(name) {
				return status, nil
			}
			if !strings.Contains(status.Name(), " ") {
				known = append(known, status.Name())
			}
		}
	}
	slices.Sort(known)
	return 0, unknownMember{name, known}
}
