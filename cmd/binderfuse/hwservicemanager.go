package main

import (
	"github.com/spf13/cobra"

	"github.com/binderfuse/binderfuse/libbinder"
	"github.com/binderfuse/binderfuse/libbinder/hwbinder"
	"github.com/binderfuse/binderfuse/servicemanager/hidl"
)

func init() { commands = append(commands, newHWServiceManagerCommand) }

func newHWServiceManagerCommand() *cobra.Command {
	var (
		process managerProcess
		vintf   []string
	)
	cmd := &cobra.Command{
		Use:   "hwservicemanager",
		Short: "Run the HIDL service manager of /dev/hwbinder",
		Long: `Run the manager of HIDL services, until SIGINT or SIGTERM.

It serves clients of every Android release. If no --vintf manifest has a HIDL
entry, every service counts as declared.`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			files, err := readManagerFiles(vintf, nil)
			if err != nil {
				return err
			}
			config := hidl.Config{Manifest: files.Manifest, Logger: newLogger(cmd).Named("hwservicemanager")}
			config.OnMiss, err = process.startRequests("")
			if err != nil {
				return err
			}
			// The pool keeps its default size: add calls the service, which may be stopped.
			return process.serve(cmd, func(conn *libbinder.Conn) error { return hidl.Start(conn, config) })
		},
	}
	addHIDLDeviceFlag(cmd, &process.options)
	process.addFlags(cmd)
	cmd.Flags().StringArrayVar(&vintf, "vintf", nil, vintfUsage)
	return cmd
}

func addHIDLDeviceFlag(cmd *cobra.Command, options *libbinder.Options) {
	cmd.PersistentFlags().StringVar(&options.Path, "device", hwbinder.DefaultDevice, "`PATH` of the binder device")
}
