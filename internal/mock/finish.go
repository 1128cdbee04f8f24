package mock

import (
	"context"
	"errors"
	"slices"
	"time"

	"go.uber.org/zap"

	"github.com/binderfuse/binderfuse/libbinder"
	"github.com/binderfuse/binderfuse/servicemanager"
)

// A client may end while its oneway calls still wait in the driver, and they
// must count towards "expect". The driver keeps the oneway calls to an object
// in order, so Finish sends one more and waits for that to arrive. Only another
// connection can send it, and that needs a handle to each object first.
const (
	codeListObjects libbinder.Code = '_'<<24 | 'M'<<16 | 'L'<<8 | 'S'
	codeDrain       libbinder.Code = '_'<<24 | 'M'<<16 | 'D'<<8 | 'R'

	drainTimeout = 5 * time.Second
)

// Finish cuts every wait short, and returns an error with a line for each
// "expect" that is not met. It may call connect for a second connection to the
// device, which it closes. The first must still be open.
func (m *Mocks) Finish(connect func() (*libbinder.Conn, error)) error {
	m.stop()
	if err := m.drain(connect); err != nil {
		m.log.Warn("oneway calls that are still queued are not counted", zap.Error(err))
	}
	var unmet []error
	for _, o := range m.objects {
		o.mu.Lock()
		for _, r := range o.rules {
			if r.expect != noCount && r.answered != r.expect {
				unmet = append(unmet, r.place.mistakef("%s: %s: expected %s, got %d",
					o.name, label(r.method, r.code), countCalls(r.expect), r.answered))
			}
		}
		o.mu.Unlock()
	}
	return errors.Join(unmet...)
}

// expectingOneway returns the objects that count calls which may be oneway.
func (m *Mocks) expectingOneway() []*object {
	return slices.DeleteFunc(slices.Clone(m.objects), func(o *object) bool {
		return !slices.ContainsFunc(o.rules, func(r *rule) bool {
			return r.expect != noCount && (r.method == nil || r.method.Oneway)
		})
	})
}

func (m *Mocks) drain(connect func() (*libbinder.Conn, error)) error {
	objects := m.expectingOneway()
	if len(objects) == 0 || m.manager.Conn().Err() != nil {
		return nil
	}
	conn, err := connect()
	if err != nil {
		return err
	}
	defer conn.Close()
	ctx, cancel := context.WithTimeout(context.Background(), drainTimeout)
	defer cancel()
	handles, err := m.listObjects(ctx, servicemanager.NewClient(conn))
	if err != nil {
		return err
	}
	defer handles.Release()
	for _, o := range objects {
		handle := handles.ReadBinder()
		if handle == nil {
			return handles.Err()
		}
		if _, err := handle.Transact(ctx, codeDrain, nil, libbinder.FlagOneway); err != nil {
			return err
		}
		select {
		case <-o.drained:
		case <-ctx.Done():
			return ctx.Err()
		}
	}
	return nil
}

// listObjects asks each service in turn, since another may have taken its name.
func (m *Mocks) listObjects(ctx context.Context, manager *servicemanager.Client) (*libbinder.Parcel, error) {
	for _, o := range m.objects {
		service, err := manager.CheckService(ctx, o.name)
		if err != nil || !o.isService {
			continue
		}
		if handles, err := service.Transact(ctx, codeListObjects, nil, 0); err == nil {
			return handles, nil
		}
	}
	return nil, errors.New("no mocked service can be reached")
}

// serveDrain answers the codes that Finish sends.
func (o *object) serveDrain(code libbinder.Code, reply *libbinder.Parcel) error {
	finishing := o.running.Err() != nil
	switch {
	case finishing && code == codeListObjects:
		for _, each := range o.expectingOneway() {
			reply.WriteBinder(each.binder)
		}
	case finishing && code == codeDrain:
		select {
		case o.drained <- struct{}{}:
		default:
		}
	default:
		return libbinder.ErrUnknownTransaction
	}
	return nil
}
