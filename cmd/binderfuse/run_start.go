package main

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/binderfuse/binderfuse/internal/sandbox"
	"github.com/binderfuse/binderfuse/libbinder"
	"github.com/binderfuse/binderfuse/servicemanager"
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
	for _, service := range f.services {
		name, script, _ := strings.Cut(service, "=")
		if name == "" || strings.ContainsAny(name, " \t\n") || strings.TrimSpace(script) == "" {
			return fmt.Errorf("--start %q: want NAME=COMMAND, where NAME is what the service registers", service)
		}
		run.Helpers = append(run.Helpers, sandbox.Helper{
			Name:    "service " + name,
			Command: []string{"/bin/sh", "-c", script},
			Foreign: true,
			Await:   func(ctx context.Context) error { return f.await(ctx, name) },
		})
	}
	return nil
}

// await returns once a manager has the name.
func (f *startFlags) await(ctx context.Context, name string) error {
	ctx, cancel := context.WithTimeout(ctx, f.timeout)
	defer cancel()
	results := make(chan error, len(managedDevices))
	for _, device := range managedDevices {
		go func() { results <- awaitService(ctx, device, name) }()
	}
	var failures []error
	for range managedDevices {
		err := <-results
		if err == nil {
			cancel()
		} else {
			failures = append(failures, err)
		}
	}
	switch {
	case len(failures) < len(managedDevices):
		return nil
	case ctx.Err() != nil:
		return fmt.Errorf("--start: nothing registered %s within %v; check the name, or raise --start-timeout", name, f.timeout)
	}
	return fmt.Errorf("--start: waiting for %s: %w", name, failures[0])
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
