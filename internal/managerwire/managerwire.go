// Package managerwire owns the numbering and the argument lists of the service
// manager's methods, which shift from one Android release to the next.
package managerwire

import (
	"slices"

	"github.com/binderfuse/binderfuse/libbinder"
)

// The interfaces of the manager and of its callbacks.
const (
	Descriptor                = "android.os.IServiceManager"
	ServiceCallbackDescriptor = "android.os.IServiceCallback"
	ClientCallbackDescriptor  = "android.os.IClientCallback"
)

// CodeDeclare is our manager's own, for mocks. It takes a name, which from then
// on counts as declared in the VINTF manifest.
const CodeDeclare libbinder.Code = '_'<<24 | 'D'<<16 | 'C'<<8 | 'L'

// Method is a method of the manager, by its name in Android.
type Method string

// The methods.
const (
	GetService                 Method = "getService"
	GetService2                Method = "getService2"
	CheckService               Method = "checkService"
	CheckService2              Method = "checkService2"
	AddService                 Method = "addService"
	ListServices               Method = "listServices"
	RegisterForNotifications   Method = "registerForNotifications"
	UnregisterForNotifications Method = "unregisterForNotifications"
	IsDeclared                 Method = "isDeclared"
	GetDeclaredInstances       Method = "getDeclaredInstances"
	UpdatableViaApex           Method = "updatableViaApex"
	GetUpdatableNames          Method = "getUpdatableNames"
	GetConnectionInfo          Method = "getConnectionInfo"
	RegisterClientCallback     Method = "registerClientCallback"
	TryUnregisterService       Method = "tryUnregisterService"
	GetServiceDebugInfo        Method = "getServiceDebugInfo"
	CheckServiceAccess         Method = "checkServiceAccess"
)

// Arg is the type of an argument.
type Arg int

// The argument types.
const (
	String Arg = iota
	Binder
	Int
	CallerContext // a parcelable: String sidName, int debugPid, int uid
)

type declaration struct {
	method Method
	since  libbinder.API
	args   []Arg
}

// declarations is in order of code. Each release numbers the methods it has.
var declarations = []declaration{
	{GetService, libbinder.API26, []Arg{String}},
	{GetService2, libbinder.API35b, []Arg{String}},
	{CheckService, libbinder.API26, []Arg{String}},
	{CheckService2, libbinder.API36, []Arg{String}},
	{AddService, libbinder.API26, []Arg{String, Binder, Int, Int}},
	{ListServices, libbinder.API26, []Arg{Int}},
	{RegisterForNotifications, libbinder.API30, []Arg{String, Binder}},
	{UnregisterForNotifications, libbinder.API30, []Arg{String, Binder}},
	{IsDeclared, libbinder.API30, []Arg{String}},
	{GetDeclaredInstances, libbinder.API31, []Arg{String}},
	{UpdatableViaApex, libbinder.API31, []Arg{String}},
	{GetUpdatableNames, libbinder.API34, []Arg{String}},
	{GetConnectionInfo, libbinder.API33, []Arg{String}},
	{RegisterClientCallback, libbinder.API30, []Arg{String, Binder, Binder}},
	{TryUnregisterService, libbinder.API30, []Arg{String, Binder}},
	{GetServiceDebugInfo, libbinder.API31, nil},
	{CheckServiceAccess, libbinder.API36, []Arg{CallerContext, String, String}},
}

// AIDLLevels lists the API levels whose manager is written in AIDL.
var AIDLLevels = []libbinder.API{
	libbinder.API30, libbinder.API31, libbinder.API32, libbinder.API33, libbinder.API34,
	libbinder.API35a, libbinder.API35b, libbinder.API35, libbinder.API36,
}

// IsClassic reports whether the level's manager predates AIDL.
func IsClassic(api libbinder.API) bool { return api < libbinder.API30 }

// Code returns the method's code at an API level, if it exists there.
func (m Method) Code(api libbinder.API) (libbinder.Code, bool) {
	var code libbinder.Code
	for _, d := range declarations {
		if d.since <= api {
			if code++; d.method == m {
				return code, true
			}
		}
	}
	return 0, false
}

// MethodOf returns the method that a code calls at an API level, if any.
func MethodOf(api libbinder.API, code libbinder.Code) (Method, bool) {
	for _, d := range declarations {
		if d.since <= api {
			if code--; code == 0 {
				return d.method, true
			}
		}
	}
	return "", false
}

// Args returns the arguments of the method's AIDL form.
func (m Method) Args() []Arg {
	return declarations[slices.IndexFunc(declarations, func(d declaration) bool { return d.method == m })].args
}

// ReturnsUnion reports whether a lookup answers with the Service union rather
// than a bare binder.
func (m Method) ReturnsUnion(api libbinder.API) bool {
	return m == GetService2 || m == CheckService2 ||
		m == CheckService && (api == libbinder.API35b || api == libbinder.API35)
}

// Service is the result of the newer lookups. A miss has a nil Binder.
type Service struct {
	API    libbinder.API // decides the layout
	Binder libbinder.Binder
	Lazy   bool
}

// WriteToParcel implements [libbinder.Parcelable].
func (s *Service) WriteToParcel(p *libbinder.Parcel) {
	p.WriteInt32(0)
	if s.API == libbinder.API35b {
		p.WriteNullableBinder(s.Binder)
		return
	}
	p.WriteInt32(1)
	start := p.BeginSized()
	p.WriteNullableBinder(s.Binder)
	p.WriteBool(s.Lazy)
	p.EndSized(start)
}

// ReadFromParcel implements [libbinder.Parcelable]. A service that is reached
// through a socket accessor, not through the driver, reads as a miss.
func (s *Service) ReadFromParcel(p *libbinder.Parcel) {
	switch tag := p.ReadInt32(); {
	case tag == 1:
	case tag != 0:
		p.Fail(libbinder.ErrBadValue)
	case s.API == libbinder.API35b:
		s.Binder = p.ReadNullableBinder()
	case p.ReadBool():
		end := p.EnterSized()
		s.Binder = p.ReadNullableBinder()
		s.Lazy = p.Before(end) && p.ReadBool()
		p.LeaveSized(end)
	}
}
