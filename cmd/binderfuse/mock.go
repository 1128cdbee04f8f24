package main

import (
	"errors"
	"fmt"
	"os"
	"os/signal"
	"strings"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/binderfuse/binderfuse/internal/aidl"
	"github.com/binderfuse/binderfuse/internal/mock"
	"github.com/binderfuse/binderfuse/internal/shell"
	"github.com/binderfuse/binderfuse/libbinder"
	"github.com/binderfuse/binderfuse/servicemanager"
)

func init() { commands = append(commands, newMockCommand) }

type mockFlags struct {
	options libbinder.Options
	include []string
	readyFD int
	trace   string
	replay  mock.ReplayOptions
}

func newMockCommand() *cobra.Command {
	var f mockFlags
	cmd := &cobra.Command{
		Use:   "mock [-I DIR]... (FILE | NAME=INTERFACE)...",
		Short: "Stand in for services, by the rules in a YAML or JSON file",
		Long: `Serve the services that mock files describe, until SIGINT or SIGTERM. The exit
status is then 1 if a rule's "expect" was not met. NAME=INTERFACE is a service
with no rules, whose methods return their types' defaults.

  version: 1
  services:
    - name: volume
      interface: com.example.IVolume
      rules:
        - {method: setLevel, args: {level: 11}, throw: EX_ILLEGAL_ARGUMENT}
        - {method: setLevel, return: 7, expect: 2}

With --from-trace, print a mock file that gives the answers in a trace instead.`,
		Example: "  binderfuse mock -I aidl volume.yaml &\n  binderfuse run -I aidl --mock volume.yaml -- ./client\n" +
			"  binderfuse mock -I aidl --from-trace calls.jsonl > recorded.yaml",
		RunE: func(cmd *cobra.Command, sources []string) error {
			if err := f.check(cmd, sources); err != nil {
				return err
			}
			if f.trace != "" {
				return f.printReplay(cmd)
			}
			return f.serve(cmd, sources)
		},
	}
	addConnFlags(cmd, &f.options)
	flags := cmd.Flags()
	flags.StringArrayVarP(&f.include, "include", "I", nil, includeUsage)
	flags.IntVar(&f.readyFD, "ready-fd", 0, "once serving, write a newline to descriptor `N` and close it")
	flags.StringVar(&f.trace, "from-trace", "", "print a mock file that replays the .jsonl trace `FILE`")
	flags.StringArrayVar(&f.replay.Services, "service", nil, "with --from-trace, replay only the service with this `NAME`; repeatable")
	flags.BoolVar(&f.replay.IgnoreArgs, "ignore-args", false, "with --from-trace, answer in order whatever the arguments are")
	return cmd
}

func (f *mockFlags) check(cmd *cobra.Command, sources []string) error {
	switch {
	case f.trace != "" && len(sources) > 0:
		return fmt.Errorf("--from-trace prints a mock file and serves none, so %q has no effect", sources[0])
	case f.trace == "" && len(sources) == 0:
		return errors.New("name a mock file, or NAME=INTERFACE; `binderfuse mock --help` shows the format")
	case f.trace == "" && (cmd.Flags().Changed("service") || f.replay.IgnoreArgs):
		return errors.New("--service and --ignore-args have no effect without --from-trace")
	}
	for _, dir := range f.include {
		if _, err := os.Stat(dir); err != nil {
			return fmt.Errorf("-I: %w", err)
		}
	}
	return nil
}

func (f *mockFlags) serve(cmd *cobra.Command, sources []string) error {
	set, aidlMistakes := aidl.LoadTrees(f.include...)
	mocks, err := mock.Load(set, newLogger(cmd).Named("mock"), sources...)
	if err != nil {
		return reportLines(cmd, shell.WithMistakes(err, aidlMistakes))
	}
	ctx, stop := signal.NotifyContext(cmd.Context(), syscall.SIGINT, syscall.SIGTERM)
	defer stop()
	f.options.MaxThreads = mock.Threads
	conn, err := libbinder.Open(f.options)
	if err != nil {
		return err
	}
	defer conn.Close()
	if err := mocks.Register(ctx, servicemanager.NewClient(conn)); err != nil {
		return err
	}
	if err := announceReady(f.readyFD); err != nil {
		return err
	}
	failure := conn.Serve(ctx)
	stop() // A second signal ends us at once.
	unmet := mocks.Finish(func() (*libbinder.Conn, error) { return libbinder.Open(f.options) })
	return reportLines(cmd, errors.Join(failure, unmet))
}

func (f *mockFlags) printReplay(cmd *cobra.Command) error {
	set, err := loadAIDL(cmd, f.include)
	if err != nil {
		return err
	}
	text, gaps, err := mock.FromTrace(set, f.trace, f.replay)
	if err != nil {
		return err
	}
	if _, err := cmd.OutOrStdout().Write(text); err != nil {
		return err
	}
	return reportLines(cmd, errors.Join(gaps...))
}

// reportLines prints each line of err, which may be nil, as an error of its own.
func reportLines(cmd *cobra.Command, err error) error {
	if err == nil {
		return nil
	}
	for line := range strings.SplitSeq(err.Error(), "\n") {
		cmd.PrintErrln("binderfuse:", line)
	}
	return exitError{status: 1}
}
