package main

import (
	"errors"
	"fmt"
	"strconv"
	"time"

	"github.com/spf13/cobra"

	"github.com/binderfuse/binderfuse/internal/shell"
	"github.com/binderfuse/binderfuse/libbinder"
	"github.com/binderfuse/binderfuse/servicemanager"
)

func init() { commands = append(commands, newServiceCommand) }

// The exit statuses of Android's tools.
const (
	serviceMisuse = 10
	noManager     = 20
)

func newServiceCommand() *cobra.Command {
	options := new(libbinder.Options)
	cmd := &cobra.Command{
		Use:   "service",
		Short: "List, check, call and wait for services, as Android's service does",
		Args:  serviceArgs(cobra.NoArgs),
		RunE:  func(cmd *cobra.Command, _ []string) error { return cmd.Help() },
	}
	addConnFlags(cmd, options)
	cmd.SetFlagErrorFunc(func(_ *cobra.Command, err error) error { return exitError{serviceMisuse, err} })
	cmd.AddCommand(
		newServiceListCommand(options), newServiceCheckCommand(options),
		newServiceCallCommand(options), newServiceWaitCommand(options))
	return cmd
}

func newServiceListCommand(options *libbinder.Options) *cobra.Command {
	var asJSON bool
	cmd := &cobra.Command{
		Use:   "list",
		Short: "List the services and their interfaces",
		Args:  serviceArgs(cobra.NoArgs),
		RunE: func(cmd *cobra.Command, _ []string) error {
			return withTool(cmd, options, func(tool shell.Tool) error { return tool.List(cmd.Context(), asJSON) })
		},
	}
	cmd.Flags().BoolVar(&asJSON, "json", false, "print an array of objects")
	return cmd
}

func newServiceCheckCommand(options *libbinder.Options) *cobra.Command {
	return &cobra.Command{
		Use:   "check NAME",
		Short: "Say whether a service exists",
		Args:  serviceArgs(cobra.ExactArgs(1)),
		RunE: func(cmd *cobra.Command, args []string) error {
			return withTool(cmd, options, func(tool shell.Tool) error { return tool.Check(cmd.Context(), args[0]) })
		},
	}
}

func newServiceCallCommand(options *libbinder.Options) *cobra.Command {
	var include []string
	cmd := &cobra.Command{
		Use:   "call [flags] NAME CODE [ARGUMENT...]",
		Short: "Call a method and print the reply",
		Long: `Call a method by its decimal code and print the reply. The arguments are:

  i32 N, i64 N   an integer
  f N, d N       a float, a double
  s16 TEXT       a string
  null           a null binder
  fd FILE        a descriptor that reads FILE
  nfd N          this process's descriptor N
  afd FILE       a descriptor for a copy of FILE in shared memory

With -I, call a method by its name in the AIDL files, and print the reply as JSON:

  binderfuse service call -I DIR NAME METHOD [JSON | @FILE]

The JSON is an object that names the arguments, or an array that has them in order.`,
		Args: serviceArgs(cobra.MinimumNArgs(2)),
		RunE: func(cmd *cobra.Command, args []string) error {
			if len(include) > 0 {
				return callByName(cmd, options, include, args)
			}
			return withTool(cmd, options, func(tool shell.Tool) error {
				return tool.Call(cmd.Context(), args[0], args[1], args[2:])
			})
		},
	}
	cmd.Flags().StringArrayVarP(&include, "include", "I", nil, "read the AIDL files below `DIR`; repeatable")
	cmd.Flags().SetInterspersed(false) // so that "i32 -1" is no flag
	return cmd
}

func newServiceWaitCommand(options *libbinder.Options) *cobra.Command {
	var timeout time.Duration
	cmd := &cobra.Command{
		Use:   "wait NAME",
		Short: "Wait until a service exists",
		Args:  serviceArgs(cobra.ExactArgs(1)),
		RunE: func(cmd *cobra.Command, args []string) error {
			return withTool(cmd, options, func(tool shell.Tool) error { return tool.Wait(cmd.Context(), args[0], timeout) })
		},
	}
	cmd.Flags().Func("timeout", "fail after this `DURATION`, such as 500ms, or 10 for seconds (default none)",
		func(value string) (err error) {
			if _, err := strconv.ParseFloat(value, 64); err == nil {
				value += "s"
			}
			if timeout, err = time.ParseDuration(value); err == nil && timeout < 0 {
				return errors.New("a timeout cannot be negative")
			}
			return err
		})
	return cmd
}

// serviceArgs makes a wrong number of arguments end as it does on Android.
func serviceArgs(check cobra.PositionalArgs) cobra.PositionalArgs {
	return func(cmd *cobra.Command, args []string) error {
		if err := check(cmd, args); err != nil {
			return exitError{serviceMisuse, fmt.Errorf("%w\nusage: %s", err, cmd.UseLine())}
		}
		return nil
	}
}

// withTool opens the device for use, and gives its errors Android's exit statuses.
func withTool(cmd *cobra.Command, options *libbinder.Options, use func(shell.Tool) error) error {
	conn, err := libbinder.Open(*options)
	if err != nil {
		return exitError{noManager, err}
	}
	defer conn.Close()
	err = use(shell.Tool{Manager: servicemanager.NewClient(conn), Out: cmd.OutOrStdout(), ErrOut: cmd.ErrOrStderr()})
	if _, misuse := errors.AsType[shell.UsageError](err); misuse {
		return exitError{serviceMisuse, err}
	}
	if missing, ok := errors.AsType[shell.MissingError](err); ok {
		cmd.PrintErrln("service:", missing)
		return exitError{status: serviceMisuse}
	}
	if errors.Is(err, servicemanager.ErrNoManager) {
		return exitError{noManager, err}
	}
	return err
}
