package hidlwire

import (
	"encoding/hex"
	"reflect"

	"github.com/binderfuse/binderfuse/libbinder"
)

// The interfaces that every system has.
const (
	Base                = "android.hidl.base@1.0::IBase"
	Manager10           = "android.hidl.manager@1.0::IServiceManager"
	Manager11           = "android.hidl.manager@1.1::IServiceManager"
	Manager12           = "android.hidl.manager@1.2::IServiceManager"
	ServiceNotification = "android.hidl.manager@1.0::IServiceNotification"
	ClientCallback      = "android.hidl.manager@1.2::IClientCallback"
	TokenManager        = "android.hidl.token@1.0::ITokenManager"
)

// Method is a method with arguments In and results Out. It converts to
// hwbinder.Method, which can call and serve it.
type Method[In, Out any] struct {
	Interface string // the one that declares it
	Code      libbinder.Code
	Oneway    bool
}

// None stands for no arguments, or no results.
type None = struct{}

// The methods of IBase, which every object has.
var (
	Ping                  = declare[None, None](Base, 0x0f504e47, "ping")
	InterfaceChain        = declare[None, []string](Base, 0x0f43484e, "interfaceChain")
	InterfaceDescriptor   = declare[None, string](Base, 0x0f445343, "interfaceDescriptor")
	GetHashChain          = declare[None, []Hash](Base, 0x0f485348, "getHashChain")
	GetDebugInfo          = declare[None, DebugInfoResult](Base, 0x0f524546, "getDebugInfo")
	Debug                 = declare[DebugArgs, None](Base, 0x0f444247, "debug")
	NotifySyspropsChanged = declareOneway[None](Base, 0x0f535953, "notifySyspropsChanged")
	SetHALInstrumentation = declareOneway[None](Base, 0x0f494e54, "setHALInstrumentation")
)

// These two of IBase are done with the driver's death notices, and never sent.
const (
	CodeLinkToDeath   libbinder.Code = 0x0f4c5444
	CodeUnlinkToDeath libbinder.Code = 0x0f555444
)

// The methods of the manager and of its callbacks.
var (
	Get                        = declare[Instance, libbinder.Binder](Manager10, 1, "get")
	Add                        = declare[AddArgs, bool](Manager10, 2, "add")
	GetTransport               = declare[Instance, Transport](Manager10, 3, "getTransport")
	List                       = declare[None, []string](Manager10, 4, "list")
	ListByInterface            = declare[InterfaceArgs, []string](Manager10, 5, "listByInterface")
	RegisterForNotifications   = declare[ListenerArgs, bool](Manager10, 6, "registerForNotifications")
	DebugDump                  = declare[None, []InstanceDebugInfo](Manager10, 7, "debugDump")
	RegisterPassthroughClient  = declare[Instance, None](Manager10, 8, "registerPassthroughClient")
	UnregisterForNotifications = declare[ListenerArgs, bool](Manager11, 9, "unregisterForNotifications")
	RegisterClientCallback     = declare[TrackArgs, bool](Manager12, 10, "registerClientCallback")
	UnregisterClientCallback   = declare[UntrackArgs, bool](Manager12, 11, "unregisterClientCallback")
	AddWithChain               = declare[AddWithChainArgs, bool](Manager12, 12, "addWithChain")
	ListManifestByInterface    = declare[InterfaceArgs, []string](Manager12, 13, "listManifestByInterface")
	TryUnregister              = declare[UnregisterArgs, bool](Manager12, 14, "tryUnregister")

	OnRegistration = declareOneway[Registration](ServiceNotification, 1, "onRegistration")
	OnClients      = declareOneway[Clients](ClientCallback, 1, "onClients")
)

// The methods of the token manager.
var (
	CreateToken     = declare[StoreArgs, []byte](TokenManager, 1, "createToken")
	UnregisterToken = declare[TokenArgs, bool](TokenManager, 2, "unregister")
	GetByToken      = declare[TokenArgs, libbinder.Binder](TokenManager, 3, "get")
)

// The arguments and results of those methods. The tags are Android's names.
type (
	// Instance names a service.
	Instance struct {
		FQName string `json:"fqName"`
		Name   string `json:"name"`
	}
	// InterfaceArgs names all services of an interface.
	InterfaceArgs struct {
		FQName string `json:"fqName"`
	}
	// AddArgs leaves it to the manager to ask the service for its interfaces.
	AddArgs struct {
		Name    string           `json:"name"`
		Service libbinder.Binder `json:"service"`
	}
	// AddWithChainArgs gives the interfaces, most derived first.
	AddWithChainArgs struct {
		Name    string           `json:"name"`
		Service libbinder.Binder `json:"service"`
		Chain   []string         `json:"chain"`
	}
	// ListenerArgs has an empty Name for every instance of the interface.
	ListenerArgs struct {
		FQName   string           `json:"fqName"`
		Name     string           `json:"name"`
		Callback libbinder.Binder `json:"callback"`
	}
	// TrackArgs asks to hear when a service gains and loses its clients.
	TrackArgs struct {
		FQName   string           `json:"fqName"`
		Name     string           `json:"name"`
		Server   libbinder.Binder `json:"server"`
		Callback libbinder.Binder `json:"callback"`
	}
	// UntrackArgs has a nil Server for every service.
	UntrackArgs struct {
		Server   libbinder.Binder `json:"server"`
		Callback libbinder.Binder `json:"callback"`
	}
	// UnregisterArgs names a service that its own process wants removed.
	UnregisterArgs struct {
		FQName  string           `json:"fqName"`
		Name    string           `json:"name"`
		Service libbinder.Binder `json:"service"`
	}
	// Registration announces a service to a listener.
	Registration struct {
		FQName      string `json:"fqName"`
		Name        string `json:"name"`
		Preexisting bool   `json:"preexisting"`
	}
	// Clients tells a lazy service whether it is in use.
	Clients struct {
		Service    libbinder.Binder `json:"service"`
		HasClients bool             `json:"hasClients"`
	}
	// InstanceDebugInfo is an entry of debugDump.
	InstanceDebugInfo struct {
		FQName     string  `json:"interfaceName"`
		Name       string  `json:"instanceName"`
		PID        int32   `json:"pid"`        // -1 if there is no service
		ClientPIDs []int32 `json:"clientPids"` // of those that loaded it as a library
		Arch       Arch    `json:"arch"`
	}
	// StoreArgs holds the binder for which a token is wanted.
	StoreArgs struct {
		Store libbinder.Binder `json:"store"`
	}
	// TokenArgs holds what createToken returned.
	TokenArgs struct {
		Token []byte `json:"token"`
	}
	// DebugArgs says where a service is to write about itself.
	DebugArgs struct {
		Out     *Handle  `json:"fd"`
		Options []string `json:"options"`
	}
	// DebugInfoResult is one result that is a struct.
	DebugInfoResult struct {
		Info DebugInfo `json:"return"`
	}
	// DebugInfo is what an object says of its process.
	DebugInfo struct {
		PID     int32  `json:"pid"` // -1 if it does not say
		Pointer uint64 `json:"ptr"`
		Arch    Arch   `json:"arch"`
	}
)

// String returns the name as Android's tools print it.
func (i Instance) String() string { return i.FQName + "/" + i.Name }

// Transport says how a manifest has clients reach a service.
type Transport uint8

// The transports.
const (
	Undeclared Transport = iota
	Hwbinder
	Passthrough
)

// Arch is the width of a process's pointers.
type Arch int32

// The widths.
const (
	ArchUnknown Arch = iota
	Arch64
	Arch32
)

// Hash is the SHA-256 of an interface's source, or zeros for one not yet released.
type Hash [32]byte

// MarshalText implements [encoding.TextMarshaler].
func (h Hash) MarshalText() ([]byte, error) { return hex.AppendEncode(nil, h[:]), nil }

// HashOf returns the hash of one of the interfaces above, or else zeros.
func HashOf(descriptor string) (h Hash) {
	_, _ = hex.Decode(h[:], []byte(hashes[descriptor]))
	return h
}

var hashes = map[string]string{
	Base:         "ec7fd79ed02dfa85bc499426adae3ebe23ef0524f3cd6957139324b83b18ca4c",
	Manager10:    "85394f8a0d15e7fb2ee45c52d1fb8b8fd3c13c333e63c78c4aa1ff86840cf6dc",
	Manager11:    "0b94dc876f749ed24a98f61c41d46ad75a27511163f1968a084213a33c684ef6",
	Manager12:    "6f3a8a3fd4bfbd02e4e61c732d2df616ff69434a1ed83cda337303adc6d714df",
	TokenManager: "7c9fe352af04af659bd51ab6f5495115575bc063ddf684fc6d0dec1f4a4b4b7c",
}

func declare[In, Out any](descriptor string, code libbinder.Code, name string) Method[In, Out] {
	signatures[methodKey{descriptor, code}] = &Signature{
		Interface: descriptor, Name: name, in: reflect.TypeFor[In](), out: reflect.TypeFor[Out](),
	}
	return Method[In, Out]{Interface: descriptor, Code: code}
}

func declareOneway[In any](descriptor string, code libbinder.Code, name string) Method[In, None] {
	m := declare[In, None](descriptor, code, name)
	m.Oneway, Lookup(descriptor, code).Oneway = true, true
	return m
}
