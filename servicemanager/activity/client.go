package activity

import (
	"context"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/binderfuse/binderfuse/libbinder"
	"github.com/binderfuse/binderfuse/servicemanager"
	"github.com/binderfuse/binderfuse/servicemanager/activity/internal/protocol"
)

// Client talks to the activity manager of a connection's device. It is safe for
// concurrent use.
type Client struct{ conn *libbinder.Conn }

// NewClient returns a client that uses conn.
func NewClient(conn *libbinder.Conn) *Client { return &Client{conn} }

// BindService is [Client.BindService] on the connection that [libbinder.Default] returns.
func BindService(ctx context.Context, intent Intent, callbacks ServiceConnection, flags BindFlags) (*Binding, error) {
	conn, err := libbinder.Default()
	if err != nil {
		return nil, err
	}
	return NewClient(conn).BindService(ctx, intent, callbacks, flags)
}

// BindService binds to the service that the intent means. It returns once the
// manager has accepted, which is before the service is connected: wait with
// [Binding.Service], or for a callback. It gives the manager five seconds to
// start. ctx covers only the asking; the binding lasts until it is closed.
func (c *Client) BindService(ctx context.Context, intent Intent, callbacks ServiceConnection, flags BindFlags) (*Binding, error) {
	b, err := c.bind(ctx, intent, callbacks, flags)
	if err != nil {
		return nil, fmt.Errorf("binding to %.200v: %w", intent, err)
	}
	return b, nil
}

func (c *Client) bind(ctx context.Context, intent Intent, callbacks ServiceConnection, flags BindFlags) (*Binding, error) {
	manager, err := c.findManager(ctx)
	if err != nil {
		return nil, err
	}
	b := newBinding(manager, callbacks)
	answered := make(chan error, 1)
	go func() {
		// Waiting the call out lets an unbind that follows never overtake it.
		component, err := manager.BindService(context.Background(), intent.encode(), b.stub, int32(flags))
		b.component = ComponentName(component)
		answered <- err
	}()
	select {
	case err = <-answered:
	case <-ctx.Done():
		go func() {
			if err := <-answered; err == nil {
				b.Close()
			} else {
				manager.close()
			}
		}()
		return nil, ctx.Err()
	}
	if err != nil {
		manager.close()
		return nil, translate(err)
	}
	go b.deliver()
	return b, nil
}

// refusal is one of our errors in the manager's words.
type refusal struct {
	error
	message string
}

func (r refusal) Error() string { return r.message }
func (r refusal) Unwrap() error { return r.error }

func translate(err error) error {
	e, thrown := errors.AsType[*libbinder.Exception](err)
	switch {
	case thrown && e.Code == libbinder.ExServiceSpecific && e.ServiceCode == protocol.IActivityManagerErrorNotFound:
		return refusal{ErrNotFound, printable(e.Message)}
	case errors.Is(err, libbinder.ErrDeadObject):
		return ErrNoManager
	}
	return err
}

// printable escapes the control characters in another process's text.
func printable(text string) string {
	var out []byte
	for _, r := range text {
		if unicode.IsGraphic(r) {
			out = utf8.AppendRune(out, r)
		} else {
			out = append(out, strings.Trim(strconv.QuoteRune(r), "'")...)
		}
	}
	return string(out)
}

// managerLink is a reference to the manager, and the news of its end.
type managerLink struct {
	protocol.IActivityManager
	// alive ends with the manager or the connection, and its cause says which.
	alive context.Context
	close func()
}

func (c *Client) findManager(ctx context.Context) (managerLink, error) {
	binder, err := servicemanager.NewClient(c.conn).GetService(ctx, protocol.IActivityManagerServiceName)
	if errors.Is(err, servicemanager.ErrNotFound) {
		return managerLink{}, fmt.Errorf("%w: start one with `binderfuse activitymanager`, or `binderfuse run --manifest`", ErrNoManager)
	} else if err != nil {
		return managerLink{}, err
	}
	alive, end := context.WithCancelCause(context.Background())
	unlink, err := binder.LinkToDeath(func() { end(ErrNoManager) })
	if err != nil {
		end(nil)
		binder.Release()
		return managerLink{}, translate(err)
	}
	go func() {
		select {
		case <-c.conn.Done():
			end(c.conn.Err())
		case <-alive.Done():
		}
	}()
	return managerLink{protocol.AsIActivityManager(binder), alive, func() {
		end(ErrUnbound)
		unlink()
		binder.Release()
	}}, nil
}
