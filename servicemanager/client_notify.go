package servicemanager

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/binderfuse/binderfuse/internal/managerwire"
	"github.com/binderfuse/binderfuse/libbinder"
	"github.com/binderfuse/binderfuse/servicemanager/internal/lookup"
	"github.com/binderfuse/binderfuse/servicemanager/internal/roster"
)

// classicPoll is how often the classic manager, which announces nothing, is asked.
const classicPoll = 100 * time.Millisecond

// WaitForService looks a name up, and waits for the service, and for the
// manager, until ctx ends.
func (c *Client) WaitForService(ctx context.Context, name string) (service libbinder.Binder, err error) {
	get := func() (err error) {
		service, err = c.lookUp(ctx, name, managerwire.GetService2, managerwire.GetService)
		return err
	}
	subscribe := func(added func()) (stop func(), err error) {
		return c.RegisterForNotifications(ctx, name, func(service libbinder.Binder) {
			service.Release()
			added()
		})
	}
	err = lookup.Retry(ctx, nil, func() error {
		if err := get(); c.classic() || !errors.Is(err, ErrNotFound) {
			return err
		}
		return lookup.WhenAdded(ctx, name, subscribe, get)
	})
	return service, err
}

// RegisterForNotifications calls added with the service of that name: soon, if
// there is one, and then each time one is added, until stop is called. The calls
// come one at a time, and each gives added a reference to the binder. ctx covers
// only the registering.
func (c *Client) RegisterForNotifications(ctx context.Context, name string, added func(libbinder.Binder)) (stop func(), err error) {
	if c.classic() {
		return c.pollForNotifications(name, added), nil
	}
	var stopped atomic.Bool
	callback := newCallback(managerwire.ServiceCallbackDescriptor, func(data *libbinder.Parcel) {
		data.ReadString()
		switch service := data.ReadBinder(); {
		case service == nil:
		case stopped.Load():
			service.Release()
		default:
			added(service)
		}
	})
	if err := c.call(ctx, managerwire.RegisterForNotifications, withName(name, callback), nothing); err != nil {
		stopped.Store(true) // A cancelled call may have registered it all the same.
		return nil, fmt.Errorf("registering for %q: %w", name, err)
	}
	return sync.OnceFunc(func() {
		stopped.Store(true)
		ctx, cancel := context.WithTimeout(context.Background(), lookup.Patience)
		defer cancel()
		// The callback is silent now, so a failure leaves nothing to mend.
		_ = c.call(ctx, managerwire.UnregisterForNotifications, withName(name, callback), nothing)
	}), nil
}

// newCallback returns an object whose one oneway method is handled by serve.
func newCallback(descriptor string, serve coder) *libbinder.Object {
	return libbinder.NewObject(descriptor, libbinder.HandlerFunc(
		func(_ context.Context, code libbinder.Code, data, _ *libbinder.Parcel) error {
			if code != libbinder.FirstCall {
				return libbinder.ErrUnknownTransaction
			}
			data.EnforceInterface(descriptor)
			serve(data)
			return nil
		}))
}

func (c *Client) pollForNotifications(name string, added func(libbinder.Binder)) (stop func()) {
	ctx, stop := context.WithCancel(context.Background())
	go func() {
		var last libbinder.Binder // referenced, so that it stays comparable
		defer func() { roster.Release(last) }()
		for {
			service, _ := c.CheckService(ctx, name)
			if service != nil && service != last && service.Retain() == nil {
				added(service)
				service, last = last, service
			}
			roster.Release(service)
			select {
			case <-time.After(classicPoll):
			case <-ctx.Done():
				return
			case <-c.conn.Done():
				return
			}
		}
	}()
	return stop
}
