package main

import (
	"github.com/spf13/cobra"

	"github.com/binderfuse/binderfuse/internal/android/permission"
	"github.com/binderfuse/binderfuse/libbinder"
	"github.com/binderfuse/binderfuse/servicemanager"
)

func init() { commands = append(commands, newPermissionCommand) }

// newPermissionCommand is a helper of `run --android`.
func newPermissionCommand() *cobra.Command {
	var process managerProcess
	cmd := &cobra.Command{
		Use:    "permission",
		Short:  "Serve a permission controller that allows everything",
		Hidden: true,
		Args:   cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			return process.serve(cmd, func(conn *libbinder.Conn) error {
				return servicemanager.NewClient(conn).AddService(cmd.Context(), permission.Name, permission.New())
			})
		},
	}
	process.addFlags(cmd)
	return cmd
}
