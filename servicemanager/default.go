package servicemanager

import (
	"context"

	"github.com/binderfuse/binderfuse/libbinder"
)

// Default returns a client on the connection that [libbinder.Default] returns.
func Default() (*Client, error) {
	conn, err := libbinder.Default()
	if err != nil {
		return nil, err
	}
	return NewClient(conn), nil
}

func onDefault[T any](use func(*Client) (T, error)) (result T, err error) {
	c, err := Default()
	if err != nil {
		return result, err
	}
	return use(c)
}

// AddService is [Client.AddService] on the default connection.
func AddService(ctx context.Context, name string, b libbinder.Binder, options ...AddOption) error {
	c, err := Default()
	if err != nil {
		return err
	}
	return c.AddService(ctx, name, b, options...)
}

// Serve adds a service on the default connection and serves it until ctx ends.
// It is all that the main function of a simple service needs.
func Serve(ctx context.Context, name string, b libbinder.Binder, options ...AddOption) error {
	c, err := Default()
	if err != nil {
		return err
	}
	if err := c.AddService(ctx, name, b, options...); err != nil {
		return err
	}
	return c.conn.Serve(ctx)
}

// CheckService is [Client.CheckService] on the default connection.
func CheckService(ctx context.Context, name string) (libbinder.Binder, error) {
	return onDefault(func(c *Client) (libbinder.Binder, error) { return c.CheckService(ctx, name) })
}

// GetService is [Client.GetService] on the default connection.
func GetService(ctx context.Context, name string) (libbinder.Binder, error) {
	return onDefault(func(c *Client) (libbinder.Binder, error) { return c.GetService(ctx, name) })
}

// WaitForService is [Client.WaitForService] on the default connection.
func WaitForService(ctx context.Context, name string) (libbinder.Binder, error) {
	return onDefault(func(c *Client) (libbinder.Binder, error) { return c.WaitForService(ctx, name) })
}

// ListServices is [Client.ListServices] on the default connection.
func ListServices(ctx context.Context) ([]string, error) {
	return onDefault(func(c *Client) ([]string, error) { return c.ListServices(ctx) })
}
