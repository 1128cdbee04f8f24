// Package wire owns what can be read from a call without its AIDL: the
// interface token, the reserved codes, and the service manager's methods.
// It trusts none of the bytes.
package wire

import (
	"bytes"
	"encoding/binary"
	"slices"
	"strings"
	"unicode/utf16"

	"github.com/binderfuse/binderfuse/internal/aidl"
	"github.com/binderfuse/binderfuse/internal/managerwire"
	"github.com/binderfuse/binderfuse/kernelmodel/uapi"
	"github.com/binderfuse/binderfuse/libbinder"
)

const (
	longestDescriptor = 255
	// TokenLimit is the most bytes that [ReadToken] looks at.
	TokenLimit = 16 + 2*(longestDescriptor+1)
)

var le = binary.LittleEndian

// A Token is the start of a request, which names its interface.
type Token struct {
	Descriptor string
	Size       int
	Classic    bool // from Android 10 or earlier
}

// ReadToken reads the token of any AIDL dialect, or of HIDL. It returns the
// zero Token if there is none.
func ReadToken(data []byte) Token {
	for words := 3; words > 0; words-- {
		if words == 3 && (len(data) < 12 || !allBetween(data[8:12], 'A', 'Z')) {
			continue
		}
		r := reader{data: data, offset: 4 * words}
		if descriptor := r.ascii(); descriptor != "" {
			return Token{Descriptor: descriptor, Size: r.offset, Classic: words < 3}
		}
	}
	name, _, ended := bytes.Cut(data[:min(len(data), longestDescriptor+1)], []byte{0})
	if ended && bytes.Contains(name, []byte("::")) && allBetween(name, '!', '~') {
		return Token{Descriptor: string(name), Size: min(len(data), padded(len(name)+1))}
	}
	return Token{}
}

func allBetween(text []byte, low, high byte) bool {
	return !slices.ContainsFunc(text, func(c byte) bool { return c < low || c > high })
}

func padded(n int) int { return (n + 3) &^ 3 }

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

// MethodName names a call to anything but the manager, or returns "". The set may be nil.
func MethodName(set *aidl.Set, descriptor string, code uapi.Code) string {
	if set != nil && set.Interface(descriptor) != nil {
		if method := set.Interface(descriptor).MethodByCode(uint32(code)); method != nil {
			return method.Name
		}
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
	return ofManager
}

// ReadString reads a payload that is one string, such as the reply to INTERFACE.
func ReadString(data []byte) (string, bool) {
	r := reader{data: data}
	text, present := r.string()
	return text, present && r.done()
}

// reader reads zeros once it has failed.
type reader struct {
	data   []byte
	offset int
	failed bool
}

func (r *reader) done() bool { return !r.failed && r.offset == len(r.data) }

func (r *reader) bytes(n int) []byte {
	if r.failed = r.failed || n < 0 || padded(n) > len(r.data)-r.offset; r.failed {
		return nil
	}
	start := r.offset
	r.offset += padded(n)
	return r.data[start : start+n]
}

func (r *reader) int32() int {
	if word := r.bytes(4); word != nil {
		return int(int32(le.Uint32(word)))
	}
	return 0
}

// units returns a string's UTF-16 without its terminator, or nil for null.
func (r *reader) units() []byte {
	count := r.int32()
	if count == -1 {
		return nil
	}
	units := r.bytes(2*count + 2)
	if r.failed = r.failed || le.Uint16(units[2*count:]) != 0; r.failed {
		return nil
	}
	return units[:2*count]
}

func (r *reader) string() (text string, present bool) {
	data := r.units()
	units := make([]uint16, len(data)/2)
	for i := range units {
		units[i] = le.Uint16(data[2*i:])
	}
	return string(utf16.Decode(units)), data != nil
}

// ascii returns "" for a string that could not be a descriptor.
func (r *reader) ascii() string {
	var text [longestDescriptor]byte
	data := r.units()
	if len(data)/2 > len(text) {
		return ""
	}
	for i := range len(data) / 2 {
		unit := le.Uint16(data[2*i:])
		if unit < ' ' || unit > '~' {
			return ""
		}
		text[i] = byte(unit)
	}
	return string(text[:len(data)/2])
}

// IsInterface reports whether name is the descriptor, with or without its package.
func IsInterface(descriptor, name string) bool {
	rest, found := strings.CutSuffix(descriptor, name)
	return found && (rest == "" || strings.HasSuffix(rest, ".") || strings.HasSuffix(rest, "::"))
}
