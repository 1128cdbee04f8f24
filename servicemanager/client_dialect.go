package servicemanager

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/binderfuse/binderfuse/internal/managerwire"
	"github.com/binderfuse/binderfuse/libbinder"
)

// misunderstandings are the failures that a wrong dialect can cause.
var misunderstandings = []error{
	libbinder.ExNullPointer, libbinder.ExBadParcelable, libbinder.ErrBadType, libbinder.ErrBadValue,
	libbinder.ErrNotEnoughData, libbinder.ErrUnexpectedNull, libbinder.ErrUnknownTransaction,
}

// withDialectHint adds to a failure the levels that fit the manager, if the
// client's own does not.
func (c *Client) withDialectHint(ctx context.Context, err error) error {
	// A classic manager has one error for everything, a token that it does not know too.
	suspect := slices.ContainsFunc(misunderstandings, func(e error) bool { return errors.Is(err, e) }) ||
		!c.classic() && errors.Is(err, libbinder.ErrPermissionDenied)
	if !suspect {
		return err
	}
	level, known := c.probeLevel(ctx)
	// These two number their methods alike, and differ in what a lookup returns.
	ambiguous := c.api == libbinder.API35b || c.api == libbinder.API35
	if !known || lastCode(level) == lastCode(c.api) && !ambiguous {
		return err
	}
	var fitting []string
	for _, api := range slices.Concat([]libbinder.API{libbinder.API29}, managerwire.AIDLLevels) {
		if lastCode(api) == lastCode(level) && api != c.api {
			fitting = append(fitting, api.String())
		}
	}
	return fmt.Errorf("%w: the service manager does not speak API level %v: set %s or --api to %s",
		err, c.api, libbinder.EnvAPI, strings.Join(fitting, " or "))
}

// lastCode returns the highest code that every manager of a level has. It rises
// with each release that added a method.
func lastCode(api libbinder.API) (last libbinder.Code) {
	for _, method := range []managerwire.Method{managerwire.TryUnregisterService, managerwire.GetServiceDebugInfo} {
		code, _ := method.Code(api)
		last = max(last, code)
	}
	return last
}

// probeLevel returns the newest level whose last code the manager knows.
func (c *Client) probeLevel(ctx context.Context) (level libbinder.API, known bool) {
	for _, api := range slices.Backward(managerwire.AIDLLevels) {
		data := libbinder.NewParcel(libbinder.Dialect{API: api, Header: c.conn.Dialect().Header})
		data.WriteInterfaceToken(managerwire.Descriptor)
		data.WriteInt32(-2) // No string has this length, so no method acts on the request.
		reply, err := c.conn.ContextManager().Transact(ctx, lastCode(api), data, 0)
		reply.Release()
		switch {
		case errors.Is(err, libbinder.ErrUnknownTransaction):
		case errors.Is(err, libbinder.ErrPermissionDenied):
			return libbinder.API29, true
		default:
			// ErrBadType means that the token's header is wrong, or the manager is HIDL's.
			return api, ctx.Err() == nil && !errors.Is(err, libbinder.ErrBadType) && !errors.Is(err, libbinder.ErrDeadObject)
		}
	}
	return libbinder.API29, true
}
