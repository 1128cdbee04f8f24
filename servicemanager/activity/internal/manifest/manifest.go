// Package manifest owns the file that declares services: its format, which
// service an intent means, and who may bind to it.
package manifest

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"time"
)

// Manifest is a checked manifest.
type Manifest struct {
	Limits    Limits
	Processes []*Process
	Services  []*Service
}

// Limits say how patient the manager is with hosts.
type Limits struct {
	StepTimeout  time.Duration // to attach, to run a callback, and to exit
	RestartDelay time.Duration // before the first restart of a series
	MaxRestarts  int           // in one series
	StableAfter  time.Duration // a life this long ends a series
	IdleTimeout  time.Duration // how long a host without services is kept
}

// DefaultLimits apply where a manifest is silent.
var DefaultLimits = Limits{
	StepTimeout:  20 * time.Second,
	RestartDelay: 500 * time.Millisecond,
	MaxRestarts:  4,
	StableAfter:  time.Minute,
	IdleTimeout:  10 * time.Second,
}

// Process is a program that hosts services.
type Process struct {
	Name    string
	Command []string
	Dir     string // absolute: where it starts, and where a relative command is
}

// Service is one declared component.
type Service struct {
	Component string // as the manifest spells it
	Process   *Process
	Actions   []string
	Exported  bool
	// UIDs are those that may bind to an exported service. Nil stands for all.
	UIDs []UIDRange

	canonical string
}

// UIDRange is the uids from First to Last, or else the manager's own.
type UIDRange struct {
	First, Last int
	Owner       bool
}

// ErrNotFound reports an intent that matches no service.
var ErrNotFound = errors.New("no such service")

const maxNameLength = 255

var componentPattern = regexp.MustCompile(`^(\w+(?:\.\w+)*)/(\.?[\w$]+(?:\.[\w$]+)*)$`)

// Canonical spells a component name in full: "a.b/.C" becomes "a.b/a.b.C".
func Canonical(component string) (string, error) {
	if len(component) > maxNameLength || !componentPattern.MatchString(component) {
		return "", fmt.Errorf("%.80q is not a component name such as com.example/.Player", component)
	}
	pkg, class, _ := strings.Cut(component, "/")
	if class[0] == '.' {
		class = pkg + class
	}
	return pkg + "/" + class, nil
}

func packageOf(component string) string {
	pkg, _, _ := strings.Cut(component, "/")
	return pkg
}

// Resolve finds a service by its component, or without one by its action and,
// if given, its package.
func (m *Manifest) Resolve(component, pkg, action string) (*Service, error) {
	switch {
	case component != "":
		return m.byComponent(component)
	case action != "":
		return m.byAction(pkg, action)
	}
	return nil, errors.New("the intent has neither a component nor an action")
}

func (m *Manifest) byComponent(component string) (*Service, error) {
	canonical, err := Canonical(component)
	if err != nil {
		return nil, err
	}
	for _, s := range m.Services {
		if s.canonical == canonical {
			return s, nil
		}
	}
	return nil, fmt.Errorf("%w: the manifest does not declare %s", ErrNotFound, component)
}

func (m *Manifest) byAction(pkg, action string) (found *Service, err error) {
	for _, s := range m.Services {
		if pkg != "" && pkg != packageOf(s.Component) || !slices.Contains(s.Actions, action) {
			continue
		}
		if found != nil {
			return nil, fmt.Errorf("both %s and %s have the action %.80q: name a component", found.Component, s.Component, action)
		}
		found = s
	}
	switch {
	case found != nil:
		return found, nil
	case pkg != "":
		return nil, fmt.Errorf("%w: none in the package %.80q has the action %.80q", ErrNotFound, pkg, action)
	}
	return nil, fmt.Errorf("%w: none has the action %.80q", ErrNotFound, action)
}

// Admit returns why uid may not bind, or nil. The owner runs the manager, and
// so the hosts.
func (s *Service) Admit(uid, owner int) error {
	covers := func(r UIDRange) bool {
		if r.Owner {
			return uid == owner
		}
		return r.First <= uid && uid <= r.Last
	}
	switch {
	case !s.Exported && uid != owner:
		return fmt.Errorf("%s is not exported, so uid %d may not bind to it", s.Component, uid)
	case s.UIDs != nil && !slices.ContainsFunc(s.UIDs, covers):
		return fmt.Errorf("uid %d is not among those that may bind to %s", uid, s.Component)
	}
	return nil
}
