// Package protocol owns the calls among the activity manager, its hosts and its
// clients. Programs built with different releases meet here, so methods and
// fields are only ever added, at the end. The AIDL is in internal/activitywire,
// where traces can use it too.
package protocol

//go:generate go run ../../../../cmd/binderfuse aidl --out . --import-path github.com/binderfuse/binderfuse/servicemanager/activity/internal/protocol --trim-prefix binderfuse.activity --package protocol ../../../../internal/activitywire/aidl
