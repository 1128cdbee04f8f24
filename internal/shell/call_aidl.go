package shell

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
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
	service, descriptor, err := t.Target(ctx, name)
	if err != nil {
		return err
	}
	defer service.Release()
	iface := set.Interface(descriptor)
	if iface == nil {
		return withMistakes(usagef("no -I directory declares %s, the interface of %s", Escape(descriptor), Escape(name)), mistakes)
	}
	m, err := findMethod(iface, method)
	if err != nil {
		return err
	}

	data := NewRequest(service, descriptor)
	defer data.Release()
	encoder := dynamic.Encoder{Set: set, Service: func(name string) (libbinder.Binder, error) {
		return t.Manager.CheckService(ctx, name)
	}}
	if err := encoder.Arguments(data, m, arguments); err != nil {
		return withMistakes(usagef("%s: %v", m.Name, err), mistakes)
	}
	reply, err := service.Transact(ctx, libbinder.Code(m.Code), data, dynamic.CallFlags(iface, m))
	if err != nil {
		return fmt.Errorf("%s: %w", m.Name, err)
	}
	if m.Oneway {
		return t.printJSON([]byte("{}"))
	}
	defer reply.Release()
	text, err := dynamic.Decoder{Set: set}.Reply(dynamic.Call{Method: m, Classic: reply.Dialect().API < libbinder.API30}, dynamic.PayloadOf(reply))
	if err != nil {
		err = withMistakes(fmt.Errorf("the reply does not fit the AIDL: %w", err), mistakes)
	} else {
		err = reply.ReadException()
	}
	return errors.Join(t.printJSON(text), err)
}

// withMistakes adds the first few mistakes in the AIDL files to a failure that
// they may explain. Until something fails they are not worth a word.
func withMistakes(err, mistakes error) error {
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

func (t Tool) printJSON(text []byte) error {
	var indented bytes.Buffer
	if err := json.Indent(&indented, text, "", "  "); err != nil {
		return err
	}
	_, err := fmt.Fprintln(t.Out, &indented)
	return err
}
