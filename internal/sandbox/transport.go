package sandbox

import (
	"errors"

	"go.uber.org/zap"
	"golang.org/x/sys/unix"

	"github.com/binderfuse/binderfuse/fusedev"
	"github.com/binderfuse/binderfuse/internal/seccomp"
	"github.com/binderfuse/binderfuse/kernelmodel"
)

// Devices says how the command gets its binder devices.
type Devices struct {
	// Join, if set, is an existing mount to use. The other fields are then unused.
	Join       string
	Mount      fusedev.Options
	Debuggable bool
}

// A placement says which namespaces the front made for the daemon.
type placement struct {
	isolated bool // it has a mount namespace, and a /dev of its own
	userNS   bool
}

// superviseDaemon starts the daemon, and waits for it. It closes control.
func superviseDaemon(config Config, control int) (Status, error) {
	daemon := stage{name: daemonStage, control: control, placement: placement{isolated: true, userNS: !MayMount()}}.command()
	err := startInNamespaces(daemon, config)
	unix.Close(control)
	if err != nil {
		return Status{}, err
	}
	_ = daemon.Wait() // The status is read below.
	return statusOf(daemon.ProcessState), nil
}

// servedDevices are the devices, once the daemon serves them.
type servedDevices struct {
	driver *kernelmodel.Driver // nil for a joined mount
	// startClient calls start so that the process which that starts finds the devices.
	startClient func(start func() error) error
}

func serveDevices(config Config, p placement) (servedDevices, error) {
	if err := prepareNamespaces(config, p); err != nil {
		return servedDevices{}, err
	}
	if config.Join != "" {
		return servedDevices{startClient: underOptionalFilter(forwardingFilter, config)}, nil
	}
	options := config.Mount
	options.Mode, options.Logger = 0o666, config.Logger
	// There is no unmount: the mount goes with the namespace.
	server, err := fusedev.Mount(MountDir, options)
	if err != nil {
		return servedDevices{}, err
	}
	filter := func(start func()) error {
		return server.StartFiltered(fusedev.FilterOptions{Debuggable: config.Debuggable, Sole: true}, start)
	}
	return servedDevices{server.Driver(), underOptionalFilter(filter, config)}, nil
}

// toolPath is the directory in which the command finds Config.Tool.
func toolPath(placement) string { return toolDir }

// forwardingFilter mends the NULL-argument ioctls on a mount that is not ours.
func forwardingFilter(start func()) error {
	return seccomp.Under(seccomp.NullIoctls, seccomp.Call.Forward, start)
}

// underOptionalFilter does without the filter if it must.
func underOptionalFilter(filter func(start func()) error, config Config) func(start func() error) error {
	return func(start func() error) (startErr error) {
		if err := filter(func() { startErr = start() }); err != nil {
			explainMissingFilter(config, err)
			return start()
		}
		return startErr
	}
}

func explainMissingFilter(config Config, err error) {
	switch {
	case config.Debuggable:
		config.Logger.Warn("--debuggable has no effect without a seccomp filter of our own", zap.Error(err))
	case errors.Is(err, seccomp.ErrNested):
		config.Logger.Debug("leaving ioctls with a NULL argument to the outer seccomp listener")
	default:
		config.Logger.Warn("ioctls with a NULL argument will fail; `binderfuse doctor` says why", zap.Error(err))
	}
}
