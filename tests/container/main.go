// Container runs a command with no more rights than CI systems give a job. It
// needs root and runc, but neither a Docker engine nor an image.
//
//	container [FLAG...] docker|pod COMMAND [ARG...]
//
// "docker" is `docker run --read-only` with no other flag. "pod" is a pod that
// meets Kubernetes' "restricted" standard. Either sees this machine's programs,
// the working directory and the named folders, and an empty /tmp. It has no
// network. The exit status is the command's, or 125 if there was no container.
package main

import (
	"context"
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	"os"
	"os/exec"
	"os/signal"
	"path/filepath"
	"syscall"

	"github.com/opencontainers/runtime-spec/specs-go"
)

const statusNoContainer = 125

func main() {
	var j job
	flag.Func("read", "share this `folder`, read-only", appendTo(&j.readable))
	flag.Func("write", "share this `folder`, writable", appendTo(&j.writable))
	flag.Func("env", "set `NAME=VALUE`", appendTo(&j.env))
	flag.Usage = func() {
		fmt.Fprintln(os.Stderr, "usage: container [FLAG...] docker|pod COMMAND [ARG...]")
		flag.PrintDefaults()
	}
	flag.Parse()
	var known bool
	j.rights, known = rightsByName[flag.Arg(0)]
	if !known || flag.NArg() < 2 {
		flag.Usage()
		os.Exit(statusNoContainer)
	}
	j.command = flag.Args()[1:]

	err := j.run()
	if exit, ok := errors.AsType[*exec.ExitError](err); ok && exit.Exited() {
		os.Exit(exit.ExitCode())
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, "container:", err)
		os.Exit(statusNoContainer)
	}
}

func appendTo(list *[]string) func(string) error {
	return func(value string) error {
		*list = append(*list, value)
		return nil
	}
}

func (j job) run() error {
	if os.Geteuid() != 0 {
		return errors.New("only root can make a container")
	}
	spec, err := j.spec()
	if err != nil {
		return err
	}
	ctx, stop := signal.NotifyContext(context.Background(), syscall.SIGINT, syscall.SIGTERM, syscall.SIGHUP)
	defer stop()
	bundle, err := os.MkdirTemp("", "binderfuse-container-")
	if err != nil {
		return err
	}
	// The shared folders are mounted only in the container's namespace, so this cannot reach them.
	defer os.RemoveAll(bundle)
	if err := writeBundle(bundle, spec); err != nil {
		return err
	}

	name, state := filepath.Base(bundle), filepath.Join(bundle, "state")
	runc := exec.CommandContext(ctx, "runc", "--root", state, "run", "--bundle", bundle, name)
	runc.Stdin, runc.Stdout, runc.Stderr = os.Stdin, os.Stdout, os.Stderr
	err = runc.Run()
	if ctx.Err() != nil { // runc has been killed, which the container outlives.
		return errors.Join(context.Cause(ctx), exec.Command("runc", "--root", state, "delete", "--force", name).Run())
	}
	return err
}

func writeBundle(dir string, spec *specs.Spec) error {
	syscall.Umask(0o022) // The pod's user must be able to enter the root.
	config, err := json.Marshal(spec)
	if err != nil {
		return err
	}
	return errors.Join(
		os.Mkdir(filepath.Join(dir, spec.Root.Path), 0o755),
		os.WriteFile(filepath.Join(dir, "config.json"), config, 0o600),
	)
}
