package main

import (
	"github.com/spf13/cobra"

	"github.com/binderfuse/binderfuse/internal/sandbox"
)

func init() { addRunFeature(devicesStep, func() runFeature { return new(deviceFlags) }) }

// deviceFlags are run's flags for how the devices are served.
type deviceFlags struct{ devices sandbox.Devices }

func (f *deviceFlags) add(cmd *cobra.Command) {
	flags := cmd.Flags()
	flags.BoolVar(&f.devices.Debuggable, "debuggable", false, "let processes under strace, gdb or Delve receive descriptors; calls get slower")
	flags.StringVar(&f.devices.Join, "join", "", "use the devices and service managers of the mount at `DIR`")
	addCopyFlag(cmd, &f.devices.Mount)
}

func (f *deviceFlags) apply(run *runPlan) error {
	run.Devices = f.devices
	return nil
}
