// Command binderfuse serves /dev/binder from user space, and holds the tools
// that go with it. Each subcommand has a file here with its flags and wiring.
package main

import (
	"errors"
	"fmt"
	"os"

	"github.com/spf13/cobra"
	"go.uber.org/zap"
	"go.uber.org/zap/zapcore"

	"github.com/binderfuse/binderfuse/internal/logging"
)

// commands holds a constructor for each subcommand. Their files add them.
var commands []func() *cobra.Command

func main() {
	err := newRootCommand().Execute()
	if err == nil {
		return
	}
	status := 1
	if exit, ok := errors.AsType[exitError](err); ok {
		status, err = exit.status, exit.cause
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, "binderfuse:", err)
	}
	os.Exit(status)
}

func newRootCommand() *cobra.Command {
	root := &cobra.Command{
		Use:           "binderfuse",
		Short:         "Android's binder IPC without the kernel driver",
		Version:       version(),
		SilenceErrors: true,
		SilenceUsage:  true,
	}
	root.PersistentFlags().CountP("verbose", "v", "log what clients do wrong; twice, log details too")
	for _, newCommand := range commands {
		root.AddCommand(newCommand())
	}
	return root
}

// exitError ends the program with a chosen status, after printing the cause
// if there is one.
type exitError struct {
	status int
	cause  error
}

func (e exitError) Error() string {
	if e.cause == nil {
		return fmt.Sprintf("exit status %d", e.status)
	}
	return e.cause.Error()
}

// newLogger returns a logger on standard error, as talkative as --verbose asks.
func newLogger(cmd *cobra.Command) *zap.Logger {
	verbosity, _ := cmd.Flags().GetCount("verbose")
	return logging.New(cmd.ErrOrStderr(), zapcore.WarnLevel-zapcore.Level(min(verbosity, 2)))
}
