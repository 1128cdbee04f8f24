package mock

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"go.uber.org/zap"

	"github.com/binderfuse/binderfuse/internal/aidl"
	"github.com/binderfuse/binderfuse/internal/textfile"
	"github.com/binderfuse/binderfuse/libbinder"
)

const (
	// formatVersion is the newest version of the file format.
	formatVersion = 1
	// maxMistakes is how many are reported at once.
	maxMistakes = 20
)

// Load reads and checks mocks. Each source is a file, a folder, or NAME=INTERFACE
// for a service with no rules. The set may be nil. The error has a line for each
// mistake, which starts with its file and line.
func Load(set *aidl.Set, log *zap.Logger, sources ...string) (*Mocks, error) {
	l := loader{Mocks: newMocks(set, log)}
	for _, source := range sources {
		l.report(l.declareSource(source))
	}
	// A rule may name any object, so all must be known by now. Without that,
	// one mistake would be reported again wherever the object is named.
	if len(l.mistakes) == 0 {
		l.readRules()
	}
	if len(l.mistakes) > 0 {
		return nil, errors.Join(l.mistakes...)
	}
	return l.Mocks, nil
}

type loader struct {
	*Mocks
	unread   []unreadRules
	mistakes []error
}

type unreadRules struct {
	object *object
	rules  []*node
}

func (l *loader) report(err error) {
	// Through an alias, one mistake can be met many times.
	if err != nil && len(l.mistakes) < maxMistakes && !slices.Contains(l.mistakes, err) {
		l.mistakes = append(l.mistakes, err)
	}
}

// IsFile reports whether a source is a file, as opposed to NAME=INTERFACE.
func IsFile(source string) bool {
	_, iface, hasEquals := strings.Cut(source, "=")
	_, err := os.Stat(source)
	return err == nil || !hasEquals || strings.Contains(iface, "/")
}

func (l *loader) declareSource(source string) error {
	if IsFile(source) {
		return l.declareFiles(source)
	}
	name, iface, _ := strings.Cut(source, "=")
	at := place{source: source}
	service := &node{place: at, kind: mapping}
	service.add(key{at, "name"}, &node{place: at, scalar: name})
	service.add(key{at, "interface"}, &node{place: at, scalar: iface})
	return l.declare(service, true, "")
}

// declareFiles reads a file, or the mock files in a folder.
func (l *loader) declareFiles(path string) error {
	paths, err := textfile.Expand([]string{path}, "")
	if err != nil {
		return err
	}
	paths = slices.DeleteFunc(paths, func(each string) bool {
		return each != path && !slices.Contains([]string{".yaml", ".yml", ".json"}, strings.ToLower(filepath.Ext(each)))
	})
	if len(paths) == 0 {
		return fmt.Errorf("%s has no .yaml, .yml or .json file", path)
	}
	for _, each := range paths {
		l.report(l.declareFile(each))
	}
	return nil
}

func (l *loader) declareFile(path string) error {
	root, err := parseFile(path)
	if err != nil {
		return err
	}
	if err := checkVersion(root); err != nil {
		return err
	}
	f := fieldsOf(root, "a mock file", "version", "services", "objects")
	f.require("version", "services")
	services, objects := f.list("services"), f.list("objects")
	dir, err := textfile.Dir(path)
	f.fail(err)
	if f.err != nil {
		return f.err
	}
	for _, n := range services {
		l.report(l.declare(n, true, dir))
	}
	for _, n := range objects {
		l.report(l.declare(n, false, dir))
	}
	return nil
}

// checkVersion comes before any other check, since a newer file may have keys
// that only look like mistakes.
func checkVersion(root *node) error {
	f := fields{node: root}
	if version := f.integer("version", 1, math.MaxInt32); version > formatVersion {
		f.failf("version", "the file has version %d, and this binderfuse reads up to %d", version, formatVersion)
	}
	return f.err
}

var stabilities = map[string]libbinder.Stability{
	"vintf": libbinder.StabilityVINTF, "system": libbinder.StabilitySystem, "vendor": libbinder.StabilityVendor,
}

// declare makes a service or an object, and leaves its rules for later.
func (l *loader) declare(n *node, isService bool, dir string) error {
	f := fieldsOf(n, "a service or object", "name", "interface", "version", "hash", "stability", "rules")
	f.require("name", "interface")
	name, rules := f.text("name"), f.list("rules")
	if name == "" || strings.ContainsFunc(name, func(r rune) bool { return r <= ' ' || r > '~' }) {
		f.failf("name", "the name %.130q is not one word of ASCII", name)
	}
	if first := l.byName[name]; first != nil {
		f.failf("name", "the name %s is taken, at %s", name, first.place)
	}
	id := l.readIdentity(f)
	if f.err != nil {
		return f.err
	}
	o := l.newObject(name, id)
	o.place, o.isService, o.dir = n.place, isService, dir
	l.objects, l.byName[name] = append(l.objects, o), o
	l.unread = append(l.unread, unreadRules{o, rules})
	return nil
}

func (l *loader) readIdentity(f *fields) identity {
	id := identity{descriptor: f.text("interface")}
	iface, err := FindInterface(l.set, id.descriptor)
	switch {
	case err == nil:
		id = identityOf(iface)
	case needsAIDL(f):
		f.failf("interface", "%v", err)
	}
	id.version = cmp.Or(int32(f.integer("version", 1, math.MaxInt32)), id.version)
	id.hash = cmp.Or(f.text("hash"), id.hash)
	if f.has("stability") {
		id.stability = stabilities[f.text("stability")]
		if id.stability == 0 {
			f.want("stability", "vintf, system or vendor")
		}
	}
	return id
}

// needsAIDL is false only if there is a list of rules, and none names a method.
func needsAIDL(f *fields) bool {
	return !f.has("rules") || slices.ContainsFunc(f.list("rules"), func(rule *node) bool { return rule.get("method") != nil })
}

// FindInterface finds an interface by its descriptor or its name, which needs no
// package if no other interface has it.
func FindInterface(set *aidl.Set, name string) (*aidl.Decl, error) {
	if iface := set.Interface(name); iface != nil {
		return iface, nil
	}
	var found *aidl.Decl
	var similar []string
	shortName := name[strings.LastIndexByte(name, '.')+1:]
	for _, d := range set.Decls() {
		switch {
		case d.Kind != aidl.Interface:
		case d.FullName() == name:
			return d, nil
		case strings.EqualFold(d.Name, shortName):
			found, similar = d, append(similar, d.FullName())
		}
	}
	switch {
	case len(similar) == 1 && found.Name == name:
		return found, nil
	case len(similar) > 0:
		return nil, fmt.Errorf("no interface has the full name %.200q; did you mean %s?", name, strings.Join(similar, " or "))
	}
	return nil, fmt.Errorf("the AIDL has no interface %.200q; name its directory with -I", name)
}

func (l *loader) readRules() {
	for _, unread := range l.unread {
		unlimited := unlimitedRules{}
		for _, n := range unread.rules {
			r, err := unread.object.readRule(n)
			if err != nil {
				l.report(err)
				continue
			}
			if earlier := unlimited.add(r); earlier != nil {
				unread.object.warnOnce(fmt.Sprintf("the rule at %s can never answer, since the one on line %d takes all of its calls", r.place, earlier.place.line))
			}
			unread.object.rules = append(unread.object.rules, r)
		}
	}
}
