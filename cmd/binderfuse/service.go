package main

import (
	"errors"
	"fmt"
	"os"
	"strconv"
	"time"

	"github.com/spf13/cobra"
	"golang.org/x/term"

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
		Short: "List, check, describe, call and wait for services, as Android's service does",
		Args:  serviceArgs(cobra.NoArgs),
		RunE:  func(cmd *cobra.Command, _ []string) error { return cmd.Help() },
	}
	addConnFlags(cmd, options)
	cmd.SetFlagErrorFunc(func(_ *cobra.Command, err error) error { return exitError{serviceMisuse, err} })
	cmd.AddCommand(
		newServiceListCommand(options), newServiceCheckCommand(options),
		newServiceDescribeCommand(options), newServiceCallCommand(options), newServiceWaitCommand(options))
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
			timeout, err = parseTimeout(value)
			return err
		})
	return cmd
}

// parseTimeout takes a bare number for seconds.
func parseTimeout(value string) (time.Duration, error) {
	if _, err := strconv.ParseFloat(value, 64); err == nil {
		value += "s"
	}
	timeout, err := time.ParseDuration(value)
	if err == nil && timeout < 0 {
		return 0, errors.New("a timeout cannot be negative")
	}
	return timeout, err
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
	err = use(shell.Tool{
		Manager: servicemanager.NewClient(conn), Out: cmd.OutOrStdout(), ErrOut: cmd.ErrOrStderr(),
		Terminal: term.IsTerminal(int(os.Stdout.Fd())),
	})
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
