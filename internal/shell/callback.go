package shell

import (
	"context"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"sync"
	"time"

	"github.com/binderfuse/binderfuse/internal/aidl"
	"github.com/binderfuse/binderfuse/internal/aidl/dynamic"
	"github.com/binderfuse/binderfuse/internal/mock"
	"github.com/binderfuse/binderfuse/libbinder"
)

// Listening says how long a call with a callback argument goes on after its
// reply. With neither limit, that is until it is interrupted.
type Listening struct {
	For   *time.Duration
	Count int
}

// listener makes the callback arguments of one call, and prints what they hear.
type listener struct {
	Listening
	set    *aidl.Set
	made   bool
	enough chan struct{} // closed when Count calls have come

	mu    sync.Mutex
	out   io.Writer
	heard int
}

// Write keeps the reply and the callbacks' lines apart.
func (l *listener) Write(text []byte) (int, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.out.Write(text)
}

// binder makes {"callback": true} or {"callback": INTERFACE}, for an encoder.
func (l *listener) binder(t *aidl.Type, v dynamic.Value) (_ libbinder.Binder, err error) {
	var iface *aidl.Decl
	switch name, isNamed := dynamic.Only(v, "callback").(string); {
	case isNamed:
		iface, err = mock.FindInterface(l.set, name)
	case dynamic.Only(v, "callback") != true:
		err = errors.New(`want {"service": NAME}, {"callback": true} or null`)
	case t.Kind == aidl.Interface:
		iface = t.Decl
	}
	if err != nil {
		return nil, err
	}
	l.made = true
	return mock.NewListener(l.set, iface, l.print), nil
}

func (l *listener) print(call mock.Call) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.Count > 0 && l.heard == l.Count {
		return
	}
	if call.Method != "" {
		fmt.Fprintf(l.out, "{\"callback\":%q,\"args\":%s}\n", call.Method, call.Args)
	} else {
		fmt.Fprintf(l.out, "{\"callback\":%d,\"data\":%q}\n", uint32(call.Code), hex.EncodeToString(call.Data))
	}
	l.heard++
	if l.heard == l.Count {
		close(l.enough)
	}
}

// wait returns when a limit is reached, or no more calls can come. That is an
// error if fewer than Count have.
func (l *listener) wait(ctx context.Context, service libbinder.Binder, notice io.Writer) error {
	if !l.made {
		return nil
	}
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	if l.For != nil {
		defer time.AfterFunc(*l.For, cancel).Stop()
	} else if l.Count == 0 {
		fmt.Fprintln(notice, "binderfuse: listening for callbacks; Ctrl-C ends it")
	}
	died := make(chan struct{})
	unlink, err := service.LinkToDeath(func() { close(died) })
	switch {
	case errors.Is(err, libbinder.ErrDeadObject):
		close(died)
	case err != nil:
		return fmt.Errorf("listening for callbacks: %w", err)
	default:
		defer unlink()
	}
	select {
	case <-l.enough:
	case <-ctx.Done():
	case <-died:
		err = errors.New("the service has died")
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	switch {
	case l.Count > 0 && l.heard == l.Count:
		return nil
	case l.Count > 0:
		return errors.Join(fmt.Errorf("only %d of %d callbacks came", l.heard, l.Count), err)
	}
	return err
}
