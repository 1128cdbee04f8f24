package main

import (
	"time"

	"github.com/spf13/cobra"

	"github.com/binderfuse/binderfuse/internal/shell"
	"github.com/binderfuse/binderfuse/libbinder"
)

func init() { commands = append(commands, newDumpsysCommand) }

const dumpsysMisuse = 255

func newDumpsysCommand() *cobra.Command {
	var (
		options         libbinder.Options
		dumpsys         shell.Dumpsys
		seconds, millis int32
	)
	cmd := &cobra.Command{
		Use:   "dumpsys [flags] [-l | --skip NAME... | NAME [ARGUMENT...]]",
		Short: "Have services print their state, as Android's dumpsys does",
		RunE: func(cmd *cobra.Command, args []string) error {
			dumpsys.Timeout = time.Duration(seconds) * time.Second
			if cmd.Flags().Changed("timeout-ms") {
				dumpsys.Timeout = time.Duration(millis) * time.Millisecond
			}
			if err := dumpsys.Validate(args); err != nil {
				return exitError{dumpsysMisuse, err}
			}
			dumpsys.Device = options.DevicePath()
			return withTool(cmd, &options, func(tool shell.Tool) error {
				tool.Bind = dumpsys.Bind
				dumpsys.Tool = tool
				return dumpsys.Run(cmd.Context(), args)
			})
		},
	}
	addConnFlags(cmd, &options)
	cmd.SetFlagErrorFunc(func(_ *cobra.Command, err error) error { return exitError{dumpsysMisuse, err} })
	flags := cmd.Flags()
	flags.SetInterspersed(false) // What follows a name is the service's.
	flags.Int32VarP(&seconds, "timeout", "t", 10, "give each service so many `SECONDS`")
	flags.Int32VarP(&millis, "timeout-ms", "T", 0, "give each service so many `MILLISECONDS`")
	flags.BoolVarP(&dumpsys.ListOnly, "list", "l", false, "only list the services")
	flags.BoolVar(&dumpsys.JSON, "json", false, "with -l, print an array of objects")
	flags.BoolVar(&dumpsys.Bind, "bind", false, bindUsage)
	flags.BoolVar(&dumpsys.Skip, "skip", false, "dump all services but those named")
	flags.StringVar(&dumpsys.Priority, "priority", "", "only services of this `LEVEL`: CRITICAL, HIGH or NORMAL")
	flags.BoolVar(&dumpsys.Proto, "proto", false, "only services that can dump a protocol buffer, and have them do so")
	flags.BoolVar(&dumpsys.Dump, "dump", false, "print the service's own dump (the default)")
	flags.BoolVar(&dumpsys.PID, "pid", false, "print the service's process id")
	flags.BoolVar(&dumpsys.Stability, "stability", false, "print the service's stability level")
	flags.BoolVar(&dumpsys.Threads, "thread", false, "print how many of the service's threads are busy")
	flags.BoolVar(&dumpsys.Clients, "clients", false, "print the processes that hold the service")
	return cmd
}
