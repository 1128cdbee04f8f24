package sandbox

import (
	"context"
	"fmt"
	"os/exec"
	"runtime"
	"slices"

	"golang.org/x/sys/unix"

	"github.com/binderfuse/binderfuse/internal/logind"
	"github.com/binderfuse/binderfuse/kernelmodel"
)

func runDaemon(config Config, s stage) (int, error) {
	served, err := serveDevices(config, s.placement)
	if err != nil {
		return 0, err
	}
	defer served.scratch.remove()
	if served.pause != nil {
		go logind.PauseForSleep(context.Background(), config.Logger, served.pause)
	}
	finish, err := attach(config.Attachments, served.driver)
	if err != nil {
		return 0, err
	}
	status, err := superviseKeeper(served, s)
	if err != nil {
		return 0, err
	}
	return finish(status), nil
}

func attach(attachments []Attachment, driver *kernelmodel.Driver) (finish func(status int) int, err error) {
	var finishes []func(int) int
	if driver == nil {
		attachments = nil
	}
	for _, attachment := range attachments {
		finish, err := attachment(driver)
		if err != nil {
			return nil, err
		}
		finishes = append(finishes, finish)
	}
	return func(status int) int {
		for _, finish := range slices.Backward(finishes) {
			status = finish(status)
		}
		return status
	}, nil
}

// superviseKeeper starts the keeper as a client of the devices, and waits for it.
func superviseKeeper(served servedDevices, s stage) (int, error) {
	keeper := stage{name: keeperStage, control: s.control, placement: s.placement}.command()
	outliveGroupSignals()
	if err := served.startClient(func() error { return startUnprivileged(keeper, s.userNS) }); err != nil {
		return 0, err
	}
	unix.Close(s.control)
	leaveProcessGroup()
	_ = keeper.Wait() // The status is read below.
	status := statusOf(keeper.ProcessState)
	if diedUnexpectedly(status) {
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
