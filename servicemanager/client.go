package servicemanager

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/binderfuse/binderfuse/internal/managerwire"
	"github.com/binderfuse/binderfuse/libbinder"
	"github.com/binderfuse/binderfuse/servicemanager/internal/lookup"
)

var (
	// ErrNotFound reports that no service has the name, or that the caller may
	// not find it.
	ErrNotFound = lookup.ErrNotFound
	// ErrNoManager reports that no service manager runs on the device.
	ErrNoManager = lookup.ErrNoManager
)

// Client talks to the service manager of a connection's device, in that
// connection's dialect. It is safe for concurrent use. A method that the
// dialect lacks fails with [errors.ErrUnsupported].
type Client struct {
	conn *libbinder.Conn
	api  libbinder.API
}

// NewClient returns a client that uses conn.
func NewClient(conn *libbinder.Conn) *Client { return &Client{conn, conn.Dialect().API} }

// Conn returns the client's connection.
func (c *Client) Conn() *libbinder.Conn { return c.conn }

func (c *Client) classic() bool { return managerwire.IsClassic(c.api) }

// coder writes a call's arguments, or reads its result.
type coder func(*libbinder.Parcel)

func withName(name string, binders ...libbinder.Binder) coder {
	return func(p *libbinder.Parcel) {
		p.WriteString(name)
		for _, b := range binders {
			p.WriteBinder(b)
		}
	}
}

func nothing(*libbinder.Parcel) {}

func (c *Client) call(ctx context.Context, method managerwire.Method, args, result coder) error {
	code, exists := method.Code(c.api)
	if !exists {
		return fmt.Errorf("%s at API level %v: %w", method, c.api, errors.ErrUnsupported)
	}
	data := libbinder.NewParcel(c.conn.Dialect())
	data.WriteInterfaceToken(managerwire.Descriptor)
	args(data)
	if err := data.Err(); err != nil {
		data.Release()
		return err
	}
	return c.withDialectHint(ctx, c.transact(ctx, code, data, result))
}

func (c *Client) transact(ctx context.Context, code libbinder.Code, data *libbinder.Parcel, result coder) error {
	reply, err := c.conn.ContextManager().Transact(ctx, code, data, 0)
	if err != nil {
		return lookup.Explain(err)
	}
	defer reply.Release()
	if c.classic() || reply.ReadException() == nil {
		result(reply)
	}
	return reply.Err()
}

// AddOption is a setting for [Client.AddService].
type AddOption func(*registration)

// AllowIsolated lets isolated uids find the service.
func AllowIsolated() AddOption { return func(r *registration) { r.allowIsolated = true } }

// WithDumpPriority replaces [DumpDefault].
func WithDumpPriority(p DumpPriority) AddOption { return func(r *registration) { r.priority = p } }

// AddService registers b under a name, in place of any service that has it. It
// gives the manager five seconds to start.
func (c *Client) AddService(ctx context.Context, name string, b libbinder.Binder, options ...AddOption) error {
	service := registration{name: name, binder: b, priority: DumpDefault}
	for _, option := range options {
		option(&service)
	}
	err := lookup.Retry(ctx, time.After(lookup.Patience), func() error {
		return c.call(ctx, managerwire.AddService, func(p *libbinder.Parcel) {
			withName(name, b)(p)
			p.WriteBool(service.allowIsolated)
			if c.api >= libbinder.API28 {
				p.WriteInt32(int32(service.priority))
			}
		}, nothing)
	})
	if err != nil {
		return fmt.Errorf("adding service %q: %w", name, err)
	}
	return nil
}

// CheckService looks a name up once. A miss is [ErrNotFound].
func (c *Client) CheckService(ctx context.Context, name string) (libbinder.Binder, error) {
	return c.lookUp(ctx, name, managerwire.CheckService2, managerwire.CheckService)
}

// GetService looks a name up, and keeps trying for five seconds before it
// returns [ErrNotFound].
func (c *Client) GetService(ctx context.Context, name string) (service libbinder.Binder, err error) {
	err = lookup.Retry(ctx, time.After(lookup.Patience), func() (err error) {
		service, err = c.CheckService(ctx, name)
		return err
	})
	return service, err
}

// lookUp uses the newer of two methods if the dialect has it.
func (c *Client) lookUp(ctx context.Context, name string, method, older managerwire.Method) (libbinder.Binder, error) {
	if _, exists := method.Code(c.api); !exists {
		method = older
	}
	found := managerwire.Service{API: c.api}
	err := c.call(ctx, method, withName(name), func(p *libbinder.Parcel) {
		switch {
		case method.ReturnsUnion(c.api):
			p.ReadParcelable(&found)
		case !c.classic() || p.Len() > 4: // A classic miss is a lone 0.
			found.Binder = p.ReadNullableBinder()
		}
	})
	if err == nil && found.Binder == nil {
		err = ErrNotFound
	}
	if err != nil {
		return nil, fmt.Errorf("looking up %q: %w", name, err)
	}
	return found.Binder, nil
}

// ListServices returns the names of the services, sorted.
func (c *Client) ListServices(ctx context.Context) ([]string, error) {
	return c.ListByPriority(ctx, DumpAll)
}

// ListByPriority returns, sorted, the names of the services whose dump priority
// shares a bit with mask. Before API level 28 there are no priorities.
func (c *Client) ListByPriority(ctx context.Context, mask DumpPriority) (names []string, err error) {
	if c.classic() {
		return c.listClassic(ctx, mask)
	}
	err = c.call(ctx, managerwire.ListServices, func(p *libbinder.Parcel) { p.WriteInt32(int32(mask)) }, readNames(&names))
	return names, err
}

func readNames(names *[]string) coder {
	return func(p *libbinder.Parcel) { *names = libbinder.ReadArray(p, (*libbinder.Parcel).ReadString) }
}

func (c *Client) listClassic(ctx context.Context, mask DumpPriority) (names []string, err error) {
	for err == nil {
		err = c.call(ctx, managerwire.ListServices, func(p *libbinder.Parcel) {
			p.WriteInt32(int32(len(names)))
			if c.api >= libbinder.API28 {
				p.WriteInt32(int32(mask))
			}
		}, func(p *libbinder.Parcel) { names = append(names, p.ReadString()) })
	}
	if !errors.Is(err, libbinder.ErrPermissionDenied) { // which marks the end
		return nil, err
	}
	slices.Sort(names)
	return slices.Compact(names), nil // A service added meanwhile shifts the others.
}

// DebugInfo returns every service with the process that added it.
func (c *Client) DebugInfo(ctx context.Context) (infos []DebugInfo, err error) {
	err = c.call(ctx, managerwire.GetServiceDebugInfo, nothing, func(p *libbinder.Parcel) {
		infos = libbinder.ReadArray(p, readDebugInfo)
	})
	return infos, err
}
