package dynamic

import "github.com/binderfuse/binderfuse/internal/aidl"

// sdk writes a value whose format AIDL does not give.
func (e *encoder) sdk(t *aidl.Type, v value) error { return e.scalar(t, v) }
