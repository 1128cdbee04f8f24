package servicemanager

import "testing"

func TestTheOwnerIsNeverAnApp(t *testing.T) {
	for _, uid := range []int{10000, 99000, 1234599001} {
		if own := (access{owner: uid}); !own.allows(uid, actionAdd, "a") || own.isolated(uid) {
			t.Errorf("uid %d is refused by its own manager", uid)
		}
		if (access{}).allows(uid, actionAdd, "a") {
			t.Errorf("uid %d may add to root's manager", uid)
		}
	}
}

func TestPatterns(t *testing.T) {
	for _, c := range []struct {
		pattern, name string
		want          bool
	}{
		{"a", "a", true}, {"a", "ab", false}, {"*", "", true}, {"a*", "a/b", true},
		{"a*a", "a", false}, {"*b*c", "abcbc", true}, {"*b*c", "acb", false}, {"a**b", "ab", true},
	} {
		if got := matches(c.pattern, c.name); got != c.want {
			t.Errorf("matches(%q, %q) = %v", c.pattern, c.name, got)
		}
	}
}
