package main

import (
	"errors"

	"github.com/spf13/cobra"
)

func init() { addRunFeature(activityStep, func() runFeature { return new(activityFlags) }) }

// activityFlags are run's flags for bindService.
type activityFlags struct{ manifest string }

func (f *activityFlags) add(cmd *cobra.Command) {
	cmd.Flags().StringVar(&f.manifest, "manifest", "", "start an activity manager for the services that the TOML `FILE` declares")
}

func (f *activityFlags) apply(run *runPlan) error {
	if !run.cmd.Flags().Changed("manifest") {
		return nil
	}
	if none, _ := run.cmd.Flags().GetBool("no-servicemanager"); none {
		return errors.New("--manifest needs a service manager, so it cannot go with --no-servicemanager")
	}
	run.Helpers = append(run.Helpers, newHelper(run.cmd, "activity manager", "activitymanager", "--manifest="+f.manifest))
	return nil
}
