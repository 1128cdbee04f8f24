package main

import (
	"errors"

	"github.com/spf13/cobra"
)

func init() { addRunFeature(activityStep, func() runFeature { return new(activityFlags) }) }

// activityFlags are run's flags for bindService.
type activityFlags struct{ manifests []string }

func (f *activityFlags) add(cmd *cobra.Command) {
	cmd.Flags().StringArrayVar(&f.manifests, "manifest", nil, "start an activity manager for the services that the TOML `FILE` or folder declares; repeatable")
}

func (f *activityFlags) apply(run *runPlan) error {
	if !run.cmd.Flags().Changed("manifest") {
		return nil
	}
	if none, _ := run.cmd.Flags().GetBool("no-servicemanager"); none {
		return errors.New("--manifest needs a service manager, so it cannot go with --no-servicemanager")
	}
	files, err := shareFiles("manifest", f.manifests)
	if err != nil {
		return err
	}
	args := append([]string{"activitymanager"}, repeatFlag("manifest", files.paths)...)
	run.Helpers = append(run.Helpers, newHelper(run.cmd, "activity manager", args...))
	return nil
}
