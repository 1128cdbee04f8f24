package mock

import (
	"bytes"
	"cmp"
	"encoding/json"
	"fmt"
	"math"
	"strings"
	"time"

	"github.com/binderfuse/binderfuse/internal/aidl"
	"github.com/binderfuse/binderfuse/internal/aidl/dynamic"
	"github.com/binderfuse/binderfuse/libbinder"
)

// noCount stands for times or expect where the rule has none.
const noCount = -1

// A rule says which calls it answers, and how.
type rule struct {
	place place

	code   libbinder.Code
	method *aidl.Method             // nil in a rule by code
	args   map[string]dynamic.Value // a pattern, or nil
	data   []byte                   // in a rule by code: the request after its token, or nil
	times  int64
	expect int64

	wait      time.Duration
	callbacks []*callback
	// The answer is failure if that is set, or else reply if that is.
	failure error
	reply   []byte
	results map[string]dynamic.Value

	answered int64 // guarded by the object's mutex
}

func (r *rule) matches(q *request) bool {
	switch {
	case r.code != q.code || r.answered == r.times:
		return false
	case r.method == nil:
		return r.data == nil || bytes.Equal(r.data, q.data)
	}
	return q.refusal == nil && (r.args == nil || matches(r.args, q.args))
}

// unlimitedRules holds the rules so far that have no "times", by what they match.
type unlimitedRules map[string]*rule

// add returns an earlier rule that leaves no call to r, or nil.
func (u unlimitedRules) add(r *rule) (earlier *rule) {
	all := fmt.Sprint(r.code, r.method == nil)
	match := all
	if len(r.args) > 0 || r.data != nil {
		pattern, _ := json.Marshal(r.args) // It holds nothing but JSON's values.
		match += fmt.Sprintf("%s %x", pattern, r.data)
	}
	earlier = cmp.Or(u[all], u[match])
	if r.times == noCount && earlier == nil {
		u[match] = r
	}
	return earlier
}

func (o *object) readRule(n *node) (*rule, error) {
	f := fieldsOf(n, "a rule",
		"method", "args", "code", "request", "times", "expect", "wait", "call", "return", "out", "throw", "status", "reply")
	f.exclude("method", "code", "request")
	f.exclude("code", "args", "return", "out", "call")
	f.exclude("throw", "return", "out", "status", "reply")
	f.exclude("status", "return", "out", "reply")
	f.exclude("reply", "return", "out")
	r := &rule{
		place: n.place, code: libbinder.Code(f.integer("code", int64(libbinder.FirstCall), int64(libbinder.LastCall))),
		data: f.words("request"), wait: f.duration("wait"), failure: readFailure(f), reply: f.words("reply"),
	}
	r.readCounts(f)
	if f.has("code") {
		return r, f.err
	}
	if !f.has("method") {
		f.failf("method", `a rule needs "method" or "code"`)
	}
	if f.err != nil {
		return nil, f.err
	}
	r.method = readMethod(f, o.iface)
	if r.method == nil {
		return nil, f.err
	}
	r.code = libbinder.Code(r.method.Code)
	r.args = o.readPattern(f, r.method)
	r.results = o.readResults(f, r.method)
	r.callbacks = o.readCallbacks(f, r.method)
	return r, f.err
}

func (r *rule) readCounts(f *fields) {
	r.times, r.expect = noCount, noCount
	if f.has("times") {
		r.times = f.integer("times", 1, math.MaxInt32)
	}
	if f.has("expect") {
		r.expect = f.integer("expect", 0, math.MaxInt32)
	}
	if r.times != noCount && r.expect > r.times {
		f.failf("expect", "expect: %d can never be met with times: %d", r.expect, r.times)
	}
}

// readMethod returns the method that the key "method" names, or nil after a mistake.
func readMethod(f *fields, iface *aidl.Decl) *aidl.Method {
	name := f.text("method")
	m := iface.MethodByName(name)
	switch {
	case m == nil:
		var known []string
		for _, m := range iface.Methods {
			known = append(known, m.Name)
		}
		f.failf("method", "%s has no method %.60q; it has [%.1000s]", iface.FullName(), name, strings.Join(known, " "))
	case m.Code == 0:
		f.failf("method", "%s has no valid id, at %s", m.Name, m.Pos)
	default:
		return m
	}
	return nil
}

// readResults returns "return" and the members of "out" as one object.
func (o *object) readResults(f *fields, m *aidl.Method) map[string]dynamic.Value {
	for _, name := range []string{"return", "out", "throw", "status", "reply"} {
		if m.Oneway && f.has(name) {
			f.failf(name, "%s is oneway, so its caller cannot hear of %q", m.Name, name)
		}
	}
	results := &node{place: f.place, kind: mapping}
	if i := f.index("return"); i >= 0 {
		if m.Result.Kind == aidl.Void {
			f.failf("return", "%s returns nothing", m.Name)
		}
		results.add(key{f.keys[i].place, dynamic.ReturnKey}, f.items[i])
	}
	if out := f.get("out"); out != nil {
		var names []string
		for _, arg := range m.Args {
			if arg.Direction&aidl.Out != 0 {
				names = append(names, arg.Name)
			}
		}
		f.fail(fieldsOf(out, `"out" of `+m.Name, names...).err)
		for i, k := range out.keys {
			results.add(k, out.items[i])
		}
	}
	values, _ := results.value().(map[string]dynamic.Value)
	if f.err == nil && !m.Oneway && !f.has("throw") && !f.has("status") && !f.has("reply") {
		var trial libbinder.Parcel
		defer trial.Release()
		f.fail(results.blame(o.trialEncoder().Reply(&trial, m, values, nil)))
	}
	return values
}

// readFailure returns what "throw" or "status" asks for, or nil.
func readFailure(f *fields) error {
	if f.has("throw") {
		exception, err := readException(f.get("throw"))
		f.fail(err)
		return exception
	}
	if !f.has("status") {
		return nil
	}
	status, err := dynamic.ParseStatus(fmt.Sprint(f.get("status").value()))
	if err != nil {
		f.failf("status", "status: %v", err)
	}
	if status == libbinder.ErrDeadObject {
		f.failf("status", "status: DEAD_OBJECT is the driver's to report; use --fault with do=dead")
	}
	return status
}

func readException(n *node) (*libbinder.Exception, error) {
	if n.kind == scalar { // the type alone
		long := &node{place: n.place, kind: mapping}
		long.add(key{n.place, "type"}, n)
		n = long
	}
	f := fieldsOf(n, `"throw"`, "type", "message", "code")
	f.require("type")
	code, err := dynamic.ParseException(f.text("type"))
	if err != nil {
		f.failf("type", "throw: %v", err)
	}
	if f.has("code") && code != libbinder.ExServiceSpecific {
		f.failf("code", `only EX_SERVICE_SPECIFIC has a "code"`)
	}
	e := &libbinder.Exception{Code: code, Message: f.text("message"), ServiceCode: int32(f.integer("code", math.MinInt32, math.MaxInt32))}
	return e, f.err
}
