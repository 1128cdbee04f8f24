// Package libbinder owns the client side of binder: parcels, local objects,
// proxies, the thread pool and death notices. It works on binderfuse's device
// and on Linux's own driver alike.
//
// A service wraps a [Handler] in an [Object] and hands it out, usually through
// package servicemanager. A client gets a [Binder], fills a [Parcel] made by
// [NewRequest], and sends it with [Call].
//
// # Ownership
//
//   - Sending a parcel consumes it. A reply belongs to the caller, who should
//     release it. The two parcels given to a handler end when it returns.
//   - Writing to a parcel never takes a value over: it copies bytes,
//     duplicates descriptors and takes its own reference to binders.
//   - What is read from a parcel belongs to the reader and outlives the
//     parcel. Close a file; release a binder to let go of it promptly.
//
// The garbage collector releases whatever is forgotten, and use after release
// is reported as [ErrReleased].
//
// Every type but [Parcel] and [ParcelableHolder] is safe for concurrent use.
package libbinder
