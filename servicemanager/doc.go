// Package servicemanager owns the registry through which processes find each
// other's services by name: the [Client] that talks to it, and the [Server]
// that is it. Both speak the dialects of Android 8 to 16, so either works with
// Android's own counterpart.
//
// The functions [AddService], [GetService], [CheckService], [WaitForService]
// and [ListServices] use the connection that [libbinder.Default] returns.
package servicemanager
