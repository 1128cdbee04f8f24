package main

import (
	"errors"

	"github.com/spf13/cobra"

	"github.com/binderfuse/binderfuse/internal/aidl"
	"github.com/binderfuse/binderfuse/internal/shell"
	"github.com/binderfuse/binderfuse/libbinder"
)

func newServiceDescribeCommand(options *libbinder.Options) *cobra.Command {
	var (
		include      []string
		bind, asJSON bool
	)
	cmd := &cobra.Command{
		Use:   "describe -I DIR (NAME | INTERFACE)",
		Short: "List a service's methods, with their codes and types",
		Long: `List the methods of a service, and the types that they use. The full name of an
interface needs no service, and no device.`,
		Args: serviceArgs(cobra.ExactArgs(1)),
		RunE: func(cmd *cobra.Command, args []string) error {
			if len(include) == 0 {
				return exitError{serviceMisuse, errors.New("a service cannot list its own methods; name the directory of its AIDL with -I")}
			}
			set, mistakes := aidl.LoadTrees(include...)
			if iface := set.Interface(args[0]); iface != nil && !bind {
				return shell.Describe(cmd.OutOrStdout(), iface, asJSON)
			}
			return withTool(cmd, options, func(tool shell.Tool) error {
				tool.Bind = bind
				iface, err := tool.InterfaceOf(cmd.Context(), set, mistakes, args[0])
				if err != nil {
					return err
				}
				return shell.Describe(tool.Out, iface, asJSON)
			})
		},
	}
	cmd.Flags().StringArrayVarP(&include, "include", "I", nil, includeUsage)
	cmd.Flags().BoolVar(&bind, "bind", false, bindUsage)
	cmd.Flags().BoolVar(&asJSON, "json", false, "print an object")
	return cmd
}
