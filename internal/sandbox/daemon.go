package sandbox

import (
	"errors"
	"fmt"
	"os/exec"
	"runtime"

	"go.uber.org/zap"
	"golang.org/x/sys/unix"

	"github.com/binderfuse/binderfuse/fusedev"
	"github.com/binderfuse/binderfuse/internal/seccomp"
)

func runDaemon(config Config, s stage) (int, error) {
	if err := DetachMounts(); err != nil {
		return 0, err
	}
	if err := buildDev(config.Tool, config.Join); err != nil {
		return 0, err
	}
	if config.Join != "" {
		return runKeeperUnder(forwardingFilter, config, s)
	}
	options := config.Mount
	options.Mode, options.Logger = 0o666, config.Logger
	// There is no unmount: the mount goes with the namespace.
	server, err := fusedev.Mount(MountDir, options)
	if err != nil {
		return 0, err
	}
	finish := func(status int) int { return status }
	if config.Attach != nil {
		if finish, err = config.Attach(server); err != nil {
			return 0, err
		}
	}
	status, err := runKeeperUnder(func(start func()) error {
		return server.StartFiltered(fusedev.FilterOptions{Debuggable: config.Debuggable, Sole: true}, start)
	}, config, s)
	if err != nil {
		return 0, err
	}
	return finish(status), nil
}

// forwardingFilter mends the NULL-argument ioctls on a mount that is not ours.
func forwardingFilter(start func()) error {
	listener, err := seccomp.Under(false, start)
	if err == nil {
		go seccomp.Serve(listener, seccomp.Call.Forward)
	}
	return err
}

// runKeeperUnder does without the filter if it must.
func runKeeperUnder(filter func(start func()) error, config Config, s stage) (int, error) {
	keeper := stage{name: keeperStage, control: s.control}.command()
	var startErr error
	start := func() { startErr = startUnprivileged(keeper, s.userNS) }
	if err := filter(start); err != nil {
		explainMissingFilter(config, err)
		start()
	}
	if startErr != nil {
		return 0, startErr
	}
	unix.Close(s.control)
	leaveProcessGroup()
	_ = keeper.Wait() // The status is read below.
	status := statusOf(keeper.ProcessState)
	if status.Signal != 0 && !relayed(status.Signal) {
		return 0, fmt.Errorf("the command's keeper died: %v", status.Signal)
	}
	return status.Code, nil
}

func startUnprivileged(cmd *exec.Cmd, userNS bool) error {
	if userNS {
		runtime.LockOSThread() // for good, since capabilities belong to a thread
		if err := dropAmbient(); err != nil {
			return fmt.Errorf("dropping capabilities: %w", err)
		}
	}
	return cmd.Start()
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
