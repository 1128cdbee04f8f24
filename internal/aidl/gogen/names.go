package gogen

import (
	"cmp"
	"go/token"
	"regexp"
	"slices"
	"strconv"
	"strings"
)

// Users' code spells the names that these rules give, so the rules and the
// lists here must never change.

var initialisms = strings.Fields(`API CPU DNS FD GID HTTP HTTPS ID IP JSON PID RPC TCP TLS TTL UDP UI UID URI URL UUID XML`)

var (
	wordPattern    = regexp.MustCompile(`[A-Z]?[a-z]+|[A-Z0-9]`)
	endsInDigit    = regexp.MustCompile(`[0-9]$`)
	windowsDevices = regexp.MustCompile(`^(con|prn|aux|nul|com[0-9]|lpt[0-9])$`)
)

// camelCase turns MAX_USER_ID, max_user_id and maxUserId into MaxUserID. The
// result may start with a digit, or be empty.
func camelCase(name string) string {
	var result string
	for part := range strings.SplitSeq(name, "_") {
		if name == strings.ToUpper(name) {
			part = strings.ToLower(part)
		}
		if part != "" && part[0] <= '9' && endsInDigit.MatchString(result) {
			result += "_" // V1_10 is not V11_0
		}
		result += wordPattern.ReplaceAllStringFunc(upperFirst(part), func(word string) string {
			if upper := strings.ToUpper(word); slices.Contains(initialisms, upper) {
				return upper
			}
			return word
		})
	}
	return result
}

func upperFirst(name string) string {
	n := min(1, len(name))
	return strings.ToUpper(name[:n]) + name[n:]
}

// exported makes any name start with a capital.
func exported(name string) string {
	name = upperFirst(name)
	if !token.IsExported(name) {
		return "X" + name
	}
	return name
}

// memberName returns the name of a field or method.
func memberName(name string) string { return exported(camelCase(name)) }

// unexported turns URLList into urlList and IFoo into iFoo.
func unexported(name string) string {
	n := len(name) - len(strings.TrimLeft(name, "ABCDEFGHIJKLMNOPQRSTUVWXYZ"))
	if n > 1 && n < len(name) && name[n] >= 'a' {
		n--
	}
	return strings.ToLower(name[:n]) + name[n:]
}

// scope hands out names, each once. It counts how often each was asked for.
type scope map[string]int

func newScope(reserved ...string) scope {
	s := scope{}
	for _, name := range reserved {
		s[name] = 1
	}
	return s
}

func (s scope) has(name string) bool { return s[name] > 0 }

// claim returns the first of name, name_, name_2, name_3 and so on that is free.
func (s scope) claim(name string) string { return s.claimWith(name, "_", token.IsKeyword) }

// claimWith is claim with a suffix of choice, and a test for further names to avoid.
func (s scope) claimWith(name, suffix string, avoid func(string) bool) string {
	for {
		attempt, candidate := s[name], name
		s[name]++
		if attempt > 0 {
			candidate += suffix
		}
		if attempt > 1 {
			candidate += strconv.Itoa(attempt)
		}
		if (attempt == 0 || !s.has(candidate)) && !avoid(candidate) {
			s[candidate] = max(s[candidate], 1)
			return candidate
		}
	}
}

// predeclared holds the names of Go's that generated code relies on.
var predeclared = strings.Fields(`any append bool byte error false float32 float64 int int8 int32 int64 len make new nil string true uint16 uint32`)

// vetMethods holds the method names whose signature go vet insists on.
var vetMethods = strings.Fields(`GobDecode GobEncode MarshalJSON MarshalXML ReadByte ReadRune UnmarshalJSON UnmarshalXML UnreadByte UnreadRune WriteByte`)

// pathElement returns the directory for one part of an AIDL package's name,
// which is also the Go package's name. It steers clear of those that the go
// command treats specially.
func pathElement(part string) string {
	part = strings.ToLower(part)
	special := slices.Contains([]string{"internal", "vendor", "testdata", "main", "init", "documentation"}, part)
	switch {
	case part[0] == '_':
		return "x" + part
	case special || token.IsKeyword(part) || windowsDevices.MatchString(part):
		return part + "_"
	}
	return part
}

// fileStem returns the start of a file's name. It has no underscore, which
// could make a test of the file or tie it to one system.
func fileStem(typeName string) string {
	return cmp.Or(strings.NewReplacer("_", "", ".", "").Replace(strings.ToLower(typeName)), "x")
}
