package activity

import "errors"

// Test for these with [errors.Is]. As in Android, a caller without the right to
// bind gets libbinder.ExSecurity, and a bad intent libbinder.ExIllegalArgument.
var (
	// ErrNoManager reports that no activity manager runs, or that it has ended.
	ErrNoManager = errors.New("no activity manager runs on the device")
	// ErrNotFound reports an intent that matches no declared service.
	ErrNotFound = errors.New("no such service")
	// ErrNullBinding reports that the service's OnBind returned no binder.
	ErrNullBinding = errors.New("the service returned no binder")
	// ErrBindingDied reports that a binding will never be connected again.
	ErrBindingDied = errors.New("the binding died")
	// ErrUnbound reports the use of a closed [Binding].
	ErrUnbound = errors.New("the binding is closed")
	// ErrNotHost reports that the activity manager did not start this process.
	ErrNotHost = errors.New("this program hosts services, so only the activity manager can start it: name it in a manifest")
)
