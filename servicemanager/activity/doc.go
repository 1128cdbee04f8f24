// Package activity owns bindService: reaching a service whose process starts
// when a client wants it, and starts again when it dies.
//
// A manifest declares the services. A client calls [BindService] with an
// [Intent]. The activity manager starts the host, a program that calls [Serve],
// and hands the client what the service's OnBind returned. From then on the two
// talk directly. The manager is "binderfuse activitymanager", or [StartManager].
//
// The flow and the words are Android's. The calls on the wire are this
// package's own, so it does not talk to Android's Java framework.
package activity
