package main

import (
	"errors"

	"github.com/spf13/cobra"
)

func init() { addRunFeature(managersStep, func() runFeature { return new(managerFlags) }) }

// managerFlags are those that run hands to the service managers.
type managerFlags struct {
	none          bool
	vintf, policy string
}

func (m *managerFlags) add(cmd *cobra.Command) {
	flags := cmd.Flags()
	flags.BoolVar(&m.none, "no-servicemanager", false, "start no service managers")
	flags.StringVar(&m.vintf, "vintf", "", "VINTF manifest `FILE` that declares services")
	flags.StringVar(&m.policy, "policy", "", "`FILE` that says which uids may add, find and list which names")
}

func (m *managerFlags) apply(run *runPlan) error {
	if m.none && m.vintf+m.policy != "" {
		return errors.New("--vintf and --policy have no effect with --no-servicemanager")
	}
	if m.none || run.Join != "" {
		return nil
	}
	// Report a mistake once, rather than from each manager.
	if _, err := readManagerConfig(m.vintf, m.policy); err != nil {
		return err
	}
	for _, device := range []string{"/dev/binder", "/dev/vndbinder"} {
		manager := newHelper(run.cmd, "service manager", "servicemanager", "--device="+device, "--vintf="+m.vintf, "--policy="+m.policy)
		manager.Independent = true
		run.Helpers = append(run.Helpers, manager)
	}
	return nil
}
