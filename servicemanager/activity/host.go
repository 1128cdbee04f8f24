package activity

import (
	"context"
	"errors"
	"fmt"
	"os"
	"strings"
	"sync"

	"github.com/binderfuse/binderfuse/libbinder"
	"github.com/binderfuse/binderfuse/servicemanager/activity/internal/manifest"
	"github.com/binderfuse/binderfuse/servicemanager/activity/internal/protocol"
)

// maxFailure bounds the characters of an error that a service passes to its clients.
const maxFailure = 1000

// Service is a component that a process hosts. Only Name and OnBind are required.
//
// One service's callbacks come in order, one at a time; those of different
// services may overlap. Each must return within the manifest's step_timeout, or
// the process is killed. After OnDestroy, OnCreate may come again.
//
// The callbacks' ctx lasts from OnCreate until just before OnDestroy, so it
// suits goroutines that should run as long as the service does.
type Service struct {
	// Name is the component, as the manifest declares it.
	Name ComponentName
	// OnCreate comes first. An error ends the service's bindings with
	// OnBindingDied, and no OnDestroy follows.
	OnCreate func(ctx context.Context) error
	// OnBind returns the binder for all clients with this intent, now and until
	// OnDestroy. Nil gives them OnNullBinding, and an error OnBindingDied.
	OnBind func(ctx context.Context, intent Intent) (libbinder.Binder, error)
	// OnUnbind says that the intent's last client has left. Unless it asks for
	// OnRebind, the service hears no more of that intent.
	OnUnbind func(ctx context.Context, intent Intent) (rebind bool)
	// OnRebind says that the intent has a client again.
	OnRebind func(ctx context.Context, intent Intent)
	// OnDestroy says that no binding with [BindAutoCreate] is left. It does not
	// come when the process is killed, or when Serve returns.
	OnDestroy func()
}

// Serve is [Client.Serve] on the connection that [libbinder.Default] returns.
// It is all that the main function of a host needs.
func Serve(ctx context.Context, services ...Service) error {
	if _, err := hostToken(); err != nil {
		return err // Someone ran it by hand, most likely without a device.
	}
	conn, err := libbinder.Default()
	if err != nil {
		return err
	}
	return NewClient(conn).Serve(ctx, services...)
}

// Serve attaches this process, which the manager must have started, and hosts
// the services. It returns nil when ctx ends or the manager dismisses the idle
// process, and [ErrNoManager] when the manager ends. The process should then exit.
func (c *Client) Serve(ctx context.Context, services ...Service) error {
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	h := &host{ctx: ctx, stop: stop, services: map[string]*hosted{}}
	for _, service := range services {
		if err := h.add(service); err != nil {
			return err
		}
	}
	token, err := hostToken()
	if err != nil {
		return err
	}
	h.manager, err = c.findManager(ctx)
	if err != nil {
		return err
	}
	defer h.manager.close()
	h.stub = protocol.NewIServiceHostStub(h)
	if err := h.manager.AttachHost(ctx, token, h.stub); err != nil && ctx.Err() == nil {
		if errors.Is(err, libbinder.ExSecurity) {
			return fmt.Errorf("%w (%w)", ErrNotHost, err)
		}
		return translate(err)
	}
	select {
	case <-ctx.Done():
		return nil
	case <-h.manager.alive.Done():
		return context.Cause(h.manager.alive)
	}
}

func hostToken() (string, error) {
	if token := os.Getenv(protocol.IActivityManagerTokenVariable); token != "" {
		return token, nil
	}
	return "", ErrNotHost
}

// host carries out the manager's steps.
type host struct {
	ctx      context.Context
	stop     func()
	manager  managerLink
	stub     protocol.IServiceHost
	services map[string]*hosted // by canonical name
}

type hosted struct {
	Service
	mu   sync.Mutex // held during a step
	life context.Context
	end  func()
}

func (h *host) add(service Service) error {
	name, err := manifest.Canonical(string(service.Name))
	switch {
	case err != nil:
		return err
	case h.services[name] != nil:
		return fmt.Errorf("%s is given twice", service.Name)
	case service.OnBind == nil:
		return fmt.Errorf("%s has no OnBind", service.Name)
	}
	h.services[name] = &hosted{Service: service}
	return nil
}

// perform runs a step on a goroutine of its own: there it does not hold up the
// steps of other services, and a panic ends the process, as it should.
func (h *host) perform(id int64, component string, step func(*hosted, *protocol.StepResult) error) error {
	if h.ctx.Err() != nil {
		return nil
	}
	name, _ := manifest.Canonical(component)
	go func() {
		var result protocol.StepResult
		err := errors.New("its process does not serve it: check the Name given to activity.Serve")
		if s := h.services[name]; s != nil {
			s.mu.Lock()
			err = step(s, &result)
			s.mu.Unlock()
		}
		if err == nil {
			// It fails for a binder that cannot be sent, such as a released one.
			err = h.manager.FinishStep(context.Background(), h.stub, id, result)
		}
		if err != nil {
			failure := fmt.Sprintf("%.*s", maxFailure, strings.ToValidUTF8(err.Error(), "?"))
			// If this fails too, the manager has ended or given up on us.
			_ = h.manager.FinishStep(context.Background(), h.stub, id, protocol.StepResult{Failure: &failure})
		}
	}()
	return nil
}

func (h *host) CreateService(_ context.Context, id int64, component string) error {
	return h.perform(id, component, func(s *hosted, _ *protocol.StepResult) (err error) {
		s.life, s.end = context.WithCancel(h.ctx)
		if s.OnCreate != nil {
			err = s.OnCreate(s.life)
		}
		if err != nil {
			s.end()
		}
		return err
	})
}

func (h *host) BindService(_ context.Context, id int64, component string, intent protocol.Intent) error {
	return h.perform(id, component, func(s *hosted, result *protocol.StepResult) (err error) {
		result.Service, err = s.OnBind(s.life, decodeIntent(intent))
		return err
	})
}

func (h *host) UnbindService(_ context.Context, id int64, component string, intent protocol.Intent) error {
	return h.perform(id, component, func(s *hosted, result *protocol.StepResult) error {
		result.Rebind = s.OnUnbind != nil && s.OnUnbind(s.life, decodeIntent(intent))
		return nil
	})
}

func (h *host) RebindService(_ context.Context, id int64, component string, intent protocol.Intent) error {
	return h.perform(id, component, func(s *hosted, _ *protocol.StepResult) error {
		if s.OnRebind != nil {
			s.OnRebind(s.life, decodeIntent(intent))
		}
		return nil
	})
}

func (h *host) DestroyService(_ context.Context, id int64, component string) error {
	return h.perform(id, component, func(s *hosted, _ *protocol.StepResult) error {
		s.end()
		if s.OnDestroy != nil {
			s.OnDestroy()
		}
		return nil
	})
}

func (h *host) Exit(context.Context) error {
	h.stop()
	return nil
}
