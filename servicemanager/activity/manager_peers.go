package activity

import (
	"context"
	"fmt"
	"strings"

	"github.com/binderfuse/binderfuse/libbinder"
	"github.com/binderfuse/binderfuse/servicemanager/activity/internal/lifecycle"
	"github.com/binderfuse/binderfuse/servicemanager/activity/internal/protocol"
)

// The machine's peers. Every call to one is oneway, so none waits for it.
type (
	remoteClient struct{ connection protocol.IServiceConnection }
	remoteHost   struct{ host protocol.IServiceHost }
)

// watch relies on the link's own reference to keep the peer.
func watch(peer libbinder.Binder, died func()) (stop func(), err error) {
	return peer.LinkToDeath(func() { go died() })
}

func (c remoteClient) Watch(died func()) (func(), error) { return watch(c.connection.AsBinder(), died) }

func (c remoteClient) Connected(published lifecycle.Binder) error {
	service, _ := published.(libbinder.Binder)
	return c.connection.Connected(context.Background(), service)
}

func (c remoteClient) Disconnected() error { return c.connection.Disconnected(context.Background()) }

func (c remoteClient) Died(cause error) error {
	return c.connection.Died(context.Background(), strings.ToValidUTF8(cause.Error(), "?"))
}

func (h remoteHost) Watch(died func()) (func(), error) { return watch(h.host.AsBinder(), died) }

func (h remoteHost) Perform(step lifecycle.Step) error {
	ctx, id := context.Background(), int64(step.ID)
	intent, _ := step.Intent.(Intent)
	switch step.Kind {
	case lifecycle.Create:
		return h.host.CreateService(ctx, id, step.Component)
	case lifecycle.Bind:
		return h.host.BindService(ctx, id, step.Component, intent.encode())
	case lifecycle.Unbind:
		return h.host.UnbindService(ctx, id, step.Component, intent.encode())
	case lifecycle.Rebind:
		return h.host.RebindService(ctx, id, step.Component, intent.encode())
	case lifecycle.Destroy:
		return h.host.DestroyService(ctx, id, step.Component)
	}
	return fmt.Errorf("unknown step %q", step.Kind)
}

func (h remoteHost) Exit() error { return h.host.Exit(context.Background()) }
