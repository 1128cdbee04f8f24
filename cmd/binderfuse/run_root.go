package main

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"github.com/spf13/cobra"
	"go.uber.org/zap"

	"github.com/binderfuse/binderfuse/internal/android/tree"
	"github.com/binderfuse/binderfuse/internal/sandbox"
	"github.com/binderfuse/binderfuse/libbinder"
)

func init() { addRunFeature(rootStep, func() runFeature { return new(rootFlags) }) }

// rootFlags are run's flags for running inside an unpacked Android system.
type rootFlags struct {
	dir         string
	binds       []string
	hostNetwork bool
}

func (f *rootFlags) add(cmd *cobra.Command) {
	flags := cmd.Flags()
	flags.StringVar(&f.dir, "root", "", "run the command inside the unpacked Android system in `DIR`; implies --android")
	flags.StringArrayVar(&f.binds, "bind", nil, "with --root, add a folder or file of the host: `PATH[:INSIDE][:ro]`; repeatable")
	flags.BoolVar(&f.hostNetwork, "host-network", false, "with --root, use the host's network")
}

func (f *rootFlags) apply(run *runPlan) (err error) {
	if !run.cmd.Flags().Changed("root") {
		if len(f.binds) > 0 || f.hostNetwork {
			return errors.New("--bind and --host-network have no effect without --root")
		}
		return nil
	}
	if f.dir == "" {
		return errors.New("--root needs the folder of an unpacked Android system")
	}
	run.tree, err = tree.Open(f.dir)
	if err != nil {
		return fmt.Errorf("--root: %w", err)
	}
	binds := make([]sandbox.Entry, len(f.binds))
	for i, text := range f.binds {
		binds[i], err = parseBind(text)
		if err != nil {
			return fmt.Errorf("--bind %s: %w", text, err)
		}
	}
	run.Root = run.tree.Root(binds)
	run.Root.HostNetwork = f.hostNetwork
	run.vintf = run.tree.Manifests()
	if packed := run.tree.Packed; len(packed) > 0 && sandbox.InFront() {
		run.Logger.Warn("packed APEXes are left out; to use one, `deapexer extract` it into the tree's apex folder", zap.Strings("packed", packed))
	}
	return adoptAPI(run)
}

// adoptAPI takes the tree's level, unless --api gives one.
func adoptAPI(run *runPlan) (err error) {
	if run.cmd.Flags().Changed("api") {
		return nil
	}
	run.api, err = libbinder.ParseAPI(run.tree.APILevel())
	if err != nil {
		return fmt.Errorf("--root: the tree's ro.build.version.sdk will not do, so give --api: %w", err)
	}
	run.Env = append(run.Env, "BINDER_API="+run.api.String())
	return nil
}

func parseBind(text string) (entry sandbox.Entry, err error) {
	entry.Kind = sandbox.Bind
	text, readOnly := strings.CutSuffix(text, ":ro")
	if readOnly {
		entry.Kind = sandbox.ReadOnlyBind
	}
	source, inside, moved := strings.Cut(text, ":")
	if _, err := os.Stat(text); err == nil { // The colon, if any, is part of the name.
		source, moved = text, false
	}
	if _, err := os.Stat(source); err != nil {
		return entry, err
	}
	entry.Source, err = filepath.Abs(source)
	if err != nil {
		return entry, err
	}
	entry.Path = entry.Source
	if moved {
		entry.Path = filepath.Clean(inside)
	}
	if !filepath.IsAbs(entry.Path) || entry.Path == "/" {
		return entry, errors.New("the path inside must be absolute, and not / itself")
	}
	return entry, nil
}
