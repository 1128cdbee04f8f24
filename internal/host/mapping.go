package host

import (
	"go.uber.org/zap"

	"github.com/binderfuse/binderfuse/internal/remote"
)

// Region returns where the opener has mapped the device, and reports whether
// that still holds. It is zero until the mapping is found.
func (o *Open) Region() (remote.Region, bool) { return o.mapping.Region() }

// OpenMemory is [remote.Process.OpenMemory] for the opener.
func (o *Open) OpenMemory(tid int) *remote.Memory { return o.process.OpenMemory(tid) }

// CutOff is for an open whose mapping can no longer be given payloads. Its reads
// fail from now on, rather than announce bytes that are not there, and callers find it dead.
func (o *Open) CutOff(cause error) {
	first := o.cutOff.CompareAndSwap(false, true)
	if first && !o.OpenerGone() {
		o.host.log.Warn("a client that came by a bind mount or /proc/PID/fd can receive nothing more",
			zap.Int("pid", o.PID()), zap.Error(cause))
	}
}

// Owns reports whether the thread is one of the opener's.
func (o *Open) Owns(tid int) bool { return o.process.Owns(tid) }
