package main

import (
	"errors"
	"fmt"
	"io"
	"maps"
	"os"
	"path/filepath"
	"strings"
	"sync"

	"github.com/spf13/cobra"

	"github.com/binderfuse/binderfuse/internal/android/lazy"
	"github.com/binderfuse/binderfuse/internal/android/logd"
	"github.com/binderfuse/binderfuse/internal/android/permission"
	"github.com/binderfuse/binderfuse/internal/android/property"
	"github.com/binderfuse/binderfuse/internal/android/tree"
	"github.com/binderfuse/binderfuse/internal/inspect/trace"
	"github.com/binderfuse/binderfuse/internal/sandbox"
	"github.com/binderfuse/binderfuse/kernelmodel"
	"github.com/binderfuse/binderfuse/libbinder/hwbinder"
)

func init() { addRunFeature(androidStep, func() runFeature { return new(androidFlags) }) }

// androidFlags are run's flags for what Android's programs need besides binder.
type androidFlags struct {
	enabled          bool
	props, propFiles []string
	logLevel         string
}

var socketDir = filepath.Dir(logd.SocketPath)

func (f *androidFlags) add(cmd *cobra.Command) {
	flags := cmd.Flags()
	flags.BoolVar(&f.enabled, "android", false, "add what Android's programs expect: a HIDL manager, properties, the log and a permission service")
	flags.StringArrayVar(&f.props, "prop", nil, "with --android, set a property: `NAME=VALUE`; repeatable")
	flags.StringArrayVar(&f.propFiles, "prop-file", nil, "with --android, set the properties of a build.prop `FILE`; repeatable")
	flags.StringVar(&f.logLevel, "log-level", "info", "with --android, print the log from `LEVEL` up: verbose, debug, info, warn, error, fatal or silent")
}

func (f *androidFlags) apply(run *runPlan) error {
	if !f.enabled && run.tree == nil {
		if len(f.props)+len(f.propFiles) > 0 || run.cmd.Flags().Changed("log-level") {
			return errors.New("--prop, --prop-file and --log-level have no effect without --android or --root")
		}
		return nil
	}
	level, err := logd.ParseLevel(f.logLevel)
	if err != nil {
		return fmt.Errorf("--log-level: %w", err)
	}
	noManagers, _ := run.cmd.Flags().GetBool("no-servicemanager")
	values := startingProperties(run, !noManagers)
	if err := f.addProperties(values); err != nil {
		return err
	}
	run.AsRoot = true // Bionic trusts only root's property area.
	run.OwnDev = append(run.OwnDev, property.AreaPath, socketDir)
	run.Attachments = append(run.Attachments, func(*kernelmodel.Driver) (func(int) int, error) {
		return serveLog(run, level, run.cmd.ErrOrStderr())
	})
	run.Preparations = append(run.Preparations, func(keeper *sandbox.Keeper) error { return serveProperties(run, keeper, values) })
	if noManagers {
		return nil
	}
	run.addManager("HIDL service manager", append([]string{"hwservicemanager", "--device=" + hwbinder.DefaultDevice}, repeatFlag("vintf", run.vintf)...))
	if !startsName(run.cmd, permission.Name) {
		service := newHelper(run.cmd, "permission service", "permission")
		run.Helpers = append(run.Helpers, service)
	}
	return nil
}

// startingProperties returns defaults, under the tree's, under those that describe this run.
func startingProperties(run *runPlan, withManagers bool) property.Values {
	sdk := strings.TrimRight(run.api.String(), "ab")
	// Before it uses a memfd, libcutils wants a VNDK of 29 or later, or Treble.
	values := property.Values{"ro.build.version.sdk": sdk, "ro.treble.enabled": "true"}
	if run.tree != nil {
		maps.Copy(values, run.tree.Properties)
	} else {
		values["ro.vndk.version"] = sdk
	}
	values["ro.property_service.version"], values["sys.use_memfd"] = "2", "true"
	if withManagers {
		values["servicemanager.ready"], values["hwservicemanager.ready"] = "true", "true"
	}
	return values
}

func (f *androidFlags) addProperties(values property.Values) error {
	files, err := shareFiles("prop-file", f.propFiles)
	if err != nil {
		return err
	}
	for _, path := range files.paths {
		mistakes, err := values.ReadFile(path)
		if err != nil {
			return fmt.Errorf("--prop-file: %w", files.explain(err))
		}
		if len(mistakes) > 0 {
			const shown = 10
			return files.explain(errors.Join(mistakes[:min(shown, len(mistakes))]...))
		}
	}
	for _, assignment := range f.props {
		if err := values.Assign(assignment); err != nil {
			return fmt.Errorf("--prop %.100q: %w", assignment, err)
		}
	}
	return nil
}

// serveLog runs in the daemon, where the traces are.
func serveLog(run *runPlan, level trace.Priority, out io.Writer) (finish func(int) int, err error) {
	if !sandbox.HasOwnDev() {
		run.Logger.Warn("--android gives no properties and no log here, since both need a /dev of our own, and so namespaces; `binderfuse doctor` says how to get those")
		return func(status int) int { return status }, nil
	}
	if err := errors.Join(os.Mkdir(socketDir, 0o755), os.Chmod(socketDir, 0o755)); err != nil {
		return nil, err
	}
	printer := logd.NewPrinter(out)
	server, err := logd.Listen(logd.SocketPath, func(line trace.LogLine) {
		run.inspector.Log(line)
		if advice := linkerAdvice(run.tree, line); advice != "" {
			printer.Remark(advice) // The linker has printed the line itself.
		} else if line.Priority >= level {
			printer.Print(line)
		}
	})
	return func(status int) int {
		server.Close()
		printer.Close()
		return status
	}, err
}

func linkerAdvice(t *tree.Tree, line trace.LogLine) string {
	if t == nil || line.Tag != "linker" {
		return ""
	}
	return t.ExplainLinkerError(line.Text)
}

// serveProperties runs in the keeper, which can start the services that are asked for.
func serveProperties(run *runPlan, keeper *sandbox.Keeper, values property.Values) error {
	if !sandbox.HasOwnDev() {
		return nil
	}
	area, err := property.Create(property.AreaPath)
	if err != nil {
		return err
	}
	if err := values.Fill(area); err != nil {
		return err
	}
	starter := &lazy.Starter{
		Services:  func() []tree.Service { return nil },
		Elsewhere: func(service tree.Service) bool { return startsService(run.cmd, service) },
		Keeper:    keeper, Area: area, Logger: run.Logger,
	}
	if run.tree != nil {
		starter.Services = sync.OnceValue(run.tree.Services)
	}
	run.requestStart = func(name string) { starter.Control("interface_start", name) }
	return property.Service{Area: area, Control: starter.Control}.Listen(property.SocketPath)
}
