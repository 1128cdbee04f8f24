package shell

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/binderfuse/binderfuse/libbinder"
	"github.com/binderfuse/binderfuse/servicemanager"
	"github.com/binderfuse/binderfuse/servicemanager/activity"
)

// lookUp returns the service that the command line names, with a reference for
// the caller. A miss is [servicemanager.ErrNotFound].
func (t Tool) lookUp(ctx context.Context, name string) (libbinder.Binder, error) {
	if t.Bind {
		return t.bind(ctx, name)
	}
	return t.Manager.CheckService(ctx, name)
}

// bind starts the service that has a component's name, or else an action. The
// binding lasts until the connection closes.
func (t Tool) bind(ctx context.Context, name string) (libbinder.Binder, error) {
	intent := activity.Intent{Action: name}
	if strings.Contains(name, "/") {
		intent = activity.Intent{Component: activity.ComponentName(name)}
	}
	binding, err := activity.NewClient(t.Manager.Conn()).BindService(ctx, intent, activity.ServiceConnection{}, activity.BindAutoCreate)
	if errors.Is(err, activity.ErrNotFound) {
		return nil, servicemanager.ErrNotFound
	}
	if err != nil {
		return nil, fmt.Errorf("binding to %s: %w", Escape(name), err)
	}
	service, err := binding.Service(ctx)
	if err != nil {
		return nil, fmt.Errorf("binding to %s: %w", Escape(name), err)
	}
	return service, service.Retain()
}
