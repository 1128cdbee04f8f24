package main

import (
	"fmt"
	"os"
	"os/signal"
	"slices"
	"strings"
	"syscall"

	"github.com/spf13/cobra"
	"golang.org/x/sys/unix"

	"github.com/binderfuse/binderfuse/libbinder"
	"github.com/binderfuse/binderfuse/servicemanager"
)

func init() { commands = append(commands, newServiceManagerCommand) }

func newServiceManagerCommand() *cobra.Command {
	var (
		process       managerProcess
		vintf, policy []string
	)
	cmd := &cobra.Command{
		Use:   "servicemanager",
		Short: "Run the service manager of a binder device",
		Long: `Run the service manager of a binder device, until SIGINT or SIGTERM.

Clients of Android 10 and earlier are always served. Later releases each number
the manager's methods in their own way, so --api must match them.`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			config, err := readManagerFiles(vintf, policy)
			if err != nil {
				return err
			}
			config.Logger = newLogger(cmd).Named("servicemanager")
			config.OnMiss, err = process.startRequests("aidl/")
			if err != nil {
				return err
			}
			process.options.MaxThreads = 1 // as Android's has
			return process.serve(cmd, func(conn *libbinder.Conn) error {
				_, err := servicemanager.Start(conn, config)
				return err
			})
		},
	}
	addConnFlags(cmd, &process.options)
	process.addFlags(cmd)
	cmd.Flags().StringArrayVar(&vintf, "vintf", nil, vintfUsage)
	cmd.Flags().StringArrayVar(&policy, "policy", nil, "`FILE` or folder that says which uids may add, find and list which names (repeatable)")
	return cmd
}

const vintfUsage = "VINTF manifest `FILE` or folder that declares services (repeatable)"

// managerProcess is what the commands that run a context manager have in common.
type managerProcess struct {
	options          libbinder.Options
	readyFD, startFD int
}

func (p *managerProcess) addFlags(cmd *cobra.Command) {
	cmd.Flags().IntVar(&p.readyFD, "ready-fd", 0, "once serving, write a newline to descriptor `N` and close it")
	cmd.Flags().IntVar(&p.startFD, "start-fd", 0, "write a line to descriptor `N` for each absent service that a client wants started")
}

// serve opens the device, has start put a manager on it, and waits for a signal.
func (p *managerProcess) serve(cmd *cobra.Command, start func(*libbinder.Conn) error) error {
	ctx, stop := signal.NotifyContext(cmd.Context(), syscall.SIGINT, syscall.SIGTERM)
	defer stop()
	conn, err := libbinder.Open(p.options)
	if err != nil {
		return err
	}
	defer conn.Close()
	if err := start(conn); err != nil {
		return err
	}
	if err := announceReady(p.readyFD); err != nil {
		return err
	}
	return conn.Serve(ctx)
}

// startRequests returns a handler that writes to --start-fd what Android would
// put in the property ctl.interface_start. Without the flag it returns nil.
func (p *managerProcess) startRequests(prefix string) (servicemanager.MissHandler, error) {
	if p.startFD <= 0 {
		return nil, nil
	}
	if _, err := unix.FcntlInt(uintptr(p.startFD), unix.F_GETFD, 0); err != nil {
		return nil, fmt.Errorf("--start-fd %d: %w", p.startFD, err)
	}
	// A reader that is slow or gone costs lines, and never stalls the manager.
	// Clients that wait ask again.
	const backlog, longestName = 256, 1024
	lines := make(chan string, backlog)
	go func() {
		for line := range lines {
			_, _ = unix.Write(p.startFD, []byte(line))
		}
	}()
	return servicemanager.MissFunc(func(name string) {
		if len(name) > longestName || strings.ContainsFunc(name, func(r rune) bool { return r <= ' ' || r > '~' }) {
			return // No .rc file can name it, and it could forge a line.
		}
		select {
		case lines <- prefix + name + "\n":
		default:
		}
	}), nil
}

// addConnFlags adds the flags of a command that opens a binder device.
func addConnFlags(cmd *cobra.Command, options *libbinder.Options) {
	flags := cmd.PersistentFlags()
	flags.StringVar(&options.Path, "device", "", "`PATH` of the binder device (default $BINDER_DEVICE, else /dev/binder)")
	flags.Func("api", "API `LEVEL` to speak: 26 to 37, 35a or 35b (default $BINDER_API, else 36)",
		func(level string) error { return options.Dialect.API.UnmarshalText([]byte(level)) })
}

// readManagerFiles reads the values of --vintf and --policy.
func readManagerFiles(vintf, policy []string) (config servicemanager.Config, err error) {
	vintf = nonEmpty(vintf)
	if len(vintf) > 0 {
		config.Manifest, err = servicemanager.ReadManifests(vintf...)
		if err != nil {
			return config, err
		}
	}
	policy = nonEmpty(policy)
	if len(policy) > 0 {
		config.Policy, err = servicemanager.ReadPolicies(policy...)
	}
	return config, err
}

// nonEmpty drops the empty values of a repeated flag, which stand for no file.
func nonEmpty(paths []string) []string {
	return slices.DeleteFunc(slices.Clone(paths), func(path string) bool { return path == "" })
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
