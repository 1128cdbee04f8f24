// Package wire owns what can be read from a call without its AIDL: the
// interface token, the reserved codes, the methods of the managers, and the
// shape of a HIDL payload. It trusts none of the bytes.
package wire

import (
	"slices"
	"strings"

	"github.com/binderfuse/binderfuse/internal/activitywire"
	"github.com/binderfuse/binderfuse/internal/aidl"
	"github.com/binderfuse/binderfuse/internal/hidlwire"
	"github.com/binderfuse/binderfuse/internal/managerwire"
	"github.com/binderfuse/binderfuse/internal/parcelwire"
	"github.com/binderfuse/binderfuse/kernelmodel/uapi"
	"github.com/binderfuse/binderfuse/libbinder"
)

const (
	longestDescriptor = 255
	// TokenLimit is the most bytes that [ReadToken] looks at.
	TokenLimit = 16 + 2*(longestDescriptor+1)
)

// A Token is the start of a request, which names its interface.
type Token struct {
	Descriptor string
	Size       int
	Classic    bool // from Android 10 or earlier
	HIDL       bool
}

// ReadToken reads the token of any AIDL dialect, or of HIDL. It returns the
// zero Token if there is none.
func ReadToken(data []byte) Token {
	data = data[:min(len(data), TokenLimit)]
	if token := parcelwire.ReadToken(data); token.Descriptor != "" {
		return Token{Descriptor: token.Descriptor, Size: token.Size, Classic: token.Classic}
	}
	if name, size := hidlwire.ReadToken(data); looksLikeHIDL(name) {
		return Token{Descriptor: name, Size: size, HIDL: true}
	}
	return Token{}
}

// looksLikeHIDL tells a token, which may be any text, from a payload that has none.
func looksLikeHIDL(name string) bool {
	if strings.Contains(name, "::") {
		return !strings.ContainsFunc(name, func(r rune) bool { return r < '!' || r > '~' })
	}
	if !strings.Contains(name, "@") {
		return false
	}
	_, err := hidlwire.ParseName(name) // libgbinder's samples have names such as test@1.0.
	return err == nil
}

var reserved = map[libbinder.Code]string{
	libbinder.CodePing:         "PING",
	libbinder.CodeInterface:    "INTERFACE",
	libbinder.CodeDump:         "DUMP",
	libbinder.CodeShellCommand: "SHELL_COMMAND",
	libbinder.CodeSysProps:     "SYSPROPS",
	libbinder.CodeExtension:    "EXTENSION",
	libbinder.CodeDebugPID:     "DEBUG_PID",
	libbinder.LastCall:         "getInterfaceVersion",
	libbinder.LastCall - 1:     "getInterfaceHash",
}

// callbacks are the interfaces through which the manager calls back, with code 1.
var callbacks = map[string]string{
	managerwire.ServiceCallbackDescriptor: "onRegistration",
	managerwire.ClientCallbackDescriptor:  "onClients",
}

// SetOf returns the set, which may be nil, unless it lacks an interface whose
// AIDL is part of the program.
func SetOf(set *aidl.Set, descriptor string) *aidl.Set {
	if strings.HasPrefix(descriptor, activitywire.Package) && (set == nil || set.Interface(descriptor) == nil) {
		return activitywire.AIDL()
	}
	return set
}

// MethodName names a call to anything but AIDL's service manager, or returns "". The set may be nil.
func MethodName(set *aidl.Set, descriptor string, code uapi.Code) string {
	set = SetOf(set, descriptor)
	if set != nil && set.Interface(descriptor) != nil {
		if method := set.Interface(descriptor).MethodByCode(uint32(code)); method != nil {
			return method.Name
		}
	}
	if method := hidlwire.Lookup(descriptor, libbinder.Code(code)); method != nil {
		return method.Name
	}
	if libbinder.Code(code) == libbinder.FirstCall {
		return callbacks[descriptor]
	}
	return reserved[libbinder.Code(code)]
}

// IsBuiltIn reports whether calls can get this method name without any AIDL.
func IsBuiltIn(method string) bool {
	for _, name := range reserved {
		if name == method {
			return true
		}
	}
	for _, name := range callbacks {
		if name == method {
			return true
		}
	}
	_, ofManager := managerwire.Method(method).Code(libbinder.DefaultAPI)
	declares := func(decl *aidl.Decl) bool { return decl.Kind == aidl.Interface && decl.MethodByName(method) != nil }
	return ofManager || hidlwire.IsMethodName(method) || slices.ContainsFunc(activitywire.AIDL().Decls(), declares)
}

// ReadString reads a payload that is one string, such as the reply to INTERFACE.
func ReadString(data []byte) (string, bool) {
	r := parcelwire.NewReader(data)
	text, present := r.String16()
	return text, present && r.Done()
}

// IsInterface reports whether name is the descriptor, with or without its package.
func IsInterface(descriptor, name string) bool {
	rest, found := strings.CutSuffix(descriptor, name)
	return found && (rest == "" || strings.HasSuffix(rest, ".") || strings.HasSuffix(rest, "::"))
}

// IsService reports whether a name that a user gave means a service. A component
// may be in either form, and a HIDL service may lack its package or be of an earlier minor version.
func IsService(service, name string) bool {
	return activitywire.LongForm(service) == activitywire.LongForm(name) || isHIDLService(service, name)
}
