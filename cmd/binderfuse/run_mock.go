package main

import (
	"errors"
	"fmt"
	"slices"

	"github.com/spf13/cobra"

	"github.com/binderfuse/binderfuse/internal/mock"
	"github.com/binderfuse/binderfuse/internal/sandbox"
)

func init() { addRunFeature(mockStep, func() runFeature { return new(runMockFlags) }) }

// runMockFlags are run's flags for stand-in services.
type runMockFlags struct{ sources []string }

func (f *runMockFlags) add(cmd *cobra.Command) {
	cmd.Flags().StringArrayVar(&f.sources, "mock", nil, "serve the mocks in a `FILE` or folder, or NAME=INTERFACE for one with no rules; repeatable")
}

func (f *runMockFlags) apply(run *runPlan) (err error) {
	sources := nonEmpty(f.sources)
	if len(sources) == 0 {
		return nil
	}
	if none, _ := run.cmd.Flags().GetBool("no-servicemanager"); none {
		return errors.New("--mock needs a service manager, so it cannot go with --no-servicemanager")
	}
	for i, source := range sources {
		if !mock.IsFile(source) {
			continue
		}
		sources[i], err = sandbox.Share(source)
		if err != nil {
			return fmt.Errorf("--mock: %w", err)
		}
	}
	include, _ := run.cmd.Flags().GetStringArray("include")
	helper := newHelper(run.cmd, "mock", append([]string{"mock"}, repeatFlag("include", include)...)...)
	helper.Command, helper.Decisive = slices.Concat(helper.Command, []string{"--"}, sources), true
	run.Helpers = append(run.Helpers, helper)
	return nil
}
