package servicemanager

import (
	"context"

	"github.com/binderfuse/binderfuse/internal/managerwire"
	"github.com/binderfuse/binderfuse/libbinder"
)

// IsDeclared reports whether the VINTF manifest declares a name, such as
// "android.hardware.light.ILights/default".
func (c *Client) IsDeclared(ctx context.Context, name string) (declared bool, err error) {
	err = c.call(ctx, managerwire.IsDeclared, withName(name), func(p *libbinder.Parcel) { declared = p.ReadBool() })
	return declared, err
}

// DeclaredInstances returns the instances of an interface that the manifest declares.
func (c *Client) DeclaredInstances(ctx context.Context, iface string) (instances []string, err error) {
	err = c.call(ctx, managerwire.GetDeclaredInstances, withName(iface), readNames(&instances))
	return instances, err
}

// UpdatableViaApex returns the APEX that the manifest gives for a name, or "".
func (c *Client) UpdatableViaApex(ctx context.Context, name string) (apex string, err error) {
	err = c.call(ctx, managerwire.UpdatableViaApex, withName(name), func(p *libbinder.Parcel) {
		if !p.SkipNull() {
			apex = p.ReadString()
		}
	})
	return apex, err
}

// UpdatableNames returns the names for which the manifest gives an APEX.
func (c *Client) UpdatableNames(ctx context.Context, apex string) (names []string, err error) {
	err = c.call(ctx, managerwire.GetUpdatableNames, withName(apex), readNames(&names))
	return names, err
}

// ConnectionInfo returns the address that the manifest gives for a name, or nil.
func (c *Client) ConnectionInfo(ctx context.Context, name string) (info *ConnectionInfo, err error) {
	err = c.call(ctx, managerwire.GetConnectionInfo, withName(name), func(p *libbinder.Parcel) {
		if p.ReadBool() {
			info = new(ConnectionInfo)
			info.IPAddress, info.Port = readTextAndNumber(p)
		}
	})
	return info, err
}
