// Package managerwire owns the table of the service manager's methods: their
// arguments, their results and their codes, which shift from one Android release to
// the next. The client, the server and the tracer all go by it.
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

// Kind is the type of an argument or a result.
type Kind int

// The kinds.
const (
	Void Kind = iota
	String
	Strings
	Binder
	Bool
	Int
	Found          // a binder or null, which some releases wrap in a [Service]
	CallerContext  // a parcelable: String sidName, int debugPid, int uid
	ConnectionInfo // a nullable parcelable: String ipAddress, int port
	DebugInfos     // an array of parcelables: String name, int debugPid
)

// Arg is an argument. The label is its name in traces.
type Arg struct {
	Label string
	Kind  Kind
}

// The arguments.
var (
	ArgName          = Arg{"name", String}
	ArgInterface     = Arg{"interface", String}
	ArgApex          = Arg{"apex", String}
	ArgPermission    = Arg{"permission", String}
	ArgService       = Arg{"service", Binder}
	ArgCallback      = Arg{"callback", Binder}
	ArgAllowIsolated = Arg{"allowIsolated", Bool}
	ArgDumpPriority  = Arg{"dumpPriority", Int}
	ArgCaller        = Arg{"caller", CallerContext}
)

// Signature is what a method takes and returns.
type Signature struct {
	Args   []Arg
	Result Kind
}

func returns(result Kind, args ...Arg) Signature { return Signature{args, result} }

type declaration struct {
	method Method
	since  libbinder.API
	Signature
}

// declarations is in order of code. Each release numbers the methods it has.
var declarations = []declaration{
	{GetService, libbinder.API26, returns(Found, ArgName)},
	{GetService2, libbinder.API35b, returns(Found, ArgName)},
	{CheckService, libbinder.API26, returns(Found, ArgName)},
	{CheckService2, libbinder.API36, returns(Found, ArgName)},
	{AddService, libbinder.API26, returns(Void, ArgName, ArgService, ArgAllowIsolated, ArgDumpPriority)},
	{ListServices, libbinder.API26, returns(Strings, ArgDumpPriority)},
	{RegisterForNotifications, libbinder.API30, returns(Void, ArgName, ArgCallback)},
	{UnregisterForNotifications, libbinder.API30, returns(Void, ArgName, ArgCallback)},
	{IsDeclared, libbinder.API30, returns(Bool, ArgName)},
	{GetDeclaredInstances, libbinder.API31, returns(Strings, ArgInterface)},
	{UpdatableViaApex, libbinder.API31, returns(String, ArgName)},
	{GetUpdatableNames, libbinder.API34, returns(Strings, ArgApex)},
	{GetConnectionInfo, libbinder.API33, returns(ConnectionInfo, ArgName)},
	{RegisterClientCallback, libbinder.API30, returns(Void, ArgName, ArgService, ArgCallback)},
	{TryUnregisterService, libbinder.API30, returns(Void, ArgName, ArgService)},
	{GetServiceDebugInfo, libbinder.API31, returns(DebugInfos)},
	{CheckServiceAccess, libbinder.API36, returns(Bool, ArgCaller, ArgName, ArgPermission)},
}

// classicList gives one name at a time.
var classicList = returns(String, Arg{"index", Int}, ArgDumpPriority)

// CallbackArgs has the arguments of each callback's only method, by its interface.
var CallbackArgs = map[string][]Arg{
	ServiceCallbackDescriptor: {ArgName, ArgService},
	ClientCallbackDescriptor:  {ArgService, {"hasClients", Bool}},
}

// AIDLLevels lists the API levels whose manager is written in AIDL, up to the
// last that changed it.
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
			code++
			if d.method == m {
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
			code--
			if code == 0 {
				return d.method, true
			}
		}
	}
	return "", false
}

// Signature returns the method's form at an API level. Classic clients may leave
// out the numbers at the end.
func (m Method) Signature(api libbinder.API) Signature {
	if m == ListServices && IsClassic(api) {
		return classicList
	}
	if i := slices.IndexFunc(declarations, func(d declaration) bool { return d.method == m }); i >= 0 {
		return declarations[i].Signature
	}
	return Signature{}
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
