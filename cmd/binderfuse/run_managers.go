package main

import (
	"errors"
	"slices"

	"github.com/spf13/cobra"

	"github.com/binderfuse/binderfuse/internal/sandbox"
)

func init() { addRunFeature(managersStep, func() runFeature { return new(managerFlags) }) }

// managedDevices are those on which run starts a service manager.
var managedDevices = []string{"/dev/binder", "/dev/vndbinder"}

// managerFlags are those that run hands to the service managers.
type managerFlags struct {
	none          bool
	vintf, policy []string
}

func (m *managerFlags) add(cmd *cobra.Command) {
	flags := cmd.Flags()
	flags.BoolVar(&m.none, "no-servicemanager", false, "start no service managers")
	flags.StringArrayVar(&m.vintf, "vintf", nil, "VINTF manifest `FILE` or folder that declares services; repeatable")
	flags.StringArrayVar(&m.policy, "policy", nil, "`FILE` or folder that says which uids may add, find and list which names; repeatable")
}

func (m *managerFlags) apply(run *runPlan) error {
	if m.none && len(nonEmpty(slices.Concat(m.vintf, m.policy))) > 0 {
		return errors.New("--vintf and --policy have no effect with --no-servicemanager")
	}
	if m.none || run.Join != "" {
		return nil
	}
	vintf, err := shareFiles("vintf", m.vintf)
	if err != nil {
		return err
	}
	policy, err := shareFiles("policy", m.policy)
	if err != nil {
		return err
	}
	run.vintf = append(run.vintf, vintf.paths...)
	if sandbox.InFront() { // Report a mistake once, rather than from each manager.
		if _, err := readManagerFiles(run.vintf, policy.paths); err != nil {
			return policy.explain(vintf.explain(err))
		}
	}
	for _, device := range managedDevices {
		args := slices.Concat([]string{"servicemanager", "--device=" + device}, repeatFlag("vintf", run.vintf), repeatFlag("policy", policy.paths))
		run.addManager("service manager", args)
	}
	return nil
}

func (run *runPlan) addManager(name string, args []string) {
	manager := newHelper(run.cmd, name, args...)
	manager.Independent = true
	if run.tree != nil {
		manager.Command = append(manager.Command, "--start-fd=4")
		manager.Requests = func(name string) { run.requestStart(name) }
	}
	run.Helpers = append(run.Helpers, manager)
}
