package main

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/binderfuse/binderfuse/internal/sandbox"
	"github.com/binderfuse/binderfuse/libbinder"
)

func init() { commands = append(commands, newRunCommand) }

func newRunCommand() *cobra.Command {
	features := newRunFeatures()
	cmd := &cobra.Command{
		Use:   "run [flags] -- COMMAND [ARG...]",
		Short: "Run a command with binder devices of its own",
		Long: `Run a command with /dev/binder, /dev/hwbinder and /dev/vndbinder of its own,
service managers on the first and last, and binderfuse on its PATH.

Terminal, signals and exit status are the command's. Status 125 means that run
itself failed, 126 that the command could not be started, and 127 that it was
not found. When the command ends, so does everything that it started.

A deadlock or an exhausted thread pool is reported on standard error.`,
		Example: "  binderfuse run -- ./integration-tests\n  binderfuse run --api 33 -- bash\n  binderfuse run --strict --trace calls.html -I aidl -- ./demo",
		RunE: func(cmd *cobra.Command, args []string) error {
			if len(args) == 0 {
				return runFailure(errors.New("no command given; try `binderfuse run -- bash`"))
			}
			run, err := planRun(cmd, args, features)
			if err != nil {
				return runFailure(err)
			}
			status, err := sandbox.Run(run.Config)
			if err != nil {
				return exitError{status.Code, err}
			}
			status.Exit()
			return nil
		},
	}
	cmd.SetFlagErrorFunc(func(_ *cobra.Command, err error) error { return runFailure(err) })
	flags := cmd.Flags()
	flags.SetInterspersed(false)
	flags.String("api", "", "API `LEVEL` of the clients: 26 to 36, 35a or 35b (default $BINDER_API, else 36)")
	for _, feature := range features {
		feature.add(cmd)
	}
	return cmd
}

func planRun(cmd *cobra.Command, args []string, features []runFeature) (run *runPlan, err error) {
	if err := cmp.Or(checkJoinFlags(cmd), shareFiles(cmd, "policy", "vintf", "manifest")); err != nil {
		return nil, err
	}
	run = &runPlan{cmd: cmd, Config: sandbox.Config{Command: args, Logger: newLogger(cmd)}}
	if run.Tool, err = os.Executable(); err != nil {
		return nil, err
	}
	level, _ := cmd.Flags().GetString("api")
	if run.api, err = libbinder.ParseAPI(cmp.Or(level, os.Getenv("BINDER_API"), "36")); err != nil {
		return nil, err
	}
	run.Env = append(run.Env, "BINDER_API="+run.api.String())
	for _, feature := range features {
		if err := feature.apply(run); err != nil {
			return nil, err
		}
	}
	return run, nil
}

func runFailure(cause error) error { return exitError{sandbox.StatusFailed, cause} }

// checkJoinFlags refuses the flags that are about a mount of our own.
func checkJoinFlags(cmd *cobra.Command) (err error) {
	if !cmd.Flags().Changed("join") {
		return nil
	}
	cmd.Flags().Visit(func(flag *pflag.Flag) {
		if !slices.Contains([]string{"join", "api", "no-servicemanager", "verbose"}, flag.Name) {
			err = fmt.Errorf("--%s has no effect with --join, which uses a mount as it is", flag.Name)
		}
	})
	return err
}

// shareFiles makes the paths in flags fit to be opened by run's other processes.
func shareFiles(cmd *cobra.Command, flags ...string) error {
	for _, flag := range flags {
		value := cmd.Flags().Lookup(flag).Value
		path, problem := sharedPath(value.String())
		if problem != "" {
			return fmt.Errorf("--%s: %s is %s, but other processes must read it; save it to a file", flag, value, problem)
		}
		if err := value.Set(path); err != nil {
			return err
		}
	}
	return nil
}

// sharedPath gives a name such as /dev/stdin, which differs in each process, as
// that of the file behind it. If there is none, it says what there is instead.
func sharedPath(path string) (shared, problem string) {
	info, err := os.Stat(path)
	absolute, _ := filepath.Abs(path)
	switch {
	case err != nil: // Its reader will say so.
		return path, ""
	case info.Mode()&fs.ModeNamedPipe != 0:
		return "", "a pipe"
	case absolute == os.DevNull || !strings.HasPrefix(absolute, "/dev/") && !strings.HasPrefix(absolute, "/proc/"):
		return path, ""
	}
	if shared, err = filepath.EvalSymlinks(absolute); err != nil || !info.Mode().IsRegular() {
		return "", "not a regular file with a name"
	}
	return shared, ""
}

// newHelper describes a subcommand of ours that takes --ready-fd.
func newHelper(cmd *cobra.Command, name string, args ...string) sandbox.Helper {
	verbosity, _ := cmd.Flags().GetCount("verbose")
	return sandbox.Helper{
		Name:    name,
		Command: slices.Concat([]string{"binderfuse"}, args, []string{"--ready-fd=3", fmt.Sprint("--verbose=", verbosity)}),
	}
}
