package sandbox

import (
	"errors"
	"fmt"

	"go.uber.org/zap"

	"github.com/binderfuse/binderfuse/fusedev"
	"github.com/binderfuse/binderfuse/internal/remote"
	"github.com/binderfuse/binderfuse/internal/seccomp"
)

func serveFUSE(config Config, p placement) (servedDevices, error) {
	if err := prepareNamespaces(config, p); err != nil {
		return servedDevices{}, unavailableError{err}
	}
	if config.Join != "" {
		return servedDevices{startClient: underOptionalFilter(forwardingFilter, config)}, nil
	}
	server, err := mountDevices(config)
	if err != nil {
		return servedDevices{}, err
	}
	filter := func(start func()) error {
		return server.StartFiltered(fusedev.FilterOptions{Debuggable: config.Debuggable, Sole: true}, start)
	}
	return servedDevices{driver: server.Driver(), pause: server.Pause, startClient: underOptionalFilter(filter, config)}, nil
}

// mountDevices never unmounts: the mount goes with the namespace.
func mountDevices(config Config) (*fusedev.Server, error) {
	options := config.Mount
	options.Mode, options.Logger = 0o666, config.Logger
	server, err := fusedev.Mount(MountDir, options)
	if err == nil {
		return server, nil
	}
	if options.Copy == fusedev.OneCopy {
		if _, plainErr := fusedev.Mount(MountDir, fusedev.Options{Copy: fusedev.TwoCopies}); plainErr == nil {
			return nil, fmt.Errorf("%w, and `--transport seccomp` copies once without", err)
		}
	}
	return nil, unavailableError{err}
}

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
	case errors.Is(err, seccomp.ErrNested) && remote.UnderOurListener():
		config.Logger.Debug("leaving ioctls with a NULL argument to the outer seccomp listener")
	case errors.Is(err, seccomp.ErrNested):
		config.Logger.Warn("ioctls with a NULL argument are lost, since a seccomp listener that is not ours " +
			"is in place, as on WSL2; Android's own servicemanager needs them")
	default:
		config.Logger.Warn("ioctls with a NULL argument will fail; `binderfuse doctor` says why", zap.Error(err))
	}
}
