package main

import (
	"cmp"
	"os"

	"github.com/spf13/cobra"

	"github.com/binderfuse/binderfuse/internal/sandbox"
)

func init() { addRunFeature(devicesStep, func() runFeature { return new(deviceFlags) }) }

// deviceFlags are run's flags for how the devices are served.
type deviceFlags struct {
	devices   sandbox.Devices
	transport string
}

func (f *deviceFlags) add(cmd *cobra.Command) {
	flags := cmd.Flags()
	flags.BoolVar(&f.devices.Debuggable, "debuggable", false, "never stop a receiver of descriptors, for debuggers, sanitizers and seccomp jails")
	flags.StringVar(&f.transport, "transport", "", "`NAME` of the way to the daemon: fuse, seccomp, or auto for the first that works (default $"+sandbox.TransportVariable+", else auto)")
	flags.StringVar(&f.devices.Join, "join", "", "use the devices and service managers of the mount at `DIR`")
	addCopyFlag(cmd, &f.devices.Mount, "two needs FUSE; one needs the seccomp transport, or root and Linux 6.9")
}

func (f *deviceFlags) apply(run *runPlan) (err error) {
	run.Devices = f.devices
	if run.Join == "" {
		run.Transport, err = sandbox.ParseTransport(cmp.Or(f.transport, os.Getenv(sandbox.TransportVariable)))
	}
	return err
}
