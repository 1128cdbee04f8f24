package property

import (
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"regexp"
	"slices"
	"strings"
	"unicode"

	"github.com/binderfuse/binderfuse/internal/textfile"
)

// Values are the properties with which an area starts.
type Values map[string]string

// Assign takes "NAME=VALUE".
func (v Values) Assign(assignment string) error {
	name, value, found := strings.Cut(assignment, "=")
	if !found {
		return errors.New("want NAME=VALUE")
	}
	return v.set(name, value)
}

func (v Values) set(name, value string) error {
	if strings.HasPrefix(name, "ctl.") {
		return errors.New("a name under ctl. is a request to init, and holds no value")
	}
	if err := Check(name, value); err != nil {
		return fmt.Errorf("%.100q: %w", name, err)
	}
	v[name] = value
	return nil
}

// ReadFile adds the properties of a build.prop, or of getprop's saved output.
// It skips a bad line, and returns an error for each, with file and line.
// The second error means that nothing could be read.
func (v Values) ReadFile(path string) (mistakes []error, err error) {
	text, err := textfile.Read(path, AreaSize)
	if err != nil {
		return nil, err
	}
	lines := strings.Split(text.Content, "\n")
	for i := 0; i < len(lines); {
		count := entryLength(lines[i:])
		entry := strings.TrimSpace(strings.Join(lines[i:i+count], "\n"))
		if err := v.parseEntry(entry, text.Guessed); err != nil {
			mistakes = append(mistakes, fmt.Errorf("%s:%d: %w", path, i+1, err))
		}
		i += count
	}
	return mistakes, nil
}

var getpropEntry = regexp.MustCompile(`(?s)^\[(.*?)\]: \[(.*)\]$`)

// entryLength returns how many lines the first entry has. Only getprop's can have several.
func entryLength(lines []string) int {
	if !strings.HasPrefix(lines[0], "[") {
		return 1
	}
	for i, line := range lines {
		if i > 0 && strings.HasPrefix(line, "[") {
			break
		}
		if strings.HasSuffix(strings.TrimSpace(line), "]") {
			return i + 1
		}
	}
	return 1
}

func (v Values) parseEntry(line string, encodingGuessed bool) error {
	switch {
	case line == "" || line[0] == '#':
		return nil
	case encodingGuessed && strings.ContainsFunc(line, func(r rune) bool { return r > unicode.MaxASCII }):
		return errors.New("the file is not UTF-8, so this value could be misread; save it as UTF-8")
	case strings.HasPrefix(line, "import ") && !strings.Contains(line, "="):
		return errors.New("import is not followed; remove the line, and name that file too")
	}
	if match := getpropEntry.FindStringSubmatch(line); match != nil {
		return v.set(match[1], match[2])
	}
	name, value, found := strings.Cut(line, "=")
	if !found {
		return errors.New("want NAME=VALUE")
	}
	name, onlyIfUnset := strings.CutSuffix(name, "?")
	name = strings.TrimSpace(name)
	if _, isSet := v[name]; isSet && onlyIfUnset {
		return nil
	}
	return v.set(name, strings.TrimSpace(value))
}

// Fill sets them all in a new area.
func (v Values) Fill(area *Area) error {
	// In sorted order, the area's search trees would be lists.
	names := slices.Sorted(maps.Keys(v))
	rand.New(rand.NewPCG(0, 0)).Shuffle(len(names), func(i, j int) { names[i], names[j] = names[j], names[i] })
	for _, name := range names {
		if err := area.Set(name, v[name]); err != nil {
			return fmt.Errorf("setting %d properties: %w", len(v), err)
		}
	}
	return nil
}
