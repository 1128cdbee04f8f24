package remote

import (
	"fmt"
	"slices"

	"golang.org/x/sys/unix"
)

// KernelBefore reports whether this machine runs a Linux older than major.minor.
func KernelBefore(major, minor int) bool {
	var name unix.Utsname
	_ = unix.Uname(&name) // It fails only for a bad pointer.
	var own [2]int
	_, _ = fmt.Sscanf(string(name.Release[:]), "%d.%d", &own[0], &own[1])
	return slices.Compare(own[:], []int{major, minor}) < 0
}
