package main

import (
	"github.com/spf13/cobra"

	"github.com/binderfuse/binderfuse/internal/doctor"
)

func init() { commands = append(commands, newDoctorCommand) }

func newDoctorCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "doctor",
		Short: "Try what binderfuse needs of this machine",
		Long: `Try each thing that binderfuse needs of this machine, and say which transport
it gets and how to mend what is missing. The exit status is 1 if "run" cannot work.`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			doctor.ServeIfProbe()
			report := doctor.Examine()
			if err := report.Print(cmd.OutOrStdout()); err != nil || report.Usable() {
				return err
			}
			return exitError{status: 1}
		},
	}
}
