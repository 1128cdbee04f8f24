package main

import (
	"context"
	"os"
	"time"

	"github.com/spf13/cobra"
	"golang.org/x/term"

	"github.com/binderfuse/binderfuse/internal/shell"
	"github.com/binderfuse/binderfuse/libbinder"
	"github.com/binderfuse/binderfuse/servicemanager/hidl"
)

func init() { commands = append(commands, newLshalCommand) }

func newLshalCommand() *cobra.Command {
	var options libbinder.Options
	// running opens the device for one of the tool's methods.
	running := func(tool *shell.Lshal, use func(shell.Lshal, context.Context, []string) error) func(*cobra.Command, []string) error {
		return func(cmd *cobra.Command, args []string) error {
			conn, err := libbinder.Open(options)
			if err != nil {
				return err
			}
			defer conn.Close()
			tool.Manager, tool.Out, tool.Terminal = hidl.NewClient(conn), cmd.OutOrStdout(), term.IsTerminal(int(os.Stdout.Fd()))
			return use(*tool, cmd.Context(), args)
		}
	}
	var lister, debugger, waiter shell.Lshal

	list := &cobra.Command{
		Use:   "lshal [flags] [WORD...]",
		Short: "List the HIDL services, or those whose names contain a word",
		Args:  cobra.ArbitraryArgs,
		RunE:  running(&lister, shell.Lshal.List),
	}
	addHIDLDeviceFlag(list, &options)
	list.Flags().BoolVar(&lister.JSON, "json", false, "print an array of objects")
	list.Flags().BoolVar(&lister.Ping, "ping", false, "say whether each service answers")
	list.Flags().DurationVarP(&lister.Timeout, "timeout", "t", 2*time.Second, "with --ping, how long each service may take")

	debug := &cobra.Command{
		Use:   "debug [flags] INTERFACE[/INSTANCE] [OPTION...]",
		Short: "Have a HIDL service print its state",
		Args:  cobra.MinimumNArgs(1),
		RunE: running(&debugger, func(l shell.Lshal, ctx context.Context, args []string) error {
			return l.Debug(ctx, args[0], args[1:])
		}),
	}
	debug.Flags().SetInterspersed(false) // What follows the name is the service's.
	debug.Flags().DurationVarP(&debugger.Timeout, "timeout", "t", 10*time.Second, "how long the service may take")

	wait := &cobra.Command{
		Use:   "wait [flags] INTERFACE[/INSTANCE]...",
		Short: "Wait until HIDL services are registered",
		Args:  cobra.MinimumNArgs(1),
		RunE:  running(&waiter, shell.Lshal.Wait),
	}
	wait.Flags().DurationVarP(&waiter.Timeout, "timeout", "t", 0, "give up after this long (default never)")

	list.AddCommand(debug, wait)
	return list
}
