package hidl

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/binderfuse/binderfuse/internal/hidlwire"
	"github.com/binderfuse/binderfuse/libbinder"
	"github.com/binderfuse/binderfuse/libbinder/hwbinder"
	"github.com/binderfuse/binderfuse/servicemanager/internal/lookup"
)

// These are the same errors as package servicemanager's.
var (
	// ErrNotFound reports that no service has the name.
	ErrNotFound = lookup.ErrNotFound
	// ErrNoManager reports that no manager runs on the device.
	ErrNoManager = lookup.ErrNoManager
)

// SplitName splits a name such as "android.hardware.light@2.0::ILight/default".
// If it has no instance, that is [DefaultInstance].
func SplitName(name string) (descriptor, instance string, err error) {
	descriptor, instance, hasInstance := strings.Cut(name, "/")
	if !hasInstance {
		instance = DefaultInstance
	}
	_, err = hidlwire.ParseName(descriptor)
	return descriptor, instance, err
}

// Client talks to the HIDL manager of a connection's device: ours, or that of
// any release of Android. It is safe for concurrent use.
type Client struct{ conn *libbinder.Conn }

// NewClient returns a client that uses conn, which is usually an open of
// [hwbinder.DefaultDevice].
func NewClient(conn *libbinder.Conn) *Client { return &Client{conn} }

// Conn returns the client's connection.
func (c *Client) Conn() *libbinder.Conn { return c.conn }

func call[In, Out any](ctx context.Context, c *Client, m hidlwire.Method[In, Out], in In) (Out, error) {
	out, err := hwbinder.Method[In, Out](m).Call(ctx, c.conn.ContextManager(), in)
	if errors.Is(err, libbinder.ErrBadType) || errors.Is(err, libbinder.ErrPermissionDenied) {
		return out, fmt.Errorf("%w (is the device's manager the HIDL one?)", err)
	}
	return out, lookup.Explain(err)
}

var errRefused = errors.New("the manager refused (with -v, ours logs why)")

// request calls a method that answers only whether it worked.
func request[In any](ctx context.Context, c *Client, m hidlwire.Method[In, bool], in In) error {
	done, err := call(ctx, c, m, in)
	if err == nil && !done {
		return errRefused
	}
	return err
}

// AddService registers an object of [hwbinder.NewObject] as an instance of each of
// its interfaces. It gives the manager five seconds to start.
func (c *Client) AddService(ctx context.Context, instance string, service libbinder.Binder) error {
	err := lookup.Retry(ctx, time.After(lookup.Patience), func() error {
		return request(ctx, c, hidlwire.Add, hidlwire.AddArgs{Name: instance, Service: service})
	})
	if err != nil {
		return fmt.Errorf("adding instance %q: %w", instance, err)
	}
	return nil
}

// CheckService looks a service up once. A miss is [ErrNotFound], and has the
// manager ask for a lazy service to be started.
func (c *Client) CheckService(ctx context.Context, descriptor, instance string) (libbinder.Binder, error) {
	name := hidlwire.Instance{FQName: descriptor, Name: instance}
	service, err := call(ctx, c, hidlwire.Get, name)
	if err == nil && service == nil {
		err = ErrNotFound
	}
	if err != nil {
		return nil, fmt.Errorf("looking up %q: %w", name, err)
	}
	return service, nil
}

// GetService looks a service up, and waits up to five seconds for it before it
// returns [ErrNotFound].
func (c *Client) GetService(ctx context.Context, descriptor, instance string) (libbinder.Binder, error) {
	limited, cancel := context.WithTimeout(ctx, lookup.Patience)
	defer cancel()
	service, err := c.WaitForService(limited, descriptor, instance)
	// The time may have run out in the middle of a call.
	if errors.Is(err, context.DeadlineExceeded) && ctx.Err() == nil && !errors.Is(err, ErrNoManager) {
		err = fmt.Errorf("looking up %q: %w", descriptor+"/"+instance, ErrNotFound)
	}
	return service, err
}

// WaitForService looks a service up, and waits for it, and for the manager,
// until ctx ends.
func (c *Client) WaitForService(ctx context.Context, descriptor, instance string) (service libbinder.Binder, err error) {
	get := func() (err error) {
		service, err = c.CheckService(ctx, descriptor, instance)
		return err
	}
	subscribe := func(added func()) (stop func(), err error) {
		return c.RegisterForNotifications(ctx, descriptor, instance, func(string) { added() })
	}
	err = lookup.Retry(ctx, nil, func() error {
		if err := get(); !errors.Is(err, ErrNotFound) {
			return err
		}
		return lookup.WhenAdded(ctx, descriptor+"/"+instance, subscribe, get)
	})
	return service, err
}

// WaitUntilRegistered waits as [Client.WaitForService] does, but neither starts a
// lazy service nor becomes its client.
func (c *Client) WaitUntilRegistered(ctx context.Context, descriptor, instance string) error {
	return lookup.Retry(ctx, nil, func() error {
		instances, err := c.ListInstances(ctx, descriptor)
		if err == nil && !slices.Contains(instances, instance) {
			return fmt.Errorf("waiting for %q: %w", descriptor+"/"+instance, ErrNotFound)
		}
		return err
	})
}

// ListServices returns the name of each service under each of its interfaces,
// as "interface/instance", sorted.
func (c *Client) ListServices(ctx context.Context) ([]string, error) {
	return call(ctx, c, hidlwire.List, hidlwire.None{})
}

// ListInstances returns the registered instances of an interface, sorted.
func (c *Client) ListInstances(ctx context.Context, descriptor string) ([]string, error) {
	return call(ctx, c, hidlwire.ListByInterface, hidlwire.InterfaceArgs{FQName: descriptor})
}

// RegisterForNotifications calls added for an instance of an interface: soon, if
// it is registered, and then each time that it is added, until stop is called. An
// empty instance stands for all. ctx covers only the registering.
func (c *Client) RegisterForNotifications(ctx context.Context, descriptor, instance string, added func(instance string)) (stop func(), err error) {
	var stopped atomic.Bool
	callback := hwbinder.NewObject([]string{hidlwire.ServiceNotification},
		answer(hidlwire.OnRegistration, func(_ context.Context, in hidlwire.Registration) hidlwire.None {
			if !stopped.Load() {
				added(in.Name)
			}
			return hidlwire.None{}
		}))
	args := hidlwire.ListenerArgs{FQName: descriptor, Name: instance, Callback: callback}
	if err := request(ctx, c, hidlwire.RegisterForNotifications, args); err != nil {
		stopped.Store(true) // A cancelled call may have registered it all the same.
		return nil, fmt.Errorf("registering for %q: %w", descriptor+"/"+instance, err)
	}
	return sync.OnceFunc(func() {
		stopped.Store(true)
		ctx, cancel := context.WithTimeout(context.Background(), lookup.Patience)
		defer cancel()
		// The callback is silent now, so a failure leaves nothing to mend.
		_ = request(ctx, c, hidlwire.UnregisterForNotifications, args)
	}), nil
}
