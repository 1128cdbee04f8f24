package mock

import (
	"bytes"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"slices"
	"strconv"
	"strings"

	"github.com/binderfuse/binderfuse/internal/aidl"
	"github.com/binderfuse/binderfuse/internal/aidl/dynamic"
	"github.com/binderfuse/binderfuse/internal/inspect/trace"
	"github.com/binderfuse/binderfuse/internal/parcelwire"
	"github.com/binderfuse/binderfuse/kernelmodel/uapi"
	"github.com/binderfuse/binderfuse/libbinder"
)

// This file turns the payloads of a trace into the values of rules.

// A reference is a binder or a descriptor among decoded values.
type reference struct {
	trace.Object
	value *node
	kind  *aidl.Type
	path  []string
}

func (ref reference) isBinder() bool {
	return ref.kind.Kind == aidl.Binder || ref.kind.Kind == aidl.Interface
}

// wholeValues parses an event's arguments or results, provided that they say
// all that was sent, and finds the references among them.
func wholeValues(e *trace.Event, text []byte, members []*aidl.Arg) (*node, []reference, error) {
	switch {
	case e.Redacted:
		return nil, nil, trace.ErrRedacted
	case e.Cut:
		return nil, nil, trace.ErrNotWhole
	case text == nil || e.Undecoded != "" || dynamic.HasMark(text):
		return nil, nil, errors.New("the AIDL does not account for all of its bytes")
	}
	values, err := parseJSON("", string(text))
	if err != nil || values.kind != mapping || losesText(text, values) {
		return nil, nil, errors.New("YAML cannot hold its values")
	}
	var found []reference
	for _, arg := range members {
		if v := values.get(arg.Name); v != nil {
			found = findReferences(found, v, dynamic.Slot{Type: arg.Type}, []string{arg.Name})
		}
	}
	// The trace lists objects in the order of the wire, which is that of the values.
	if len(found) != len(e.Objects) || e.Unordered && len(found) > 1 {
		return nil, nil, errors.New("its binders and descriptors cannot be told apart")
	}
	for i := range found {
		found[i].Object = e.Objects[i]
	}
	return values, found, nil
}

// losesText reports whether parsing has replaced half of a surrogate pair.
func losesText(text []byte, parsed *node) bool {
	const replacement = "\uFFFD"
	again, _ := json.Marshal(parsed.value())
	return bytes.Count(again, []byte(replacement)) > bytes.Count(text, []byte(replacement))
}

func findReferences(found []reference, v *node, slot dynamic.Slot, path []string) []reference {
	switch slot.Type.Kind {
	case aidl.Binder, aidl.Interface, aidl.FileDescriptor, aidl.ParcelFileDescriptor:
		if v.kind == mapping {
			return append(found, reference{value: v, kind: slot.Type, path: slices.Clone(path)})
		}
	}
	for i, item := range v.items {
		step := strconv.Itoa(i)
		if v.kind == mapping {
			step = v.keys[i].name
		}
		if inner, ok := slot.Inside(step); ok {
			found = findReferences(found, item, inner, append(path, step))
		}
	}
	return found
}

// readRequest notes the binders that a call gives, and returns the pattern that
// matches it, or nil. Arguments with a reference in them differ on each run, so
// the pattern leaves them out.
func (r *replay) readRequest(a *answer) *node {
	for _, o := range a.call.Objects {
		if o.Node != 0 {
			r.given[o.Node] = givenBinder{in: a} // until its path is found
		}
	}
	if a.method == nil {
		payload, err := a.call.WholePayload()
		if err != nil || len(payload.Objects) > 0 {
			return nil
		}
		return bytesNode(payload.Data[parcelwire.ReadToken(payload.Data).Size:])
	}
	args, references, err := wholeValues(a.call, a.call.Args, a.method.Args)
	if err != nil {
		return nil
	}
	for _, ref := range references {
		args.remove(ref.path[0])
		if ref.isBinder() {
			given := givenBinder{a, strings.Join(ref.path, "."), ref.kind}
			r.given[ref.Node], r.lastGiven[given.slot()] = given, ref.Node
		}
	}
	given, _ := args.value().(map[string]dynamic.Value)
	_, err = r.encode(func(e dynamic.Encoder, p *libbinder.Parcel) error {
		return e.Request(p, withArgs(a.method, given), given)
	})
	if err != nil || len(given) == 0 {
		return nil
	}
	return args
}

// sentValues returns the values that a stand-in is to send, with each binder
// replaced by a stand-in of its own or a service's name.
func (r *replay) sentValues(e *trace.Event, text []byte, members []*aidl.Arg) (*node, error) {
	values, references, err := wholeValues(e, text, members)
	if err != nil {
		return nil, err
	}
	if slices.ContainsFunc(references, func(ref reference) bool { return !ref.isBinder() }) {
		return nil, errors.New("a trace does not record what a descriptor holds; give it as {path: FILE}")
	}
	for _, ref := range references {
		switch {
		case ref.Service != "" && r.byNode[ref.Node] == nil:
			*ref.value = *mappingOf("service", textNode(ref.Service))
		case ref.Kind == "binder" || r.byNode[ref.Node] != nil:
			*ref.value = *mappingOf("object", textNode(r.object(ref.Object, ref.kind).name))
		default:
			return nil, errors.New("it passes on another process's binder")
		}
	}
	return values, nil
}

// outcome returns the members of a rule that answer as end did.
func (r *replay) outcome(a *answer, end *trace.Event) (*node, error) {
	switch {
	case a.call.Oneway || a.method != nil && a.method.Oneway:
		return &node{kind: mapping}, nil
	case end == nil:
		return nil, errors.New("the trace ends before the reply")
	case end.Type == trace.Failed && (end.Error == "FAILED_REPLY" || end.Error == "FROZEN_REPLY"):
		return mappingOf("status", textNode(libbinder.ErrFailedTransaction.Name())), nil // as a client sees either
	case end.Type != trace.Reply || end.Error == libbinder.ErrDeadObject.Name():
		return nil, fmt.Errorf("it ended with %.40q, which takes --fault", end.Error)
	case uapi.TransactionFlags(end.Flags)&uapi.TFStatusCode != 0:
		if _, err := dynamic.ParseStatus(end.Error); err != nil {
			return nil, errors.New("its status was not recorded")
		}
		return mappingOf("status", textNode(strings.TrimPrefix(end.Error, "status "))), nil
	}
	payload, err := end.WholePayload()
	hasBytes := err == nil && len(payload.Objects) == 0
	if err == nil && !hasBytes {
		err = errors.New("it holds a binder or a descriptor, which takes AIDL to replay")
	}
	if a.method != nil {
		var outcome *node
		var encoded []byte
		outcome, encoded, err = r.results(a.method, end)
		// Values are easier to read, but bytes win if the two differ.
		if err == nil && (!hasBytes || bytes.Equal(encoded, payload.Data)) {
			return outcome, nil
		}
	}
	if !hasBytes {
		return nil, err
	}
	return mappingOf("reply", bytesNode(payload.Data)), nil
}

// results returns a reply by its values, and the bytes that those give.
func (r *replay) results(m *aidl.Method, end *trace.Event) (outcome *node, encoded []byte, err error) {
	values, err := r.sentValues(end, end.Result, dynamic.Results(m))
	if err != nil {
		return nil, nil, err
	}
	if thrown := values.get("exception"); thrown != nil && strings.HasPrefix(end.Error, "EX_") {
		thrown.remove("type")
		outcome = mappingOf("type", textNode(end.Error))
		outcome.keys, outcome.items = append(outcome.keys, thrown.keys...), append(outcome.items, thrown.items...)
		encoded, err = r.encode(func(_ dynamic.Encoder, p *libbinder.Parcel) error {
			exception, err := readException(outcome)
			p.WriteException(exception)
			return err
		})
		return mappingOf("throw", outcome), encoded, err
	}
	encoded, err = r.encode(func(e dynamic.Encoder, p *libbinder.Parcel) error {
		results, _ := values.value().(map[string]dynamic.Value)
		return e.Reply(p, m, results, nil)
	})
	outcome = &node{kind: mapping}
	if result := values.get(dynamic.ReturnKey); result != nil {
		outcome.set("return", result)
		values.remove(dynamic.ReturnKey)
	}
	if len(values.items) > 0 {
		outcome.set("out", values)
	}
	return outcome, encoded, err
}

// encode tries values out, since they may have been decoded by other AIDL than
// the mock will have.
func (r *replay) encode(write func(dynamic.Encoder, *libbinder.Parcel) error) ([]byte, error) {
	p := libbinder.NewParcel(libbinder.Dialect{API: libbinder.DefaultAPI})
	defer p.Release()
	anyBinder := func(*aidl.Type, dynamic.Value) (libbinder.Binder, error) { return libbinder.NewObject("", nil), nil }
	noFile := func(dynamic.Value) (*os.File, error) { return nil, errors.New("a descriptor is missing") }
	if err := write(dynamic.Encoder{Set: r.set, Binder: anyBinder, File: noFile}, p); err != nil {
		return nil, fmt.Errorf("its values do not fit the AIDL: %w", err)
	}
	return p.Bytes(), nil
}

func throwing(exception, message string) *node {
	thrown := mappingOf("type", textNode(exception))
	thrown.set("message", textNode(message))
	return mappingOf("throw", thrown)
}

// bytesNode puts a space after each word.
func bytesNode(data []byte) *node {
	var words []string
	for word := range slices.Chunk(data, 4) {
		words = append(words, hex.EncodeToString(word))
	}
	return textNode(strings.Join(words, " "))
}
