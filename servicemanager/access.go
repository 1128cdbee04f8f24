package servicemanager

import (
	"github.com/binderfuse/binderfuse/internal/androiduid"
	"github.com/binderfuse/binderfuse/libbinder"
)

// action is something that a uid may be allowed to do with a name.
type action string

const (
	actionAdd  action = "add"
	actionFind action = "find"
	actionList action = "list"
)

var actions = map[string]action{"add": actionAdd, "find": actionFind, "list": actionList}

// access combines Android's rules about uids with the user's policy.
type access struct {
	policy *Policy
	// owner started the manager. Off Android, a high uid is an ordinary
	// person's, so Android's rules never apply to this one.
	owner int
}

func (a access) app(uid int) bool { return uid != a.owner && androiduid.IsApp(uid) }

func (a access) isolated(uid int) bool { return uid != a.owner && androiduid.IsIsolated(uid) }

func (a access) allows(uid int, act action, name string) bool {
	barred := act == actionAdd && a.app(uid)
	if a.policy == nil {
		return !barred
	}
	r := a.policy.firstMatch(a.subject(uid), act, name)
	return r != nil && r.allow && (!barred || r.names(uid))
}

func (a access) subject(uid int) subject { return subject{uid, uid == a.owner} }

func (a access) check(uid int, act action, name string) error {
	switch {
	case a.allows(uid, act, name):
		return nil
	case act == actionAdd && a.app(uid):
		return libbinder.Throw(libbinder.ExSecurity,
			"uid %d is an app's, and may add %.130q only if a --policy rule names that uid", uid, name)
	}
	return libbinder.Throw(libbinder.ExSecurity, "the policy does not let uid %d %s %.130q", uid, act, name)
}

// checkList refuses a uid that no rule lets list anything.
func (a access) checkList(uid int) error {
	if a.policy == nil || a.policy.allowsSome(a.subject(uid), actionList) {
		return nil
	}
	return libbinder.Throw(libbinder.ExSecurity, "the policy does not let uid %d list services", uid)
}
