package main

import (
	"fmt"
	"os"
	"os/signal"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/binderfuse/binderfuse/libbinder"
	"github.com/binderfuse/binderfuse/servicemanager"
)

func init() { commands = append(commands, newServiceManagerCommand) }

func newServiceManagerCommand() *cobra.Command {
	var (
		options       = libbinder.Options{MaxThreads: 1}
		vintf, policy string
		readyFD       int
	)
	cmd := &cobra.Command{
		Use:   "servicemanager",
		Short: "Run the service manager of a binder device",
		Long: `Run the service manager of a binder device, until SIGINT or SIGTERM.

Clients of Android 10 and earlier are always served. Later releases each number
the manager's methods in their own way, so --api must match them.`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			config, err := readManagerConfig(vintf, policy)
			if err != nil {
				return err
			}
			config.Logger = newLogger(cmd).Named("servicemanager")
			ctx, stop := signal.NotifyContext(cmd.Context(), syscall.SIGINT, syscall.SIGTERM)
			defer stop()
			conn, err := libbinder.Open(options)
			if err != nil {
				return err
			}
			defer conn.Close()
			if _, err := servicemanager.Start(conn, config); err != nil {
				return err
			}
			if err := announceReady(readyFD); err != nil {
				return err
			}
			return conn.Serve(ctx)
		},
	}
	addConnFlags(cmd, &options)
	cmd.Flags().StringVar(&vintf, "vintf", "", "VINTF manifest `FILE` that declares services")
	cmd.Flags().StringVar(&policy, "policy", "", "`FILE` that says which uids may add, find and list which names")
	cmd.Flags().IntVar(&readyFD, "ready-fd", 0, "once serving, write a newline to descriptor `N` and close it")
	return cmd
}

// addConnFlags adds the flags of a command that opens a binder device.
func addConnFlags(cmd *cobra.Command, options *libbinder.Options) {
	flags := cmd.PersistentFlags()
	flags.StringVar(&options.Path, "device", "", "`PATH` of the binder device (default $BINDER_DEVICE, else /dev/binder)")
	flags.Func("api", "API `LEVEL` to speak: 26 to 36, 35a or 35b (default $BINDER_API, else 36)",
		func(level string) error { return options.Dialect.API.UnmarshalText([]byte(level)) })
}

func readManagerConfig(vintf, policy string) (config servicemanager.Config, err error) {
	if vintf != "" {
		if config.Manifest, err = servicemanager.ReadManifest(vintf); err != nil {
			return config, err
		}
	}
	if policy != "" {
		config.Policy, err = servicemanager.ReadPolicy(policy)
	}
	return config, err
}

func announceReady(fd int) error {
	if fd <= 0 {
		return nil
	}
	ready := os.NewFile(uintptr(fd), fmt.Sprint("--ready-fd ", fd))
	defer ready.Close()
	_, err := ready.WriteString("\n")
	return err
}
