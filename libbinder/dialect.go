package libbinder

import (
	"cmp"
	"encoding/binary"
	"fmt"
	"os"
	"strconv"
	"sync"
)

// The environment variables that give a connection its defaults.
const (
	EnvDevice = "BINDER_DEVICE"
	EnvAPI    = "BINDER_API"
	EnvHeader = "BINDER_HEADER"
)

// API names the wire formats of one Android release. Values compare in order
// of release. The zero value stands for $BINDER_API, or else [DefaultAPI].
//
// The constants are not Android's numbers. In a [Dialect], such a number stands
// for its constant: API(33) is [API33].
type API uint16

// The API levels. Android 15 changed its service manager twice.
const (
	API26  API = 260 // Android 8.0
	API27  API = 270 // Android 8.1
	API28  API = 280 // Android 9
	API29  API = 290 // Android 10
	API30  API = 300 // Android 11
	API31  API = 310 // Android 12
	API32  API = 320 // Android 12L
	API33  API = 330 // Android 13
	API34  API = 340 // Android 14
	API35a API = 348 // Android 15 as first released
	API35b API = 349 // Android 15 QPR1
	API35  API = 350 // Android 15 QPR2
	API36  API = 360 // Android 16
	API37  API = 370 // Android 17

	newestAPI = API37

	DefaultAPI = API36
)

// ParseAPI reads an API level as [API.String] writes it, such as "34" or "35a".
func ParseAPI(s string) (API, error) {
	switch s {
	case "35a":
		return API35a, nil
	case "35b":
		return API35b, nil
	}
	if level, err := strconv.Atoi(s); err == nil && level >= int(API26/10) && level <= int(newestAPI/10) {
		return API(level * 10), nil
	}
	return 0, fmt.Errorf("unknown API level %q: use 26 to %v, 35a or 35b", s, newestAPI)
}

// constant returns the constant for which one of Android's numbers stands, or else a.
func (a API) constant() API {
	if a >= API26/10 && a <= newestAPI/10 {
		return a * 10
	}
	return a
}

func (a API) valid() bool {
	return a == API35a || a == API35b || a%10 == 0 && a >= API26 && a <= newestAPI
}

// String returns the level as users write it.
func (a API) String() string {
	switch a {
	case API35a:
		return "35a"
	case API35b:
		return "35b"
	}
	return strconv.Itoa(int(a.constant() / 10))
}

// MarshalText implements [encoding.TextMarshaler].
func (a API) MarshalText() ([]byte, error) { return []byte(a.String()), nil }

// UnmarshalText implements [encoding.TextUnmarshaler].
func (a *API) UnmarshalText(text []byte) (err error) {
	*a, err = ParseAPI(string(text))
	return err
}

// Header is the word in an interface token that says, from API 30, which build
// of Android's library wrote it. The zero value stands for $BINDER_HEADER, or
// else [HeaderSystem].
type Header uint32

// The headers.
const (
	HeaderSystem   Header = 0x53595354 // SYST
	HeaderVendor   Header = 0x564e4452 // VNDR
	HeaderRecovery Header = 0x5245434f // RECO
	HeaderUnknown  Header = 0x554e4b4e // UNKN: a build for something other than Android
)

// ParseHeader reads a header's four letters, such as "VNDR".
func ParseHeader(s string) (Header, error) {
	if len(s) == 4 {
		if h := Header(binary.BigEndian.Uint32([]byte(s))); h.valid() {
			return h, nil
		}
	}
	return 0, fmt.Errorf("unknown token header %q: use SYST, VNDR, RECO or UNKN", s)
}

// String returns the header's four letters.
func (h Header) String() string {
	if !h.valid() {
		return fmt.Sprintf("Header(%#x)", uint32(h))
	}
	return string(binary.BigEndian.AppendUint32(nil, uint32(h)))
}

func (h Header) valid() bool {
	return h == HeaderSystem || h == HeaderVendor || h == HeaderRecovery || h == HeaderUnknown
}

// stability returns the level of code built with this header.
func (h Header) stability() Stability {
	if h == HeaderVendor {
		return StabilityVendor
	}
	return StabilitySystem
}

// Dialect says how a parcel encodes tokens, binders and exceptions.
type Dialect struct {
	API    API
	Header Header
}

// orDefault fills in the zero fields. [Open] reports a bad environment; here
// it is passed over.
func (d Dialect) orDefault() Dialect {
	d.API = d.API.constant()
	if d.API != 0 && d.Header != 0 {
		return d
	}
	fallback := processDialect()
	return Dialect{cmp.Or(d.API, fallback.API), cmp.Or(d.Header, fallback.Header)}
}

var processDialect = sync.OnceValue(func() Dialect {
	if d, err := (Dialect{}).orEnvironment(); err == nil {
		return d
	}
	return Dialect{DefaultAPI, HeaderSystem}
})

func (d Dialect) orEnvironment() (_ Dialect, err error) {
	d.API = d.API.constant()
	if d.API != 0 && !d.API.valid() {
		return d, fmt.Errorf("unknown API level %d: use a constant such as API33", uint16(d.API))
	}
	if s := os.Getenv(EnvAPI); d.API == 0 && s != "" {
		d.API, err = ParseAPI(s)
		if err != nil {
			return d, fmt.Errorf("%s: %w", EnvAPI, err)
		}
	}
	if s := os.Getenv(EnvHeader); d.Header == 0 && s != "" {
		d.Header, err = ParseHeader(s)
		if err != nil {
			return d, fmt.Errorf("%s: %w", EnvHeader, err)
		}
	}
	return Dialect{cmp.Or(d.API, DefaultAPI), cmp.Or(d.Header, HeaderSystem)}, nil
}

// Stability says which side of Android's system and vendor divide may call an
// object. The zero value is an unmarked object, which takes its sender's side.
type Stability uint8

// The stability levels.
const (
	StabilityVendor Stability = 0x03
	StabilitySystem Stability = 0x0c
	StabilityVINTF  Stability = 0x3f // both sides
)

// String returns the level in Android's words.
func (s Stability) String() string {
	switch s {
	case 0:
		return "undeclared stability"
	case StabilityVendor:
		return "vendor stability"
	case StabilitySystem:
		return "system stability"
	case StabilityVINTF:
		return "vintf stability"
	}
	return fmt.Sprintf("Stability(%#x)", uint8(s))
}

func (a API) hasStability() bool { return a >= API30 }

// versionsStability reports whether the stability word has Android 12's form:
// a format version in the low byte and the level in the high one.
func (a API) versionsStability() bool { return a == API31 || a == API32 }

func (a API) stabilityWord(s Stability) uint32 {
	if a.versionsStability() {
		return uint32(s)<<24 | 1
	}
	return uint32(s)
}
