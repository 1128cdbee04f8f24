package main

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/binderfuse/binderfuse/internal/android/tree"
	"github.com/binderfuse/binderfuse/internal/sandbox"
	"github.com/binderfuse/binderfuse/libbinder"
	"github.com/binderfuse/binderfuse/libbinder/hwbinder"
	"github.com/binderfuse/binderfuse/servicemanager"
	"github.com/binderfuse/binderfuse/servicemanager/hidl"
)

func init() { addRunFeature(startStep, func() runFeature { return new(startFlags) }) }

// startFlags are run's flags for starting the user's services.
type startFlags struct {
	services []string
	timeout  time.Duration
}

func (f *startFlags) add(cmd *cobra.Command) {
	flags := cmd.Flags()
	flags.StringArrayVar(&f.services, "start", nil, "given `NAME=COMMAND`, run the shell command first and wait until it has registered NAME; repeatable")
	flags.DurationVar(&f.timeout, "start-timeout", 30*time.Second, "how long each --start may take")
}

func (f *startFlags) apply(run *runPlan) error {
	if f.timeout <= 0 {
		return errors.New("--start-timeout must be more than 0")
	}
	shell := "/bin/sh"
	if run.tree != nil {
		shell = tree.Shell
	}
	for _, service := range f.services {
		name, script, _ := strings.Cut(service, "=")
		if name == "" || strings.ContainsAny(name, " \t\n") || strings.TrimSpace(script) == "" {
			return fmt.Errorf("--start %q: want NAME=COMMAND, where NAME is what the service registers", service)
		}
		if none, _ := run.cmd.Flags().GetBool("no-servicemanager"); isHIDLName(name) && !run.AsRoot && !none && run.Join == "" {
			return fmt.Errorf("--start: %s is a HIDL name, and only --android starts a manager for those", name)
		}
		run.Helpers = append(run.Helpers, sandbox.Helper{
			Name:    "service " + name,
			Command: []string{shell, "-c", script},
			Foreign: true,
			Await:   func(ctx context.Context) error { return f.await(ctx, name) },
		})
	}
	return nil
}

// startsName reports whether a --start provides the name.
func startsName(cmd *cobra.Command, name string) bool {
	services, _ := cmd.Flags().GetStringArray("start")
	return slices.ContainsFunc(services, func(service string) bool {
		provided, _, _ := strings.Cut(service, "=")
		return provided == name || isHIDLName(provided) && provided+"/default" == name
	})
}

// startsService reports whether a --start takes the place of one of the tree's services.
func startsService(cmd *cobra.Command, service tree.Service) bool {
	return slices.ContainsFunc(service.Interfaces, func(name string) bool { return startsName(cmd, strings.TrimPrefix(name, "aidl/")) })
}

// await returns once a manager has the name.
func (f *startFlags) await(ctx context.Context, name string) error {
	ctx, cancel := context.WithTimeout(ctx, f.timeout)
	defer cancel()
	err := awaitName(ctx, name)
	switch {
	case err == nil:
		return nil
	case ctx.Err() != nil:
		return fmt.Errorf("--start: nothing registered %s within %v; check the name, or raise --start-timeout", name, f.timeout)
	}
	return fmt.Errorf("--start: waiting for %s: %w", name, err)
}

// awaitName does not know on which device an AIDL service will appear.
func awaitName(ctx context.Context, name string) error {
	if isHIDLName(name) {
		return awaitHIDL(ctx, name)
	}
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	results := make(chan error, len(managedDevices))
	for _, device := range managedDevices {
		go func() { results <- awaitService(ctx, device, name) }()
	}
	var failures []error
	for range managedDevices { // Wait for all, so that no connection of ours is left.
		if err := <-results; err != nil {
			failures = append(failures, err)
		} else {
			cancel()
		}
	}
	if len(failures) < len(managedDevices) {
		return nil
	}
	return failures[0]
}

func isHIDLName(name string) bool { return strings.Contains(name, "::") }

func awaitHIDL(ctx context.Context, name string) error {
	iface, instance, err := hidl.SplitName(name)
	if err != nil {
		return err
	}
	conn, err := libbinder.Open(libbinder.Options{Path: hwbinder.DefaultDevice, MaxThreads: 1})
	if err != nil {
		return err
	}
	defer conn.Close()
	return hidl.NewClient(conn).WaitUntilRegistered(ctx, iface, instance)
}

func awaitService(ctx context.Context, device, name string) error {
	conn, err := libbinder.Open(libbinder.Options{Path: device, MaxThreads: 1})
	if err != nil {
		return err
	}
	defer conn.Close()
	service, err := servicemanager.NewClient(conn).WaitForService(ctx, name)
	if err == nil {
		service.Release()
	}
	return err
}
