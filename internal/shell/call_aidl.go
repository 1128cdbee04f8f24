package shell

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"strconv"
	"strings"

	"github.com/binderfuse/binderfuse/internal/aidl"
	"github.com/binderfuse/binderfuse/internal/aidl/dynamic"
	"github.com/binderfuse/binderfuse/libbinder"
)

// CallAIDL calls a method by its name in the AIDL files below dirs, with JSON
// for arguments, and prints the reply as JSON. An exception is printed too, and
// is then returned.
func (t Tool) CallAIDL(ctx context.Context, dirs []string, name, method string, arguments []byte) error {
	set, mistakes := aidl.LoadTrees(dirs...)
	service, iface, err := t.typedTarget(ctx, set, mistakes, name)
	if err != nil {
		return err
	}
	defer service.Release()
	m, err := findMethod(iface, method)
	if err != nil {
		return err
	}
	data := NewRequest(service, iface.Descriptor)
	defer data.Release()
	callbacks := &listener{Listening: t.Listening, set: set, out: t.replyOut(), enough: make(chan struct{})}
	encoder := dynamic.Encoder{Set: set, Binder: callbacks.binder, Service: func(name string) (libbinder.Binder, error) {
		return t.Manager.CheckService(ctx, name)
	}}
	switch err := encoder.Arguments(data, m, arguments); {
	case err != nil:
		return WithMistakes(usagef("%s: %v", m.Name, err), mistakes)
	case !callbacks.made && t.Listening != (Listening{}):
		return usagef(`--wait and --count have no effect without an argument {"callback": true}`)
	case m.Oneway && len(t.CopyTo) > 0:
		return usagef("%s is oneway, so it returns no descriptor for --output", m.Name)
	}
	reply, err := service.Transact(ctx, libbinder.Code(m.Code), data, dynamic.CallFlags(iface, m))
	if err != nil {
		return fmt.Errorf("%s: %w", m.Name, err)
	}
	defer reply.Release()
	text, failure := decodeReply(set, mistakes, m, reply)
	if err := errors.Join(printJSON(callbacks, text), failure); err != nil {
		return err
	}
	if err := t.copyOut(reply); err != nil {
		return err
	}
	return callbacks.wait(ctx, service, t.ErrOut)
}

// typedTarget returns a service and its interface.
func (t Tool) typedTarget(ctx context.Context, set *aidl.Set, mistakes error, name string) (libbinder.Binder, *aidl.Decl, error) {
	service, descriptor, err := t.Target(ctx, name)
	if err != nil {
		return nil, nil, err
	}
	iface := set.Interface(descriptor)
	if iface == nil {
		service.Release()
		return nil, nil, WithMistakes(usagef("no -I directory declares %s, the interface of %s", Escape(descriptor), Escape(name)), mistakes)
	}
	return service, iface, nil
}

// decodeReply returns JSON even with an error, which may be the reply's exception.
func decodeReply(set *aidl.Set, mistakes error, m *aidl.Method, reply *libbinder.Parcel) ([]byte, error) {
	if m.Oneway {
		return []byte("{}"), nil
	}
	call := dynamic.Call{Method: m, Classic: reply.Dialect().API < libbinder.API30}
	text, err := dynamic.Decoder{Set: set}.Reply(call, dynamic.PayloadOf(reply))
	if err != nil {
		return text, WithMistakes(fmt.Errorf("the reply does not fit the AIDL: %w", err), mistakes)
	}
	return text, reply.ReadException()
}

// WithMistakes adds the first few mistakes in the AIDL files to a failure that
// they may explain. Until something fails they are not worth a word.
func WithMistakes(err, mistakes error) error {
	list, _ := errors.AsType[aidl.Errors](mistakes)
	if len(list) == 0 {
		return err
	}
	return fmt.Errorf("%w\nnot all of the AIDL could be read:\n%w", err, list[:min(len(list), 10)])
}

func findMethod(iface *aidl.Decl, method string) (*aidl.Method, error) {
	m := iface.MethodByName(method)
	if code, err := strconv.ParseUint(method, 10, 32); err == nil {
		m = iface.MethodByCode(uint32(code))
	}
	if m != nil && m.Code != 0 {
		return m, nil
	}
	if m != nil {
		return nil, usagef("%s: %s has no valid id", m.Pos, m.Name)
	}
	var known strings.Builder
	for _, m := range iface.Methods {
		fmt.Fprintf(&known, "\n  %s", m)
	}
	return nil, usagef("%s has no method %q; it has:%s", iface.FullName(), method, &known)
}

func printJSON(w io.Writer, text []byte) error {
	var indented bytes.Buffer
	if err := json.Indent(&indented, text, "", "  "); err != nil {
		return err
	}
	_, err := fmt.Fprintln(w, &indented)
	return err
}
