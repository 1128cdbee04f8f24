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

type traceFlags struct {
	outputs, include []string
	filter           trace.Filter
	whole            bool
}

func newTraceCommand() *cobra.Command {
	var f traceFlags
	cmd := &cobra.Command{
		Use:   "trace [flags] [DIR | FILE.jsonl]",
		Short: "Show every call on a mount",
		Long: `Show every call on the mount at DIR, until SIGINT or SIGTERM, or the mount's end.
DIR defaults to the mount of $BINDER_DEVICE, or else of /dev/binder. Only the
mount's owner, or root, may trace it.

Given a .jsonl trace instead, write that in another form, and with -I, decode
the bytes that it holds.`,
		Example: "  binderfuse trace /mnt/binder -I aidl --service audio\n  binderfuse trace calls.jsonl -I aidl -o calls.html",
		Args:    cobra.MaximumNArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			for _, path := range f.outputs {
				if err := render.Check(path); err != nil {
					return err
				}
			}
			var err error
			if source := mountOf(args); strings.EqualFold(filepath.Ext(source), ".jsonl") {
				err = f.convert(cmd, source)
			} else {
				err = f.follow(cmd, inspect.Dial(source))
			}
			if errors.Is(err, syscall.EPIPE) {
				return nil // The reader has seen enough.
			}
			return err
		},
	}
	cmd.Flags().StringArrayVarP(&f.outputs, "output", "o", []string{render.Stdout}, "write to `FILE`: "+traceForms+"; repeatable")
	addFilterFlags(cmd, "", &f.filter)
	addPayloadsFlag(cmd, "", &f.whole)
	addIncludeFlag(cmd, &f.include)
	return cmd
}

func addFilterFlags(cmd *cobra.Command, prefix string, filter *trace.Filter) {
	flags := cmd.Flags()
	flags.StringArrayVar(&filter.Processes, prefix+"process", nil, "trace only the process with this `NAME` or pid; repeatable")
	flags.StringArrayVar(&filter.Services, prefix+"service", nil, "trace only calls to the service with this `NAME`; repeatable")
	flags.StringArrayVar(&filter.Interfaces, prefix+"interface", nil, "trace only calls of the interface with this `NAME`; repeatable")
}

func addPayloadsFlag(cmd *cobra.Command, prefix string, whole *bool) {
	cmd.Flags().BoolVar(whole, prefix+"payloads", false, "record every byte of each call and reply, to decode or replay them later")
}

func extentOf(whole bool) trace.Extent {
	if whole {
		return trace.Whole
	}
	return trace.Brief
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

// follow traces a live mount.
func (f *traceFlags) follow(cmd *cobra.Command, client inspect.Client) error {
	set, err := loadAIDL(cmd, f.include)
	if err != nil {
		return err
	}
	if err := client.Check(); err != nil { // before any file is overwritten
		return err
	}
	sink, err := render.Create(f.outputs...)
	if err != nil {
		return err
	}
	ctx, stop := signal.NotifyContext(cmd.Context(), syscall.SIGINT, syscall.SIGTERM, syscall.SIGHUP)
	defer stop()
	context.AfterFunc(ctx, stop) // A second signal ends us, even if the output is stuck.
	tap, err := client.Trace(set, extentOf(f.whole), f.filter.Apply(sink))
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

// convert writes a stored trace again.
func (f *traceFlags) convert(cmd *cobra.Command, path string) error {
	if f.whole {
		return errors.New("--payloads has no effect on a trace that has been written already")
	}
	set, err := loadAIDL(cmd, f.include)
	if err != nil {
		return err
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
	for _, output := range f.outputs {
		if target, err := os.Stat(output); err == nil && os.SameFile(source, target) {
			return fmt.Errorf("%s is both the input and the output", output)
		}
	}
	sink, err := render.Create(f.outputs...)
	if err != nil {
		return err
	}
	sink = f.filter.Apply(sink)
	if set != nil {
		sink = trace.Decode(set, sink)
	}
	if err = trace.ReadJSONL(file, sink); err != nil {
		err = fmt.Errorf("%s: %w", path, err)
	}
	return cmp.Or(err, sink.Close())
}
