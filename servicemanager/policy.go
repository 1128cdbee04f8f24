package servicemanager

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/binderfuse/binderfuse/internal/managerwire"
	"github.com/binderfuse/binderfuse/internal/textfile"
)

const (
	// maxFileSize bounds a policy file.
	maxFileSize = 4 << 20
	// maxReported bounds the mistakes reported for one file.
	maxReported = 20
)

// Policy says which uids may add, find and list which names. Each line is
//
//	allow|deny UIDS ACTIONS NAME...
//
// UIDS is a comma-separated list of numbers, ranges such as 1000-1999, "owner"
// for the user who runs the manager, and "*". ACTIONS lists "add", "find" and
// "list", or is "*". In a NAME, "*" stands for any text. A "#" starts a
// comment. The first rule that matches decides, and without one the answer is no.
type Policy struct{ rules []rule }

type rule struct {
	allow           bool
	everyone, owner bool
	uids            []uidRange
	actions         []action
	patterns        []string
}

type uidRange struct{ first, last int }

type subject struct {
	uid     int
	isOwner bool
}

// ReadPolicy reads a policy file. Each mistake is reported with file and line.
func ReadPolicy(path string) (*Policy, error) { return ReadPolicies(path) }

// ReadPolicies reads several, whose rules follow each other in order. A folder
// stands for the files in it and below it.
func ReadPolicies(paths ...string) (*Policy, error) {
	files, err := textfile.Expand(paths, "")
	if err != nil {
		return nil, err
	}
	all := new(Policy)
	for _, file := range files {
		text, err := textfile.Read(file, maxFileSize)
		if err != nil {
			return nil, err
		}
		policy, err := ParsePolicy(file, text.Content)
		if err != nil {
			return nil, err
		}
		all.rules = append(all.rules, policy.rules...)
	}
	return all, nil
}

var spaceAroundComma = regexp.MustCompile(`\s*,\s*`)

// ParsePolicy parses a policy. The name stands for the file in errors.
func ParsePolicy(name, text string) (*Policy, error) {
	policy := new(Policy)
	var mistakes []error
	number := 0
	for line := range strings.Lines(text) {
		number++
		line, _, _ = strings.Cut(line, "#")
		fields := strings.Fields(spaceAroundComma.ReplaceAllString(line, ","))
		if len(fields) == 0 {
			continue
		}
		r, err := parseRule(fields)
		if err != nil {
			mistakes = append(mistakes, fmt.Errorf("%s:%d: %w", name, number, err))
			if len(mistakes) == maxReported {
				break
			}
		}
		policy.rules = append(policy.rules, r)
	}
	if len(mistakes) > 0 {
		return nil, errors.Join(mistakes...)
	}
	return policy, nil
}

func parseRule(fields []string) (r rule, err error) {
	r.allow = fields[0] == "allow"
	if !r.allow && fields[0] != "deny" {
		return r, fmt.Errorf("a rule starts with allow or deny, not %.40q", fields[0])
	}
	if len(fields) < 4 {
		return r, fmt.Errorf("a rule reads: %s UIDS ACTIONS NAME", fields[0])
	}
	for item := range strings.SplitSeq(fields[1], ",") {
		if err := r.addUIDs(item); err != nil {
			return r, err
		}
	}
	for item := range strings.SplitSeq(fields[2], ",") {
		switch act, known := actions[item]; {
		case known:
			r.actions = append(r.actions, act)
		case item == "*":
			r.actions = append(r.actions, actionAdd, actionFind, actionList)
		default:
			return r, fmt.Errorf("unknown action %.40q: use add, find, list or *", item)
		}
	}
	r.patterns = strings.Split(strings.Join(fields[3:], ","), ",")
	for _, pattern := range r.patterns {
		if pattern == "" || strings.ContainsFunc(strings.ReplaceAll(pattern, "*", ""), managerwire.NotInName) {
			return r, fmt.Errorf("the name %.40q may hold only A-Z a-z 0-9 _ - . / and *", pattern)
		}
	}
	return r, nil
}

func (r *rule) addUIDs(item string) error {
	switch item {
	case "*":
		r.everyone = true
		return nil
	case "owner":
		r.owner = true
		return nil
	}
	low, high, isRange := strings.Cut(item, "-")
	if !isRange {
		high = low
	}
	first, lowErr := strconv.ParseUint(low, 10, 32)
	last, highErr := strconv.ParseUint(high, 10, 32)
	if lowErr != nil || highErr != nil || first > last {
		return fmt.Errorf("%.40q is not a uid, a range such as 1000-1999, owner or *", item)
	}
	r.uids = append(r.uids, uidRange{int(first), int(last)})
	return nil
}

// names reports whether the rule gives the uid by number.
func (r *rule) names(uid int) bool {
	return slices.ContainsFunc(r.uids, func(u uidRange) bool { return u.first <= uid && uid <= u.last })
}

func (r *rule) covers(who subject, act action) bool {
	return (r.everyone || r.owner && who.isOwner || r.names(who.uid)) && slices.Contains(r.actions, act)
}

func (p *Policy) firstMatch(who subject, act action, name string) *rule {
	for i := range p.rules {
		r := &p.rules[i]
		if r.covers(who, act) && slices.ContainsFunc(r.patterns, func(s string) bool { return matches(s, name) }) {
			return r
		}
	}
	return nil
}

// allowsSome reports whether there may be a name on which who can act.
func (p *Policy) allowsSome(who subject, act action) bool {
	for i := range p.rules {
		if r := &p.rules[i]; r.covers(who, act) && (r.allow || slices.Contains(r.patterns, "*")) {
			return r.allow
		}
	}
	return false
}

// matches differs from path.Match in letting "*" cover the "/" before an instance.
func matches(pattern, name string) bool {
	part, pattern, starred := strings.Cut(pattern, "*")
	if !starred {
		return part == name
	}
	name, ok := strings.CutPrefix(name, part)
	for ok {
		part, pattern, starred = strings.Cut(pattern, "*")
		if !starred {
			return strings.HasSuffix(name, part)
		}
		_, name, ok = strings.Cut(name, part)
	}
	return false
}
