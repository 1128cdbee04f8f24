package shell

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/binderfuse/binderfuse/libbinder"
	"github.com/binderfuse/binderfuse/servicemanager"
)

const (
	// descriptorTimeout keeps a stuck service from hanging a listing.
	descriptorTimeout = 5 * time.Second
	// listWorkers keeps a few stuck services from slowing it much.
	listWorkers = 8
)

// MissingError reports a service that cannot be called.
type MissingError string

func (e MissingError) Error() string { return "Service " + Escape(string(e)) + " does not exist" }

type listedService struct {
	Name       string `json:"name"`
	Descriptor string `json:"descriptor"`
}

// List prints every service with its interface.
func (t Tool) List(ctx context.Context, asJSON bool) error {
	names, err := t.Manager.ListServices(ctx)
	if err != nil {
		return err
	}
	services := make([]listedService, len(names))
	var workers sync.WaitGroup
	for first := range min(listWorkers, len(names)) {
		workers.Go(func() {
			for i := first; i < len(names); i += listWorkers {
				services[i] = listedService{names[i], t.descriptorOf(ctx, names[i])}
			}
		})
	}
	workers.Wait()
	if asJSON {
		return writeJSON(t.Out, services)
	}
	_, err = fmt.Fprintf(t.Out, "Found %d services:\n", len(services))
	for i, s := range services {
		_, err = fmt.Fprintf(t.Out, "%d\t%s: [%s]\n", i, Escape(s.Name), Escape(s.Descriptor))
	}
	return err
}

func (t Tool) descriptorOf(ctx context.Context, name string) string {
	ctx, cancel := context.WithTimeout(ctx, descriptorTimeout)
	defer cancel()
	service, descriptor, err := t.Target(ctx, name)
	if err != nil {
		return ""
	}
	service.Release()
	return descriptor
}

// Target returns a service and its descriptor, or a [MissingError].
func (t Tool) Target(ctx context.Context, name string) (libbinder.Binder, string, error) {
	service, err := t.lookUp(ctx, name)
	if errors.Is(err, servicemanager.ErrNotFound) {
		return nil, "", MissingError(name)
	}
	if err != nil {
		return nil, "", err
	}
	descriptor, _ := service.Descriptor(ctx)
	if descriptor == "" {
		service.Release()
		return nil, "", MissingError(name)
	}
	return service, descriptor, nil
}

// NewRequest starts a request to a service. A vendor's service gets a vendor's
// token, as from Android's vndservice.
func NewRequest(service libbinder.Binder, descriptor string) *libbinder.Parcel {
	dialect := service.Dialect()
	if service.Stability() == libbinder.StabilityVendor {
		dialect.Header = libbinder.HeaderVendor
	}
	data := libbinder.NewParcel(dialect)
	data.WriteInterfaceToken(descriptor)
	return data
}

// Check prints whether a service exists.
func (t Tool) Check(ctx context.Context, name string) error {
	verdict := "found"
	switch _, err := t.Manager.CheckService(ctx, name); {
	case errors.Is(err, servicemanager.ErrNotFound):
		verdict = "not found"
	case err != nil:
		return err
	}
	_, err := fmt.Fprintf(t.Out, "Service %s: %s\n", Escape(name), verdict)
	return err
}

// Wait returns once a service exists. A timeout of 0 is no limit.
func (t Tool) Wait(ctx context.Context, name string, timeout time.Duration) error {
	if timeout > 0 {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, timeout)
		defer cancel()
	}
	_, err := t.Manager.WaitForService(ctx, name)
	if errors.Is(err, context.DeadlineExceeded) && !errors.Is(err, servicemanager.ErrNoManager) {
		return fmt.Errorf("service %s did not appear within %v", Escape(name), timeout)
	}
	return err
}

// Call calls a method by its code, with arguments such as "i32", "7", and
// prints the reply. A call that fails is printed too, and is no error.
func (t Tool) Call(ctx context.Context, name, code string, args []string) error {
	number, err := parseInteger(code, 32)
	if err != nil {
		return usagef("the code %q is not a decimal number", code)
	}
	service, descriptor, err := t.Target(ctx, name)
	if err != nil {
		return err
	}
	data := NewRequest(service, descriptor)
	defer data.Release()
	if err := writeArguments(data, args); err != nil {
		return err
	}
	reply, err := service.Transact(ctx, libbinder.Code(number), data, 0)
	defer reply.Release()
	var text string
	if status, failed := errors.AsType[libbinder.Status](err); failed {
		text = formatStatus(status)
	} else if err != nil {
		return err
	} else {
		text = formatParcel(reply.Bytes(), reply.ObjectOffsets(), t.Manager.Conn().Dialect().API)
	}
	if _, err := fmt.Fprintf(t.replyOut(), "Result: Parcel(%s)\n", text); err != nil {
		return err
	}
	return t.copyOut(reply)
}
