package main

import (
	"github.com/spf13/cobra"

	"github.com/binderfuse/binderfuse/internal/inspect"
)

func init() { commands = append(commands, newStateCommand) }

func newStateCommand() *cobra.Command {
	var asJSON, asDot bool
	var include []string
	cmd := &cobra.Command{
		Use:   "state [flags] [DIR]",
		Short: "Show a mount's processes, objects, calls and deadlocks",
		Long: `Show the processes on the mount at DIR: their threads, objects, handles and
buffers, the calls in flight, and any deadlock or exhausted thread pool.

DIR defaults to the mount of $BINDER_DEVICE, or else of /dev/binder. Only the
mount's owner, or root, may ask.`,
		Example: "  binderfuse state -I aidl\n  binderfuse state --dot /mnt/binder | dot -Tsvg >state.svg",
		Args:    cobra.MaximumNArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			set, err := loadAIDL(cmd, include)
			if err != nil {
				return err
			}
			switch report, err := inspect.Dial(mountOf(args)).State(set); {
			case err != nil:
				return err
			case asJSON:
				return report.WriteJSON(cmd.OutOrStdout())
			case asDot:
				return report.WriteDot(cmd.OutOrStdout())
			default:
				return report.WriteText(cmd.OutOrStdout())
			}
		},
	}
	cmd.Flags().BoolVar(&asJSON, "json", false, "write JSON")
	cmd.Flags().BoolVar(&asDot, "dot", false, "write a graph for Graphviz")
	cmd.MarkFlagsMutuallyExclusive("json", "dot")
	addIncludeFlag(cmd, &include)
	return cmd
}
