package manifest

import (
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/binderfuse/binderfuse/internal/textfile"
)

const (
	version     = 1
	maxFileSize = 256 << 10
	maxRestarts = 1000
)

// Read reads and checks manifests, which add up in order: a later one adds
// services, also to earlier processes, and changes the limits that it names. A
// folder stands for its .toml files. Each mistake is reported with file and line.
func Read(paths ...string) (*Manifest, error) {
	files, err := textfile.Expand(paths, ".toml")
	if err != nil {
		return nil, err
	}
	r := newReader()
	for _, file := range files {
		text, err := textfile.Read(file, maxFileSize)
		if err != nil {
			return nil, err
		}
		r.dir, err = textfile.Dir(file)
		if err != nil {
			return nil, err
		}
		if err := r.add(file, text); err != nil {
			return nil, err
		}
	}
	return &r.Manifest, nil
}

type reader struct {
	Manifest
	dir        string // of the file being read
	components map[string]bool
	processes  map[string]*Process
}

func newReader() *reader {
	return &reader{Manifest: Manifest{Limits: DefaultLimits}, components: map[string]bool{}, processes: map[string]*Process{}}
}

// add checks one manifest and takes it in. The name stands for the file in errors.
func (r *reader) add(name string, text textfile.Text) error {
	doc, root, err := parseDocument(name, text)
	if err != nil {
		return err
	}
	switch found, ok := get[int64](root, "version", "a number, without quotes"); {
	case !root.has("version"):
		root.failf("version", "the manifest must start with version = %d", version)
	case ok && found != version:
		// Its keys would only give more mistakes.
		root.failf("version", "the manifest has version %d, and this binderfuse reads only version %d", found, version)
		return doc.err()
	}
	root.allowOnly("version", "limits", "service")
	readLimits(root.table("limits"), &r.Limits)
	for _, t := range root.tables("service") {
		r.addService(t)
	}
	return doc.err()
}

func readLimits(t table, limits *Limits) {
	t.allowOnly("step_timeout", "restart_delay", "max_restarts", "stable_after", "idle_timeout")
	t.duration("step_timeout", &limits.StepTimeout)
	t.duration("restart_delay", &limits.RestartDelay)
	t.duration("stable_after", &limits.StableAfter)
	t.duration("idle_timeout", &limits.IdleTimeout)
	description := fmt.Sprintf("a number from 0 to %d, without quotes", maxRestarts)
	if n, ok := get[int64](t, "max_restarts", description); ok {
		limits.MaxRestarts = int(n)
		if n < 0 || n > maxRestarts {
			t.failf("max_restarts", "max_restarts must be %s", description)
		}
	}
}

func (r *reader) addService(t table) {
	t.allowOnly("component", "command", "process", "actions", "exported", "uids")
	s := &Service{Actions: t.strings("actions", `["com.example.PLAY"]`), UIDs: readUIDs(t)}
	if slices.Contains(s.Actions, "") {
		t.failf("actions", "an action cannot be empty")
	}
	s.Exported, _ = get[bool](t, "exported", "true or false, without quotes")
	if s.UIDs != nil && !s.Exported {
		t.failf("uids", "uids has no effect without exported = true")
	}
	if r.readComponent(t, s) {
		s.Process = r.readProcess(t, packageOf(s.Component))
		r.Services = append(r.Services, s)
	}
}

func (r *reader) readComponent(t table, s *Service) (ok bool) {
	if !t.has("component") {
		t.failf("component", `the service needs a name, such as component = "com.example/.Player"`)
	}
	s.Component, ok = get[string](t, "component", "a string")
	if !ok {
		return false
	}
	var err error
	s.canonical, err = Canonical(s.Component)
	if err != nil {
		t.failf("component", "%v", err)
		return false
	}
	if r.components[s.canonical] {
		t.failf("component", "%s is declared twice", s.Component)
	}
	r.components[s.canonical] = true
	return true
}

var processPattern = regexp.MustCompile(`^[\w.:-]+$`)

// readProcess returns the service's process. The first service in it gives the command.
func (r *reader) readProcess(t table, pkg string) *Process {
	name, named := get[string](t, "process", "a string")
	switch {
	case !named:
		name = pkg
	case len(name) > maxNameLength || !processPattern.MatchString(name):
		t.failf("process", "the process name %.80q may hold only A-Z a-z 0-9 _ - . and :", name)
		return nil
	case name[0] == ':':
		name = pkg + name
	}
	before := len(t.doc.mistakes)
	command := t.strings("command", `["./host", "--flag"]`)
	wellFormed := len(t.doc.mistakes) == before
	p := r.processes[name]
	switch {
	case p == nil:
		if wellFormed && (len(command) == 0 || command[0] == "") {
			t.failf("command", `the first service of the process %s needs a command, such as command = ["./host"]`, name)
		}
		p = &Process{Name: name, Command: command, Dir: r.dir}
		r.processes[name], r.Processes = p, append(r.Processes, p)
	case wellFormed && t.has("command") && p.Command != nil && !p.runs(command, r.dir):
		t.failf("command", `the process %s has another command already: to start a second one, add process = ":name"`, name)
	}
	return p
}

// runs reports whether a command in a manifest of that folder is the process's own.
func (p *Process) runs(command []string, dir string) bool {
	return slices.Equal(command, p.Command) && dir == p.Dir
}

func readUIDs(t table) (ranges []UIDRange) {
	const description = `a list such as [1000, "2000-2999", "owner"]`
	items, ok := get[[]any](t, "uids", description)
	if ok && len(items) == 0 {
		t.failf("uids", "uids is empty, so nobody could bind: leave it out to admit all")
	}
	for _, item := range items {
		text, _ := item.(string)
		if number, ok := item.(int64); ok {
			text = strconv.FormatInt(number, 10)
		}
		r, ok := parseUIDRange(text)
		if !ok {
			t.failf("uids", "uids must be %s, and cannot hold %.40q", description, fmt.Sprint(item))
		}
		ranges = append(ranges, r)
	}
	return ranges
}

func parseUIDRange(text string) (UIDRange, bool) {
	if text == "owner" {
		return UIDRange{Owner: true}, true
	}
	var bounds []int
	for bound := range strings.SplitSeq(text, "-") {
		uid, err := strconv.ParseUint(strings.TrimSpace(bound), 10, 32)
		if err != nil {
			return UIDRange{}, false
		}
		bounds = append(bounds, int(uid))
	}
	return UIDRange{First: bounds[0], Last: bounds[len(bounds)-1]}, len(bounds) <= 2 && slices.IsSorted(bounds)
}
