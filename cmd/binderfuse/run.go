package main

import (
	"cmp"
	"debug/elf"
	"errors"
	"fmt"
	"os"
	"os/exec"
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
		Example: "  binderfuse run -- ./integration-tests\n  binderfuse run --api 33 -- bash\n  binderfuse run --start 'audio=./server' -- ./client\n  binderfuse run --root android-tree -- /system/bin/sh\n  binderfuse run --strict --trace calls.html -I aidl -- ./demo",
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
	flags.String("api", "", "API `LEVEL` of the clients: 26 to 37, 35a or 35b (default $BINDER_API, else 36)")
	for _, feature := range features {
		feature.add(cmd)
	}
	return cmd
}

func planRun(cmd *cobra.Command, args []string, features []runFeature) (run *runPlan, err error) {
	if err := cmp.Or(checkJoinFlags(cmd), checkStrayArguments(cmd, args)); err != nil {
		return nil, err
	}
	run = &runPlan{cmd: cmd, Config: sandbox.Config{Command: args, Logger: newLogger(cmd)}}
	run.Tool, err = os.Executable()
	if err != nil {
		return nil, err
	}
	level, _ := cmd.Flags().GetString("api")
	run.api, err = libbinder.ParseAPI(cmp.Or(level, os.Getenv("BINDER_API"), "36"))
	if err != nil {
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
		if !slices.Contains([]string{"join", "api", "no-servicemanager", "start", "start-timeout", "verbose"}, flag.Name) {
			err = fmt.Errorf("--%s has no effect with --join, which uses a mount as it is", flag.Name)
		}
	})
	return err
}

// checkStrayArguments catches a flag that was given several values, as by a
// shell's wildcard: its second would be taken for the command.
func checkStrayArguments(cmd *cobra.Command, args []string) error {
	if cmd.ArgsLenAtDash() == 0 || !slices.Contains(args, "--") || isProgram(args[0]) {
		return nil // Any "--" is the command's own.
	}
	return fmt.Errorf("stray argument %q before `--`: a flag takes one value, so repeat it for each, or name a folder", args[0])
}

// isProgram looks inside, since on some file systems every file is executable.
func isProgram(name string) bool {
	path, err := exec.LookPath(name)
	if err != nil && !errors.Is(err, exec.ErrDot) {
		return false
	}
	file, err := os.Open(path)
	if err != nil {
		return true // It may be executable and not readable.
	}
	defer file.Close()
	head := make([]byte, 2)
	_, _ = file.Read(head) // An empty file is no program.
	return string(head) == "#!" || string(head) == elf.ELFMAG[:2]
}

// sharedFiles are the files that a repeated flag names, as run's processes and helpers can read them.
type sharedFiles struct{ given, paths []string }

func shareFiles(flag string, given []string) (files sharedFiles, err error) {
	files.given = nonEmpty(given)
	for _, name := range files.given {
		path, err := sandbox.Share(name)
		if err != nil {
			return files, fmt.Errorf("--%s: %w", flag, err)
		}
		files.paths = append(files.paths, path)
	}
	return files, nil
}

// explain puts the names that the user gave into an error from reading the files.
func (f sharedFiles) explain(err error) error {
	for i, path := range f.paths {
		if err != nil && path != f.given[i] {
			err = errors.New(strings.ReplaceAll(err.Error(), path+":", f.given[i]+":"))
		}
	}
	return err
}

// repeatFlag returns the arguments that give a flag each of the values.
func repeatFlag(flag string, values []string) (args []string) {
	for _, value := range values {
		args = append(args, "--"+flag+"="+value)
	}
	return args
}

// newHelper describes a subcommand of ours that takes --ready-fd.
func newHelper(cmd *cobra.Command, name string, args ...string) sandbox.Helper {
	verbosity, _ := cmd.Flags().GetCount("verbose")
	return sandbox.Helper{
		Name:    name,
		Command: slices.Concat([]string{"binderfuse"}, args, []string{"--ready-fd=3", fmt.Sprint("--verbose=", verbosity)}),
	}
}
