package activity

import (
	"context"
	"errors"
	"fmt"
	"io"

	"go.uber.org/zap"

	"github.com/binderfuse/binderfuse/internal/androiduid"
	"github.com/binderfuse/binderfuse/libbinder"
	"github.com/binderfuse/binderfuse/servicemanager/activity/internal/lifecycle"
	"github.com/binderfuse/binderfuse/servicemanager/activity/internal/manifest"
	"github.com/binderfuse/binderfuse/servicemanager/activity/internal/protocol"
)

// maxRequest bounds a call to the manager, and so an intent, in bytes.
const maxRequest = 64 << 10

// managerServer turns calls into events of the machine.
type managerServer struct {
	declared *manifest.Manifest
	machine  *lifecycle.Machine
	owner    int // the uid of the manager and its hosts
	log      *zap.Logger
	stub     libbinder.Handler
}

// object puts OnTransact before the generated stub.
func (s *managerServer) object() *libbinder.Object {
	s.stub = protocol.NewIActivityManagerStub(s).AsBinder().(*libbinder.Object).Handler()
	return libbinder.NewObject(protocol.IActivityManagerDescriptor, s)
}

// OnTransact refuses what must not be decoded, as that would hold on to it.
func (s *managerServer) OnTransact(ctx context.Context, code libbinder.Code, data, reply *libbinder.Parcel) (err error) {
	switch {
	case data.HasFiles():
		data.EnforceInterface(protocol.IActivityManagerDescriptor) // for the reply's dialect
		err = libbinder.Throw(libbinder.ExIllegalArgument, "an intent cannot carry a file descriptor: pass it to the service once connected")
	case data.Len() > maxRequest:
		data.EnforceInterface(protocol.IActivityManagerDescriptor)
		err = libbinder.Throw(libbinder.ExIllegalArgument, "the intent takes %d bytes, and the limit is %d", data.Len(), maxRequest)
	default:
		err = s.stub.OnTransact(ctx, code, data, reply)
	}
	if err != nil {
		caller := libbinder.CallerFrom(ctx)
		s.log.Info("refused a request", zap.Int("pid", caller.PID), zap.Int("uid", caller.UID), zap.Error(err))
	}
	return err
}

func (s *managerServer) BindService(ctx context.Context, encoded protocol.Intent, connection protocol.IServiceConnection, flags int32) (string, error) {
	defer connection.AsBinder().Release()
	caller, intent := libbinder.CallerFrom(ctx), decodeIntent(encoded)
	if unknown := BindFlags(flags) &^ BindAutoCreate; unknown != 0 {
		return "", libbinder.Throw(libbinder.ExIllegalArgument, "unknown flags %#x", uint32(unknown))
	}
	service, err := s.resolve(caller.UID, intent)
	if err != nil {
		return "", err
	}
	// However the service was found, the intent is the same.
	intent.Component, intent.Package = ComponentName(service.Component), ""
	return service.Component, s.machine.Bind(lifecycle.Request{
		Client: remoteClient{connection}, PID: caller.PID, UID: caller.UID,
		Service: service, Intent: intent, AutoCreate: BindFlags(flags)&BindAutoCreate != 0,
	})
}

func (s *managerServer) resolve(uid int, intent Intent) (*manifest.Service, error) {
	if uid != s.owner && androiduid.IsIsolated(uid) {
		return nil, libbinder.Throw(libbinder.ExSecurity, "uid %d is an isolated process's, which may not bind to services", uid)
	}
	service, err := s.declared.Resolve(string(intent.Component), intent.Package, intent.Action)
	if errors.Is(err, manifest.ErrNotFound) {
		return nil, &libbinder.Exception{Code: libbinder.ExServiceSpecific, ServiceCode: protocol.IActivityManagerErrorNotFound, Message: err.Error()}
	} else if err != nil {
		return nil, libbinder.Throw(libbinder.ExIllegalArgument, "%v", err)
	}
	if err := service.Admit(uid, s.owner); err != nil {
		return nil, libbinder.Throw(libbinder.ExSecurity, "%v", err)
	}
	return service, nil
}

func (s *managerServer) UnbindService(_ context.Context, connection protocol.IServiceConnection) error {
	defer connection.AsBinder().Release()
	s.machine.Unbind(remoteClient{connection})
	return nil
}

func (s *managerServer) AttachHost(_ context.Context, token string, host protocol.IServiceHost) error {
	defer host.AsBinder().Release()
	if err := s.machine.Attach(token, remoteHost{host}); err != nil {
		return libbinder.Throw(libbinder.ExSecurity, "%v", err)
	}
	return nil
}

func (s *managerServer) FinishStep(_ context.Context, host protocol.IServiceHost, step int64, outcome protocol.StepResult) error {
	defer host.AsBinder().Release()
	result := lifecycle.Result{Binder: outcome.Service, Rebind: outcome.Rebind}
	if outcome.Failure != nil {
		result.Err = fmt.Errorf("%.*s", maxFailure, *outcome.Failure)
	}
	return s.machine.Finish(remoteHost{host}, lifecycle.StepID(step), result)
}

// Dump keeps one user's intents from the others.
func (s *managerServer) Dump(ctx context.Context, w io.Writer, _ []string) error {
	uid := libbinder.CallerFrom(ctx).UID
	text := fmt.Sprintf("Permission Denial: only root and the manager's user may dump activity, not uid %d\n", uid)
	if uid == 0 || uid == s.owner {
		text = s.machine.Dump()
	}
	_, err := io.WriteString(w, text)
	return err
}
