package main

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"os/signal"
	"strconv"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/binderfuse/binderfuse/fusedev"
	"github.com/binderfuse/binderfuse/internal/inspect"
	"github.com/binderfuse/binderfuse/internal/logind"
)

func init() { commands = append(commands, newMountCommand) }

func newMountCommand() *cobra.Command {
	var options fusedev.Options
	cmd := &cobra.Command{
		Use:   "mount [flags] DIR",
		Short: "Serve binder devices in a directory",
		Long: `Serve DIR/binder, DIR/hwbinder and DIR/vndbinder, until SIGINT or SIGTERM.
One line on standard output says when they are ready.

No service manager is started. Go programs find the device through
BINDER_DEVICE; start others with "binderfuse run --join DIR".`,
		Example: "  binderfuse mount /mnt/binder\n  binderfuse servicemanager --device /mnt/binder/binder   # once that is ready",
		Args:    cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			ctx, stop := signal.NotifyContext(cmd.Context(), syscall.SIGINT, syscall.SIGTERM, syscall.SIGHUP)
			defer stop()
			options.Logger = newLogger(cmd)
			address := inspect.NewAddress()
			options.Attributes = address.Attributes()
			server, err := fusedev.Mount(args[0], options)
			if err != nil {
				return err
			}
			serveInspector(server.Driver(), address, inspect.Options{Logger: options.Logger}).ReportStalls(cmd.ErrOrStderr(), nil)
			go logind.PauseForSleep(ctx, options.Logger, server.Pause)
			fmt.Fprintln(cmd.OutOrStdout(), "ready:", args[0])
			notifySystemd()
			return serveUntil(ctx, server)
		},
	}
	cmd.Flags().Func("mode", "octal permission `BITS` of the devices; 0666 opens them to all (default 0600)",
		func(text string) (err error) {
			options.Mode, err = parseMode(text)
			return err
		})
	addCopyFlag(cmd, &options, "one needs root and Linux 6.9, two works everywhere")
	return cmd
}

func addCopyFlag(cmd *cobra.Command, options *fusedev.Options, needs string) {
	cmd.Flags().TextVar(&options.Copy, "copy", fusedev.AutoCopy, "`COUNT` of copies of each payload: "+needs)
}

func parseMode(text string) (fs.FileMode, error) {
	bits, err := strconv.ParseUint(text, 8, 9)
	if err != nil || bits == 0 {
		return 0, errors.New("want octal permission bits, such as 0660")
	}
	return fs.FileMode(bits), nil
}

func serveUntil(ctx context.Context, server *fusedev.Server) error {
	ended := make(chan error, 1)
	go func() { ended <- server.Wait() }()
	select {
	case err := <-ended:
		return err
	case <-ctx.Done():
		return server.Close()
	}
}

// notifySystemd tells a unit of Type=notify that we are ready.
func notifySystemd() {
	if socket, err := net.Dial("unixgram", os.Getenv("NOTIFY_SOCKET")); err == nil {
		fmt.Fprint(socket, "READY=1")
		socket.Close()
	}
}
