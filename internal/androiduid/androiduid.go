// Package androiduid owns Android's layout of uids, which repeats for each of its users.
package androiduid

const (
	perUser       = 100000
	firstApp      = 10000
	firstIsolated = 90000
)

// IsApp reports whether the uid is an app's, isolated or not.
func IsApp(uid int) bool { return uid%perUser >= firstApp }

// IsIsolated reports whether the uid is that of an app's isolated process.
func IsIsolated(uid int) bool { return uid%perUser >= firstIsolated }
