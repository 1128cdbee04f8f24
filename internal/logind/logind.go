// Package logind owns the talk with systemd-logind, or elogind, by which a
// daemon gets time to act before the machine sleeps.
package logind

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/godbus/dbus/v5"
	"go.uber.org/zap"
	"golang.org/x/sys/unix"
)

const (
	service = "org.freedesktop.login1"
	path    = "/org/freedesktop/login1"
	manager = "org.freedesktop.login1.Manager"
	// sleepSignal carries true before sleep, and false after it or after a failed attempt.
	sleepSignal = "PrepareForSleep"

	// longestPause ends a pause if logind never does. Time asleep does not count.
	longestPause = 2 * time.Minute
)

// PauseForSleep calls pause before each sleep of the machine, and its result
// afterwards. It returns when the context ends or the bus is lost, and at once
// on a machine with no logind.
func PauseForSleep(ctx context.Context, log *zap.Logger, pause func() (resume func())) {
	err := watch(ctx, log, pause)
	if ctx.Err() == nil {
		log.Debug("logind will not announce sleep, so a client that waits in a read may prevent it", zap.Error(err))
	}
}

// A session is a connection on which logind's announcements arrive.
type session struct {
	bus     *dbus.Conn
	signals chan *dbus.Signal
}

func watch(ctx context.Context, log *zap.Logger, pause func() (resume func())) error {
	bus, err := dbus.ConnectSystemBus(dbus.WithContext(ctx), dbus.WithSignalHandler(dbus.NewSequentialSignalHandler()))
	if err != nil {
		return fmt.Errorf("the system bus: %w", err)
	}
	defer bus.Close()
	s := session{bus, make(chan *dbus.Signal)}
	bus.Signal(s.signals)
	err = bus.AddMatchSignal(dbus.WithMatchSender(service), dbus.WithMatchObjectPath(path),
		dbus.WithMatchInterface(manager), dbus.WithMatchMember(sleepSignal))
	for err == nil {
		err = s.sleepOnce(log, pause)
	}
	return err
}

func (s session) sleepOnce(log *zap.Logger, pause func() (resume func())) error {
	// logind puts off sleep for as long as this descriptor is open, up to a limit.
	var lock dbus.UnixFD
	err := s.bus.Object(service, path).Call(manager+".Inhibit", 0,
		"sleep", "binderfuse", "Binder clients must be stopped first", "delay").Store(&lock)
	if err != nil {
		return fmt.Errorf("taking a delay lock: %w", err)
	}
	if err := s.await(true, nil); err != nil {
		unix.Close(int(lock))
		return err
	}
	resume := pause()
	defer resume()
	log.Debug("clients are stopped for sleep")
	unix.Close(int(lock))
	return s.await(false, time.After(longestPause))
}

// await returns when logind announces that the machine is about to sleep, or is not, or at the timeout.
func (s session) await(sleeping bool, timeout <-chan time.Time) error {
	for {
		select {
		case <-timeout:
			return nil
		case signal, connected := <-s.signals:
			if !connected {
				return errors.New("the system bus has gone")
			}
			if signal.Name == manager+"."+sleepSignal && len(signal.Body) == 1 && signal.Body[0] == sleeping && s.isLogind(signal.Sender) {
				return nil
			}
		}
	}
}

// isLogind is needed because any user can send a signal straight to us, past the match rule.
func (s session) isLogind(sender string) bool {
	var owner string
	err := s.bus.BusObject().Call("org.freedesktop.DBus.GetNameOwner", 0, service).Store(&owner)
	return err == nil && owner == sender
}
