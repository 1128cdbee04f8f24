package mock

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"

	"golang.org/x/sys/unix"

	"github.com/binderfuse/binderfuse/internal/aidl"
	"github.com/binderfuse/binderfuse/internal/aidl/dynamic"
	"github.com/binderfuse/binderfuse/libbinder"
)

// This file gives the binders and descriptors in a rule's values their meaning.

// trialEncoder checks values when a file is loaded. It looks up no service,
// since that may start later, and opens no file, since that may be a pipe.
func (o *object) trialEncoder() dynamic.Encoder {
	return dynamic.Encoder{
		Set: o.set,
		Binder: func(t *aidl.Type, v dynamic.Value) (libbinder.Binder, error) {
			b, service, err := o.ownBinder(t, v)
			if service != "" {
				return libbinder.NewObject("", nil), nil
			}
			return b, err
		},
		File: func(v dynamic.Value) (*os.File, error) {
			path, err := o.pathOf(v)
			if err != nil {
				return nil, err
			}
			if err := unix.Access(path, unix.R_OK); err != nil {
				return nil, fmt.Errorf("%q: %w", path, err)
			}
			return os.Open(os.DevNull)
		},
	}
}

// encoder writes values that trialEncoder has passed. The binders and
// descriptors of q's inout arguments may be among them; q may be nil.
func (o *object) encoder(ctx context.Context, q *request) dynamic.Encoder {
	return dynamic.Encoder{
		Set: o.set,
		Binder: func(t *aidl.Type, v dynamic.Value) (libbinder.Binder, error) {
			if b := q.binder(v); b != nil {
				return b, b.Retain()
			}
			b, service, err := o.ownBinder(t, v)
			if service != "" {
				return o.manager.CheckService(ctx, service)
			}
			return b, err
		},
		File: func(v dynamic.Value) (*os.File, error) {
			path, err := o.pathOf(v)
			if err != nil { // Only the caller's own {"fd": N} gets this far.
				return dynamic.OpenFile(v)
			}
			return openBlocking(path)
		},
	}
}

// openBlocking differs from [os.Open] in that a pipe or a device blocks, as C
// code expects. It does not wait for a named pipe's writer, which may never come.
func openBlocking(path string) (*os.File, error) {
	fd, err := unix.Open(path, unix.O_RDONLY|unix.O_CLOEXEC|unix.O_NOCTTY|unix.O_NONBLOCK, 0)
	if err != nil {
		return nil, fmt.Errorf("%q: %w", path, err)
	}
	if err := unix.SetNonblock(fd, false); err != nil {
		return nil, errors.Join(err, unix.Close(fd))
	}
	return os.NewFile(uintptr(fd), path), nil
}

// ownBinder returns the mock that v names, or a default for nil. If v names a
// service that is no mock, it returns that name instead.
func (m *Mocks) ownBinder(t *aidl.Type, v dynamic.Value) (b libbinder.Binder, service string, err error) {
	objectName, _ := dynamic.Only(v, "object").(string)
	service, _ = dynamic.Only(v, "service").(string)
	switch o := m.byName[cmp.Or(objectName, service)]; {
	case v == nil && t.Kind == aidl.Interface:
		return m.defaultObject(t.Decl).binder, "", nil
	case v == nil:
		return libbinder.NewObject("", nil), "", nil
	case service != "" && (o == nil || !o.isService):
		return nil, service, nil
	case objectName == "" && service == "":
		return nil, "", errors.New("want {object: NAME}, {service: NAME} or null")
	case o == nil:
		return nil, "", fmt.Errorf("no object is named %.130q", objectName)
	case t.Kind == aidl.Interface && o.descriptor != t.Decl.Descriptor:
		return nil, "", fmt.Errorf("want %s, but %s is %.200q", t.Decl.Descriptor, o.name, o.descriptor)
	default:
		return o.binder, "", nil
	}
}

// pathOf returns the file that v names, or a default for nil.
func (o *object) pathOf(v dynamic.Value) (string, error) {
	switch path, _ := dynamic.Only(v, "path").(string); {
	case v == nil:
		return os.DevNull, nil
	case path == "":
		return "", errors.New("want {path: FILE}")
	case filepath.IsAbs(path):
		return path, nil
	default:
		return filepath.Join(o.dir, path), nil
	}
}
