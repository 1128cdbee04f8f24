// Package fault owns the rules that make calls fail on demand: their syntax,
// and their effect on a driver.
package fault

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/binderfuse/binderfuse/internal/aidl"
	"github.com/binderfuse/binderfuse/internal/inspect/wire"
	"github.com/binderfuse/binderfuse/kernelmodel/uapi"
	"github.com/binderfuse/binderfuse/libbinder"
)

// Syntax is the version of the rule syntax, which a rule may state with v=.
const Syntax = 1

const (
	longestRule  = 1024
	longestDelay = 24 * time.Hour
)

// Action is what a rule does to a call.
type Action string

// The actions.
const (
	Dead    Action = "dead"
	Failed  Action = "failed"
	Frozen  Action = "frozen"
	NoSpace Action = "nospace"
	Delay   Action = "delay"
	Kill    Action = "kill"
	Throw   Action = "throw"
	Status  Action = "status"
)

// A Rule says which calls to harm, and how. An empty field matches every call.
type Rule struct {
	To, From, Interface, Method string
	Code                        uapi.Code
	HasCode                     bool

	After  uint64  // matching calls to let pass first
	Times  uint64  // 0 for no end
	Chance float64 // above 0, and at most 1

	Do        Action
	Delay     time.Duration
	Exception libbinder.Exception // for Throw
	Status    libbinder.Status

	Text    string   // as it was written
	Methods []Method // what [Rule.Bind] found Method to mean
}

// Parse reads a rule such as "to=audio,method=setVolume,after=2,times=1,do=dead".
func Parse(text string) (Rule, error) {
	if len(text) > longestRule {
		return Rule{}, fmt.Errorf("a fault rule has %d bytes; the limit is %d", len(text), longestRule)
	}
	rule := Rule{Chance: 1, Text: strings.TrimSpace(text)}
	if err := rule.parse(); err != nil {
		return Rule{}, rule.blame(err)
	}
	return rule, nil
}

func (r *Rule) blame(cause error) error { return fmt.Errorf("fault rule %q: %w", r.Text, cause) }

func (r *Rule) parse() error {
	var seen []string
	for term := range strings.SplitSeq(r.Text, ",") {
		key, value, _ := strings.Cut(term, "=")
		key, value = strings.TrimSpace(key), strings.TrimSpace(value)
		if key == "" || value == "" {
			return fmt.Errorf("%q is not KEY=VALUE; a rule looks like to=audio,do=dead", term)
		}
		if slices.Contains(seen, key) {
			return fmt.Errorf("%s is given twice", key)
		}
		seen = append(seen, key)
		if err := r.set(key, value); err != nil {
			return err
		}
	}
	switch {
	case r.Do == "":
		return errors.New("it lacks do=, with " + actions)
	case r.HasCode && r.Method != "":
		return errors.New("give method or code, not both")
	}
	return nil
}

func (r *Rule) set(key, value string) (err error) {
	switch key {
	case "v":
		if value != strconv.Itoa(Syntax) {
			return fmt.Errorf("this binderfuse knows only v=%d", Syntax)
		}
	case "to":
		r.To = value
	case "from":
		r.From = value
	case "interface":
		r.Interface = value
	case "method":
		r.Method = value
	case "code":
		code, err := parseNumber(key, value, 0, math.MaxUint32)
		r.Code, r.HasCode = uapi.Code(code), true
		return err
	case "after":
		r.After, err = parseNumber(key, value, 0, math.MaxInt64)
	case "times":
		r.Times, err = parseNumber(key, value, 1, math.MaxInt64)
	case "chance":
		r.Chance, err = parseChance(value)
	case "do":
		err = r.setAction(value)
	default:
		err = fmt.Errorf("unknown key %q; want to, from, interface, method, code, after, times, chance or do", key)
	}
	return err
}

// parseNumber does not take a leading zero for octal.
func parseNumber(key, value string, least, most uint64) (uint64, error) {
	base := 10
	digits, isHex := strings.CutPrefix(value, "0x")
	if isHex {
		base = 16
	}
	n, err := strconv.ParseUint(digits, base, 64)
	if err != nil || n < least || n > most {
		return 0, fmt.Errorf("%s wants a whole number from %d to %d, not %q", key, least, most, value)
	}
	return n, nil
}

func parseChance(value string) (float64, error) {
	number, percent := strings.CutSuffix(value, "%")
	chance, err := strconv.ParseFloat(number, 64)
	if percent {
		chance /= 100
	}
	if err == nil && chance > 0 && chance <= 1 {
		return chance, nil
	}
	return 0, fmt.Errorf("chance wants a number above 0 and up to 1, such as 0.25 or 25%%, not %q", value)
}

const actions = "dead, failed, frozen, nospace, delay:DURATION, kill, throw:EXCEPTION or status:NAME"

func (r *Rule) setAction(value string) error {
	name, detail, _ := strings.Cut(value, ":")
	r.Do = Action(name)
	switch {
	case r.Do == Delay:
		return r.setDelay(detail)
	case r.Do == Throw:
		return r.setException(detail)
	case r.Do == Status:
		return r.setStatus(detail)
	case slices.Contains([]Action{Dead, Failed, Frozen, NoSpace, Kill}, Action(value)):
		return nil
	}
	return fmt.Errorf("unknown action %q; want %s", value, actions)
}

func (r *Rule) setDelay(value string) (err error) {
	r.Delay, err = time.ParseDuration(value)
	if err != nil || r.Delay <= 0 || r.Delay > longestDelay {
		return fmt.Errorf("delay wants a time above 0 and up to 24h, as in delay:50ms, not %q", value)
	}
	return nil
}

// Method is a method as the wire has it.
type Method struct {
	Descriptor string
	Code       uapi.Code
}

// Bind finds the rule's method in each interface that it could mean, and fails
// if no call could match it. The set may be nil.
func (r *Rule) Bind(set *aidl.Set) error {
	if r.Method == "" {
		return nil
	}
	if set != nil {
		for _, decl := range set.Decls() {
			if decl.Kind != aidl.Interface || !r.wantsInterface(decl.Descriptor) {
				continue
			}
			if method := decl.MethodByName(r.Method); method != nil {
				r.Methods = append(r.Methods, Method{decl.Descriptor, uapi.Code(method.Code)})
			}
		}
	}
	switch {
	case len(r.Methods) > 0 || wire.IsBuiltIn(r.Method):
		return nil
	case set == nil:
		return r.blame(fmt.Errorf("method %q is unknown without its AIDL; add that (-I DIR), or use code=", r.Method))
	case r.Interface != "":
		return r.blame(fmt.Errorf("the AIDL has no interface %q with a method %q", r.Interface, r.Method))
	}
	return r.blame(fmt.Errorf("no interface in the AIDL has a method %q", r.Method))
}

func (r *Rule) wantsInterface(descriptor string) bool {
	return r.Interface == "" || wire.IsInterface(descriptor, r.Interface)
}
