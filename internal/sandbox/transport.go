package sandbox

import (
	"errors"
	"fmt"
	"os/exec"
	"slices"

	"golang.org/x/sys/unix"

	"github.com/binderfuse/binderfuse/fusedev"
	"github.com/binderfuse/binderfuse/internal/seccompdev"
	"github.com/binderfuse/binderfuse/kernelmodel"
)

// A Transport is the way by which clients' system calls reach the daemon.
type Transport string

// The transports. The empty one is Auto too.
const (
	Auto    Transport = "auto" // FUSE where it can be mounted, and else Seccomp
	FUSE    Transport = "fuse"
	Seccomp Transport = "seccomp"
)

// TransportVariable names the environment variable that holds the default transport.
const TransportVariable = "BINDERFUSE_TRANSPORT"

// ParseTransport takes the name of one, or "" for Auto.
func ParseTransport(name string) (Transport, error) {
	if name == "" {
		return Auto, nil
	}
	if !slices.Contains([]Transport{Auto, FUSE, Seccomp}, Transport(name)) {
		return "", fmt.Errorf("transport %q is not auto, fuse or seccomp", name)
	}
	return Transport(name), nil
}

// Devices says how the command gets its binder devices.
type Devices struct {
	// Join, if set, is an existing mount to use. The other fields are then unused.
	Join string
	// Inherit says that the command finds the right devices already, so that Run
	// only has to clean up after it. The other fields are then unused.
	Inherit bool

	Transport  Transport
	Mount      fusedev.Options
	Debuggable bool
}

// A placement says which namespaces the front made for the daemon.
type placement struct {
	isolated bool // it has a mount namespace, and a /dev of its own
	userNS   bool
	fuse     bool // that is the transport; it needs isolated
}

// needsFUSE names a setting that the seccomp transport cannot honour, or returns "".
func (c Config) needsFUSE() string {
	switch {
	case c.Join != "":
		return "--join"
	case c.Mount.Copy == fusedev.TwoCopies:
		return "--copy two"
	}
	return ""
}

// superviseDaemon starts the daemon, and waits for it. It closes control.
func superviseDaemon(config Config, control int) (Status, error) {
	defer unix.Close(control)
	if config.Inherit {
		return superviseWithoutNamespaces(control, nil)
	}
	if config.Transport == Seccomp {
		if setting := config.needsFUSE(); setting != "" {
			return Status{}, fmt.Errorf("%s works only with the FUSE transport", setting)
		}
		return superviseOverSeccomp(config, control, nil)
	}
	status, noFUSE := superviseInNamespaces(config, control, true)
	switch {
	case noFUSE == nil:
		return status, nil
	case config.Transport == FUSE || config.needsFUSE() != "":
		return Status{}, noFUSE
	}
	config.Logger.Debug("using the seccomp transport, since FUSE cannot be had: " + noFUSE.Error())
	return superviseOverSeccomp(config, control, noFUSE)
}

// superviseInNamespaces returns an error only if the daemon has given up, with nothing done.
func superviseInNamespaces(config Config, control int, fuse bool) (Status, error) {
	daemon := stage{name: daemonStage, control: control, placement: placement{isolated: true, userNS: !MayMount(), fuse: fuse}}.command()
	try := tryStart
	if fuse {
		try = TryToMount
	}
	if err := try(daemon, func(cmd *exec.Cmd) error { return startInNamespaces(cmd, config) }); err != nil {
		return Status{}, err
	}
	_ = daemon.Wait() // The status is read below.
	return statusOf(daemon.ProcessState), nil
}

// superviseOverSeccomp makes namespaces only for a run that has something else to put in them.
func superviseOverSeccomp(config Config, control int, noFUSE error) (Status, error) {
	if len(config.OwnDev) > 0 || config.Root != nil {
		status, err := superviseInNamespaces(config, control, false)
		if err == nil {
			return status, nil
		}
		if config.Root != nil {
			return Status{}, fmt.Errorf("--root does not work here: %w", err)
		}
	}
	return superviseWithoutNamespaces(control, noFUSE)
}

// superviseWithoutNamespaces takes the reason why FUSE was not used, if it was tried.
func superviseWithoutNamespaces(control int, noFUSE error) (Status, error) {
	scratch := makeScratch()
	defer scratch.remove()
	daemon := stage{name: daemonStage, control: control}.command()
	daemon.Env = append(daemon.Env, scratch.variable())
	if err := tryStart(daemon, (*exec.Cmd).Start); err != nil {
		return Status{}, neitherTransport(noFUSE, err)
	}
	_ = daemon.Wait() // The status is read below.
	return statusOf(daemon.ProcessState), nil
}

func neitherTransport(noFUSE, noSeccomp error) error {
	if noFUSE == nil {
		return fmt.Errorf("cannot use the seccomp transport: %w", noSeccomp)
	}
	return fmt.Errorf("neither transport works here.\n  FUSE: %w\n  seccomp: %w", noFUSE, noSeccomp)
}

// servedDevices are the devices, once the daemon serves them.
type servedDevices struct {
	driver *kernelmodel.Driver // nil for a joined mount
	// pause stops the clients, so that the machine can sleep. It is nil if driver is.
	pause func() (resume func())
	// startClient calls start so that the process which that starts finds the devices.
	startClient func(start func() error) error
	// scratch is for the daemon to remove too, in case the front is killed.
	scratch scratch
}

func serveDevices(config Config, p placement) (served servedDevices, err error) {
	switch {
	case config.Inherit:
		served.startClient = func(start func() error) error { return start() }
	case p.fuse:
		served, err = serveFUSE(config, p)
	default:
		served, err = serveSeccomp(config, p)
	}
	if _, unavailable := errors.AsType[unavailableError](err); unavailable {
		GiveUp(err)
	}
	GoAhead()
	served.scratch = inheritedScratch()
	return served, err
}

// An unavailableError says that this machine does not allow a transport.
type unavailableError struct{ error }

func serveSeccomp(config Config, p placement) (servedDevices, error) {
	if err := seccompdev.Check(); err != nil {
		return servedDevices{}, unavailableError{err}
	}
	listings := inheritedScratch().listings()
	if p.isolated {
		if err := prepareNamespaces(config, p); err != nil {
			return servedDevices{}, unavailableError{err}
		}
		listings = hiddenDir + "/binderfs"
	}
	server, err := seccompdev.New(seccompdev.Options{Debuggable: config.Debuggable, Logger: config.Logger})
	if err != nil {
		return servedDevices{}, unavailableError{err}
	}
	tree, err := server.Add(MountDir, seccompdev.TreeOptions{
		Mode: 0o666, Limits: config.Mount.Limits, Attributes: config.Mount.Attributes,
		Listings: listings, Logger: config.Logger,
	})
	if err != nil {
		return servedDevices{}, err
	}
	startClient := func(start func() error) (startErr error) {
		if err := server.Start(func() { startErr = start() }); err != nil {
			return err
		}
		return startErr
	}
	return servedDevices{driver: tree.Driver(), pause: tree.Pause, startClient: startClient}, nil
}
