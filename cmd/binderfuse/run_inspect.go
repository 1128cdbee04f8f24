package main

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/spf13/cobra"
	"go.uber.org/zap"

	"github.com/binderfuse/binderfuse/internal/inspect"
	"github.com/binderfuse/binderfuse/internal/inspect/fault"
	"github.com/binderfuse/binderfuse/internal/inspect/render"
	"github.com/binderfuse/binderfuse/internal/sandbox"
	"github.com/binderfuse/binderfuse/kernelmodel"
)

// statusStrict is run's exit status when the command succeeded, but --strict found fault.
const statusStrict = 123

func init() { addRunFeature(inspectStep, func() runFeature { return new(inspectFlags) }) }

// inspectFlags are run's flags for tracing, --strict and faults.
type inspectFlags struct {
	plan    inspect.Plan
	include []string
	rules   []string
	seed    uint64
	whole   bool
}

func (f *inspectFlags) add(cmd *cobra.Command) {
	flags := cmd.Flags()
	flags.StringArrayVar(&f.plan.Traces, "trace", nil, "record every call in `FILE`: "+traceForms+"; repeatable")
	addFilterFlags(cmd, "trace-", &f.plan.Filter)
	addPayloadsFlag(cmd, "trace-", &f.whole)
	addIncludeFlag(cmd, &f.include)
	flags.BoolVar(&f.plan.Strict, "strict", false, fmt.Sprint("fail with status ", statusStrict, " if a client misuses the driver"))
	flags.StringArrayVar(&f.rules, "fault", nil, "make calls fail by a `RULE` such as to=audio,after=2,times=1,do=dead; repeatable")
	flags.Uint64Var(&f.seed, "seed", 0, "`NUMBER` that decides chance= in fault rules (default random)")
}

func (f *inspectFlags) apply(run *runPlan) error {
	cmd := run.cmd
	if err := f.check(cmd); err != nil {
		return err
	}
	address := inspect.NewAddress()
	run.Mount.Attributes = address.Attributes()
	run.Attachments = append(run.Attachments, func(driver *kernelmodel.Driver) (finish func(int) int, err error) {
		if err := outsideMount(slices.Concat(f.plan.Traces, f.include)); err != nil {
			return nil, err
		}
		f.plan.AIDL, err = loadAIDL(cmd, f.include)
		if err != nil {
			return nil, err
		}
		run.inspector = serveInspector(driver, address, inspect.Options{API: run.api, Logger: run.Logger})
		run.inspector.ReportStalls(cmd.ErrOrStderr(), f.plan.AIDL)
		stopHinting := hintAtAndroid(run)
		inspection, err := run.inspector.Start(f.plan, cmd.ErrOrStderr())
		return func(status int) int {
			stopHinting()
			return finishRun(inspection, status)
		}, err
	})
	return nil
}

// hintAtAndroid says why a HIDL client hangs: it would retry for ever, in silence.
// A plain run starts no HIDL manager, since the command may be one itself.
func hintAtAndroid(run *runPlan) (stop func()) {
	if flags := run.cmd.Flags(); flags.Changed("android") || flags.Changed("root") {
		return func() {}
	}
	return run.inspector.OnAbsentManager("hwbinder", func(caller string) {
		run.Logger.Warn("a call found no HIDL service manager on /dev/hwbinder; `binderfuse run --android` starts one", zap.String("caller", caller))
	})
}

func (f *inspectFlags) check(cmd *cobra.Command) error {
	for _, path := range f.plan.Traces {
		if err := render.Check(path); err != nil {
			return fmt.Errorf("--trace: %w", err)
		}
	}
	for _, text := range f.rules {
		rule, err := fault.Parse(text)
		if err != nil {
			return err
		}
		f.plan.Faults = append(f.plan.Faults, rule)
	}
	if cmd.Flags().Changed("seed") {
		f.plan.Seed = &f.seed
	}
	f.plan.Extent = extentOf(f.whole)
	if f.whole && len(f.plan.Traces) == 0 {
		return errors.New("--trace-payloads has no effect without --trace")
	}
	if filter := f.plan.Filter; len(f.plan.Traces) == 0 && len(slices.Concat(filter.Processes, filter.Services, filter.Interfaces)) > 0 {
		return errors.New("--trace-process, --trace-service and --trace-interface have no effect without --trace")
	}
	return nil
}

// outsideMount keeps the daemon from opening a file that it serves.
func outsideMount(paths []string) error {
	for _, path := range paths {
		resolved, _ := filepath.EvalSymlinks(path) // What does not exist cannot be made there.
		if absolute, _ := filepath.Abs(resolved); strings.HasPrefix(absolute+"/", sandbox.MountDir+"/") {
			return fmt.Errorf("%s leads into %s", path, sandbox.MountDir)
		}
	}
	return nil
}

// finishRun never hides the command's own failure.
func finishRun(run *inspect.Run, status int) int {
	switch misused, traceFailed := run.Finish(); {
	case misused:
		return cmp.Or(status, statusStrict)
	case traceFailed:
		return cmp.Or(status, sandbox.StatusFailed)
	}
	return status
}

func serveInspector(driver *kernelmodel.Driver, address inspect.Address, options inspect.Options) *inspect.Inspector {
	inspector := inspect.New(driver, options)
	if _, err := inspector.Listen(address); err != nil {
		options.Logger.Warn("`binderfuse trace` and `binderfuse state` will not work", zap.Error(err))
	}
	return inspector
}

// Our own clients go by their subcommand in traces and fault rules, as their
// namesakes on Android would.
func init() {
	ours := []string{"servicemanager", "hwservicemanager", "activitymanager", "service", "dumpsys", "lshal", "mock"}
	cobra.OnInitialize(func() {
		if len(os.Args) > 1 && slices.Contains(ours, os.Args[1]) {
			_ = os.WriteFile("/proc/self/comm", []byte(os.Args[1]), 0) // The name is only a convenience.
		}
	})
}
