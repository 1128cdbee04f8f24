package main

import (
	"errors"
	"os/signal"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/binderfuse/binderfuse/libbinder"
	"github.com/binderfuse/binderfuse/servicemanager/activity"
)

func init() { commands = append(commands, newActivityManagerCommand) }

func newActivityManagerCommand() *cobra.Command {
	var (
		options   libbinder.Options
		config    activity.ManagerConfig
		manifests []string
		readyFD   int
	)
	cmd := &cobra.Command{
		Use:   "activitymanager --manifest FILE",
		Short: "Start services when clients bind to them",
		Long: `Run the activity manager, until SIGINT or SIGTERM. It starts the services that
the manifest declares when clients bind to them, and restarts those that die.
Their processes end when it does. "binderfuse dumpsys activity" shows its state.`,
		Example: "  binderfuse activitymanager --manifest services.toml &\n  binderfuse run --manifest services.toml -- ./client",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			manifests = nonEmpty(manifests)
			if len(manifests) == 0 {
				return errors.New("--manifest must name the file that declares the services")
			}
			config.Device, config.Logger = options.Path, newLogger(cmd).Named("activity")
			ctx, stop := signal.NotifyContext(cmd.Context(), syscall.SIGINT, syscall.SIGTERM)
			defer stop()
			if readyFD > 2 {
				syscall.CloseOnExec(readyFD) // A host may start before it is closed.
			}
			conn, err := libbinder.Open(options)
			if err != nil {
				return err
			}
			defer conn.Close()
			manager, err := activity.StartManagerWith(ctx, conn, config, manifests...)
			if err != nil {
				return err
			}
			defer manager.Close()
			if err := announceReady(readyFD); err != nil {
				return err
			}
			return conn.Serve(ctx)
		},
	}
	addConnFlags(cmd, &options)
	cmd.Flags().StringArrayVar(&manifests, "manifest", nil, "TOML `FILE` or folder that declares services (repeatable)")
	cmd.Flags().IntVar(&readyFD, "ready-fd", 0, "once serving, write a newline to descriptor `N` and close it")
	return cmd
}
