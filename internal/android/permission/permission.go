// Package permission owns a stand-in for Android's permission controller, for
// which native services wait before they answer. It allows everything.
package permission

import (
	"context"

	"github.com/binderfuse/binderfuse/libbinder"
)

// Name is the service's name.
const Name = "permission"

const descriptor = "android.os.IPermissionController"

// The methods, as Android 9 and later number them. Android 8 has only the first,
// third and fourth, and the answers below fit its numbers too.
const (
	checkPermission = libbinder.FirstCall + iota
	noteOp
	getPackagesForUID
	isRuntimePermission
	getPackageUID
)

// answers holds the one word that each method returns.
var answers = map[libbinder.Code]int32{
	checkPermission:     1,  // granted
	noteOp:              0,  // allowed
	getPackagesForUID:   0,  // an empty list
	isRuntimePermission: 0,  // false
	getPackageUID:       -1, // no such package
}

// New returns the service.
func New() *libbinder.Object { return libbinder.NewObject(descriptor, libbinder.HandlerFunc(answer)) }

func answer(_ context.Context, code libbinder.Code, data, reply *libbinder.Parcel) error {
	word, known := answers[code]
	if !known {
		return libbinder.ErrUnknownTransaction
	}
	data.EnforceInterface(descriptor)
	reply.WriteNoException()
	reply.WriteInt32(word)
	return nil
}
