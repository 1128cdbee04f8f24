package mock

import (
	"errors"
	"os"
	"slices"

	"github.com/binderfuse/binderfuse/internal/aidl"
	"github.com/binderfuse/binderfuse/internal/aidl/dynamic"
	"github.com/binderfuse/binderfuse/libbinder"
)

// readPattern returns a rule's "args" as a decoder would spell them, so that 1
// equals an enumerator's name, [1, 2] equals "0102", and 0.10 equals 0.1. It
// does so by encoding them and decoding the result.
func (o *object) readPattern(f *fields, m *aidl.Method) map[string]dynamic.Value {
	n := f.get("args")
	if n == nil {
		return nil
	}
	given, err := dynamic.NameArguments(m, n.value())
	if err != nil {
		f.fail(n.blame(err))
		return nil
	}
	named := withArgs(m, given)
	p := libbinder.NewParcel(libbinder.Dialect{API: libbinder.DefaultAPI})
	defer p.Release()
	if err := o.patternEncoder().Request(p, named, given); err != nil {
		f.fail(n.blame(err))
		return nil
	}
	text, err := dynamic.Decoder{Set: o.set}.Arguments(dynamic.Call{Method: named}, dynamic.PayloadOf(p))
	f.fail(n.blame(err))
	pattern, _ := keepNamed(given, dynamic.Members(text)).(map[string]dynamic.Value)
	return pattern
}

// withArgs returns m without the arguments that given leaves out.
func withArgs(m *aidl.Method, given map[string]dynamic.Value) *aidl.Method {
	named := *m
	named.Args = slices.DeleteFunc(slices.Clone(m.Args), func(arg *aidl.Arg) bool {
		_, isGiven := given[arg.Name]
		return !isGiven
	})
	return &named
}

// patternEncoder takes only the binders that are known before any call. What is
// left out gets a placeholder, which keepNamed removes.
func (o *object) patternEncoder() dynamic.Encoder {
	return dynamic.Encoder{
		Set: o.set,
		Binder: func(t *aidl.Type, v dynamic.Value) (libbinder.Binder, error) {
			b, service, err := o.ownBinder(t, v)
			if service != "" {
				return nil, errors.New("only a mocked service or object can be matched")
			}
			return b, err
		},
		File: func(v dynamic.Value) (*os.File, error) {
			if v != nil {
				return nil, errors.New("a descriptor cannot be matched; leave it out")
			}
			return os.Open(os.DevNull)
		},
	}
}

// keepNamed returns full without the members that given leaves out.
func keepNamed(given, full dynamic.Value) dynamic.Value {
	switch given := given.(type) {
	case map[string]dynamic.Value:
		members, _ := full.(map[string]dynamic.Value)
		kept := map[string]dynamic.Value{}
		for name, v := range given {
			member, ok := members[name]
			if !ok { // It was spelt in another way, as a binder is.
				return full
			}
			kept[name] = keepNamed(v, member)
		}
		return kept
	case []dynamic.Value:
		if elements, _ := full.([]dynamic.Value); len(elements) == len(given) {
			for i := range elements {
				elements[i] = keepNamed(given[i], elements[i])
			}
		}
	}
	return full
}

// matches reports whether v equals the pattern, apart from the members of
// objects that the pattern does not name.
func matches(pattern, v dynamic.Value) bool {
	switch pattern := pattern.(type) {
	case map[string]dynamic.Value:
		members, isObject := v.(map[string]dynamic.Value)
		for name, want := range pattern {
			if got, ok := members[name]; !ok || !matches(want, got) {
				return false
			}
		}
		return isObject
	case []dynamic.Value:
		elements, isArray := v.([]dynamic.Value)
		return isArray && slices.EqualFunc(pattern, elements, matches)
	}
	return pattern == v
}
