package tree

import (
	"slices"
	"strings"

	"github.com/binderfuse/binderfuse/internal/textfile"
)

// A Service is a program that an .rc file tells init about.
type Service struct {
	Name    string
	Command []string // in which ${NAME} stands for a property
	// Interfaces are as the managers ask for them: "aidl/NAME" or "PACKAGE@1.0::IFoo/INSTANCE".
	Interfaces []string
}

const maxRCSize = 1 << 20

// Services reads the .rc files. Like init, it skips what it cannot read.
func (t *Tree) Services() (services []Service) {
	var files []string
	for _, name := range partitionNames {
		if dir := t.partitions[name]; dir != "" {
			files = slices.Concat(files, glob(dir, "etc/init/hw/*.rc"), glob(dir, "etc/init/*.rc"))
		}
	}
	for _, apex := range t.apexNames() {
		files = append(files, glob(t.apexes[apex], "etc/*.rc")...)
	}
	for _, file := range files {
		if text, err := textfile.Read(file, maxRCSize); err == nil {
			services = parseRC(services, text.Content)
		}
	}
	return services
}

// parseRC adds a file's services to those known. A second of one name counts only if it says override.
func parseRC(services []Service, text string) []Service {
	var current *Service
	var overrides bool
	endSection := func() {
		if current == nil {
			return
		}
		switch known := slices.IndexFunc(services, func(s Service) bool { return s.Name == current.Name }); {
		case known < 0:
			services = append(services, *current)
		case overrides:
			services[known] = *current
		}
		current, overrides = nil, false
	}
	for _, words := range statements(text) {
		switch keyword := words[0]; {
		case keyword == "service" || keyword == "on" || keyword == "import":
			endSection()
			if keyword == "service" && len(words) >= 3 {
				current = &Service{Name: words[1], Command: words[2:]}
			}
		case current == nil:
		case keyword == "interface" && len(words) == 3:
			current.Interfaces = append(current.Interfaces, words[1]+"/"+words[2])
		case keyword == "override":
			overrides = true
		}
	}
	endSection()
	return services
}

// statements splits the text into lines of words, with init's quotes, escapes and comments.
func statements(text string) (lines [][]string) {
	var words []string
	var word strings.Builder
	var inWord, quoted, escaped, comment bool
	for _, r := range text + "\n" {
		switch {
		case comment && r != '\n':
		case escaped:
			escaped = false
			if r != '\n' {
				word.WriteRune(r)
				inWord = true
			}
		case r == '\\':
			escaped = true
		case r == '"':
			quoted, inWord = !quoted, true
		case r == '#' && !inWord:
			comment = true
		case quoted || !strings.ContainsRune(" \t\n", r):
			word.WriteRune(r)
			inWord = true
		default:
			if inWord {
				words = append(words, word.String())
			}
			word.Reset()
			inWord, comment = false, false
			if r == '\n' && len(words) > 0 {
				lines, words = append(lines, words), nil
			}
		}
	}
	return lines
}
