package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"path/filepath"
	"strings"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/binderfuse/binderfuse/internal/aidl"
	"github.com/binderfuse/binderfuse/internal/inspect"
	"github.com/binderfuse/binderfuse/internal/inspect/render"
	"github.com/binderfuse/binderfuse/internal/inspect/trace"
	"github.com/binderfuse/binderfuse/libbinder"
)

func init() { commands = append(commands, newTraceCommand) }

const traceForms = "- or .txt for text, .jsonl, .json for Perfetto, or .html"

func newTraceCommand() *cobra.Command {
	var outputs, include []string
	var filter trace.Filter
	cmd := &cobra.Command{
		Use:   "trace [flags] [DIR | FILE.jsonl]",
		Short: "Show every call on a mount",
		Long: `Show every call on the mount at DIR, until SIGINT or SIGTERM, or the mount's end.
DIR defaults to the mount of $BINDER_DEVICE, or else of /dev/binder. Only the
mount's owner, or root, may trace it.

Given a .jsonl trace instead, write that in another form.`,
		Example: "  binderfuse trace /mnt/binder -I aidl --service audio\n  binderfuse trace calls.jsonl -o calls.html",
		Args:    cobra.MaximumNArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			for _, path := range outputs {
				if err := render.Check(path); err != nil {
					return err
				}
			}
			var err error
			if source := mountOf(args); strings.EqualFold(filepath.Ext(source), ".jsonl") {
				err = convertTrace(source, outputs, filter, include)
			} else {
				err = traceMount(cmd, inspect.Dial(source), outputs, filter, include)
			}
			if errors.Is(err, syscall.EPIPE) {
				return nil // The reader has seen enough.
			}
			return err
		},
	}
	cmd.Flags().StringArrayVarP(&outputs, "output", "o", []string{render.Stdout}, "write to `FILE`: "+traceForms+"; repeatable")
	addFilterFlags(cmd, "", &filter)
	addIncludeFlag(cmd, &include)
	return cmd
}

func addFilterFlags(cmd *cobra.Command, prefix string, filter *trace.Filter) {
	flags := cmd.Flags()
	flags.StringArrayVar(&filter.Processes, prefix+"process", nil, "trace only the process with this `NAME` or pid; repeatable")
	flags.StringArrayVar(&filter.Services, prefix+"service", nil, "trace only calls to the service with this `NAME`; repeatable")
	flags.StringArrayVar(&filter.Interfaces, prefix+"interface", nil, "trace only calls of the interface with this `NAME`; repeatable")
}

func addIncludeFlag(cmd *cobra.Command, dirs *[]string) {
	cmd.Flags().StringArrayVarP(dirs, "include", "I", nil, "name and decode methods by the AIDL files below `DIR`; repeatable")
}

// loadAIDL warns of mistakes in the files, and goes on. It returns nil for no directories.
func loadAIDL(cmd *cobra.Command, dirs []string) (*aidl.Set, error) {
	if len(dirs) == 0 {
		return nil, nil
	}
	for _, dir := range dirs {
		if _, err := os.Stat(dir); err != nil {
			return nil, fmt.Errorf("-I: %w", err)
		}
	}
	set, err := aidl.LoadTrees(dirs...)
	if err != nil {
		fmt.Fprintf(cmd.ErrOrStderr(), "binderfuse: warning: some calls may not be decoded:\n%v\n", err)
	}
	return set, nil
}

// mountOf returns the argument, or else the directory of the default device.
func mountOf(args []string) string {
	if len(args) > 0 {
		return args[0]
	}
	device := libbinder.Options{}.DevicePath()
	resolved, _ := filepath.EvalSymlinks(device) // Using the result will fail, and say why.
	return filepath.Dir(cmp.Or(resolved, os.Getenv(libbinder.EnvDevice), "/dev/binderfs/binder"))
}

func traceMount(cmd *cobra.Command, client inspect.Client, outputs []string, filter trace.Filter, include []string) error {
	set, err := loadAIDL(cmd, include)
	if err != nil {
		return err
	}
	if err := client.Check(); err != nil { // before any file is overwritten
		return err
	}
	sink, err := render.Create(outputs...)
	if err != nil {
		return err
	}
	ctx, stop := signal.NotifyContext(cmd.Context(), syscall.SIGINT, syscall.SIGTERM, syscall.SIGHUP)
	defer stop()
	context.AfterFunc(ctx, stop) // A second signal ends us, even if the output is stuck.
	tap, err := client.Trace(set, filter.Apply(sink))
	if err != nil {
		return cmp.Or(err, sink.Close())
	}
	fmt.Fprintln(cmd.ErrOrStderr(), "binderfuse: tracing; Ctrl-C ends it")
	select {
	case <-ctx.Done():
	case <-tap.Ended():
	}
	if err = tap.Close(); errors.Is(err, inspect.ErrEnded) {
		err = nil
	}
	return cmp.Or(err, sink.Close())
}

func convertTrace(path string, outputs []string, filter trace.Filter, include []string) error {
	if len(include) > 0 {
		return errors.New("-I has no effect on a trace that has been written already")
	}
	file, err := os.Open(path)
	if err != nil {
		return err
	}
	defer file.Close()
	source, err := file.Stat()
	if err != nil {
		return err
	}
	for _, output := range outputs {
		if target, err := os.Stat(output); err == nil && os.SameFile(source, target) {
			return fmt.Errorf("%s is both the input and the output", output)
		}
	}
	sink, err := render.Create(outputs...)
	if err != nil {
		return err
	}
	if err = trace.ReadJSONL(file, filter.Apply(sink)); err != nil {
		err = fmt.Errorf("%s: %w", path, err)
	}
	return cmp.Or(err, sink.Close())
}
