package host

import "github.com/binderfuse/binderfuse/internal/remote"

// Region returns where the opener has mapped the device, and reports whether
// that still holds. It is zero until the mapping is found.
func (o *Open) Region() (remote.Region, bool) { return o.mapping.Region() }

// OpenMemory gives access to the memory of the opener, even where that is read-only.
func (o *Open) OpenMemory() (*remote.Memory, error) { return o.process.OpenMemory() }

// Owns reports whether the thread is one of the opener's.
func (o *Open) Owns(tid int) bool { return o.process.Owns(tid) }
