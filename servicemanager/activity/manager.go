package activity

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"

	"go.uber.org/zap"

	"github.com/binderfuse/binderfuse/libbinder"
	"github.com/binderfuse/binderfuse/servicemanager"
	"github.com/binderfuse/binderfuse/servicemanager/activity/internal/child"
	"github.com/binderfuse/binderfuse/servicemanager/activity/internal/lifecycle"
	"github.com/binderfuse/binderfuse/servicemanager/activity/internal/manifest"
	"github.com/binderfuse/binderfuse/servicemanager/activity/internal/protocol"
)

// ManagerConfig holds the settings of a [Manager].
type ManagerConfig struct {
	// Manifest is the path of the TOML file that declares the services.
	Manifest string
	// Device is the path of the connection's device, for hosts to open. The
	// default is $BINDER_DEVICE, or else [libbinder.DefaultDevice].
	Device string
	// Logger hears of refusals, deaths and time-outs.
	Logger *zap.Logger
}

// Manager is a running activity manager. The processes that it starts share
// this one's environment and output, and do not outlive it.
type Manager struct {
	machine  *lifecycle.Machine
	launcher *child.Launcher
}

// StartManager reads the manifest, registers as "activity", and returns once
// clients can bind. ctx covers only that. A mistake in the manifest is reported
// with file and line.
func StartManager(ctx context.Context, conn *libbinder.Conn, config ManagerConfig) (*Manager, error) {
	return StartManagerWith(ctx, conn, config)
}

// StartManagerWith is [StartManager] with more manifests. They are read after the
// config's, which may then be empty, and add to it. A folder stands for the .toml
// files in it and below it.
func StartManagerWith(ctx context.Context, conn *libbinder.Conn, config ManagerConfig, manifests ...string) (*Manager, error) {
	if config.Manifest != "" || len(manifests) == 0 {
		manifests = append([]string{config.Manifest}, manifests...)
	}
	declared, err := manifest.Read(manifests...)
	if err != nil {
		return nil, err
	}
	device, err := filepath.Abs(libbinder.Options{Path: config.Device}.DevicePath())
	if err != nil {
		return nil, err
	}
	log := cmp.Or(config.Logger, zap.NewNop())
	m := &Manager{launcher: &child.Launcher{Env: []string{
		libbinder.EnvDevice + "=" + device,
		libbinder.EnvAPI + "=" + conn.Dialect().API.String(),
		libbinder.EnvHeader + "=" + conn.Dialect().Header.String(),
	}}}
	m.machine = lifecycle.New(declared, m.launcher.Launch, log)
	server := &managerServer{declared: declared, machine: m.machine, owner: os.Geteuid(), log: log}
	if err := register(ctx, servicemanager.NewClient(conn), server.object()); err != nil {
		m.Close()
		return nil, err
	}
	go func() {
		<-conn.Done()
		m.Close()
	}()
	return m, nil
}

// register does not replace a manager that is running, whose hosts would then
// attach to the wrong one.
func register(ctx context.Context, registry *servicemanager.Client, object libbinder.Binder) error {
	const name = protocol.IActivityManagerServiceName
	if other, err := registry.CheckService(ctx, name); err == nil {
		defer other.Release()
		if libbinder.Ping(ctx, other) == nil {
			return errors.New("the device already has an activity manager")
		}
	}
	// Isolated callers may find it, so as to learn why they are refused.
	if err := registry.AddService(ctx, name, object, servicemanager.AllowIsolated()); err != nil {
		return fmt.Errorf("registering the activity manager: %w", err)
	}
	return nil
}

// Close ends every binding with OnBindingDied, kills the hosts, and waits for
// them. The name stays registered, refusing all, until the connection is closed.
// Closing the connection closes the manager too, but does not wait.
func (m *Manager) Close() error {
	m.machine.Close()
	m.launcher.Wait()
	return nil
}
