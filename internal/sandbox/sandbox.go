// Package sandbox owns `binderfuse run`: it gives a command binder devices in
// namespaces of its own, and leaves nothing behind.
//
// It takes three processes, each the program run again with the same arguments:
//
//	front       what the user started; passes signals on, and exits as the command did
//	└ daemon    in the new namespaces; builds /dev and serves the mount
//	  └ keeper  starts the helpers and the command; reaps, and at the end kills
//
// The daemon is an ancestor of every client, which Yama may require, yet it
// never waits for any child but one, which would disturb its use of ptrace.
// The keeper cleans up if the front is killed, and the front if either other is.
package sandbox

import (
	"fmt"
	"os"
	"os/exec"
	"slices"
	"strings"

	"go.uber.org/zap"

	"github.com/binderfuse/binderfuse/internal/remote"
	"github.com/binderfuse/binderfuse/internal/seccompdev"
	"github.com/binderfuse/binderfuse/kernelmodel"
)

// Exit statuses that are not the command's own, as env and docker run have them.
const (
	StatusFailed      = 125
	StatusNotRunnable = 126
	StatusNotFound    = 127
)

// MountDir is where the command finds the binderfs.
const MountDir = seccompdev.StandardDir

// Config says what to run, and in what.
type Config struct {
	Command []string
	// Env is added to the command's environment. An entry without "=" removes a variable.
	Env []string
	// Tool, if set, is a program to put on the command's PATH as binderfuse.
	Tool string
	// AsRoot maps an ordinary user to user and group 0, where there are namespaces.
	AsRoot bool
	// OwnDev lists paths in /dev that are not taken from the host, because an
	// attachment or a preparation makes them. A Root has them too.
	OwnDev []string
	// Root, if set, is where the command runs. It needs AsRoot, and namespaces.
	Root *Root
	// Preparations run in the keeper, in order, before it starts any helper.
	Preparations []func(*Keeper) error
	// Helpers are ready before the command starts, and run beside it.
	Helpers []Helper

	Devices
	// Attachments run in the daemon, in order, before any client starts.
	// With Devices.Join there is no daemon of ours, and they do not run.
	Attachments []Attachment

	Logger *zap.Logger
}

// An Attachment adds something to the daemon. Its finish function is called when
// all clients have ended, and may change the exit status. The last attached finishes first.
type Attachment func(*kernelmodel.Driver) (finish func(status int) int, err error)

// Run runs the command, and returns what this process must do: report the
// error, if any, and call [Status.Exit].
//
// It starts this program again with the same arguments, and that must lead
// straight back to Run with the same configuration.
func Run(config Config) (Status, error) {
	if config.Logger == nil {
		config.Logger = zap.NewNop()
	}
	s := currentStage()
	ownDev = s.isolated
	config.Tool = s.agreeOnTool(config.Tool)
	var status Status
	var err error
	switch s.name {
	case daemonStage:
		status.Code, err = runDaemon(config, s)
	case keeperStage:
		status.Code, err = runKeeper(config, s)
	default:
		status, err = runFront(config)
	}
	ignoreBackgroundWrites()
	if err != nil && status.Code == 0 {
		status.Code = StatusFailed
	}
	return status, err
}

// A stage is one of the later two processes.
type stage struct {
	name    string
	control int // a socket between the front and the keeper
	placement
}

const (
	stageVariable = "BINDERFUSE_STAGE"
	toolVariable  = "BINDERFUSE_TOOL"
	daemonStage   = "daemon"
	keeperStage   = "keeper"
)

// InFront reports whether this is the process that the user started. What must
// be done only once before [Run], such as a check, is done there.
func InFront() bool { return os.Getenv(stageVariable) == "" }

// HasOwnDev reports whether the run has a /dev to which it can add. Only
// attachments and preparations may ask.
func HasOwnDev() bool { return ownDev }

var ownDev bool

func currentStage() (s stage) {
	if _, err := fmt.Sscan(os.Getenv(stageVariable), &s.name, &s.control, &s.isolated, &s.userNS, &s.fuse); err != nil {
		return stage{}
	}
	os.Unsetenv(stageVariable)
	remote.NameSelf()
	return s
}

// agreeOnTool returns the front's path for [Config.Tool]. In a chroot, a process
// in a new mount namespace is told a path for itself that leads nowhere.
func (s stage) agreeOnTool(path string) string {
	if s.name == "" {
		os.Setenv(toolVariable, path)
		return path
	}
	path = os.Getenv(toolVariable)
	if s.name == keeperStage {
		os.Unsetenv(toolVariable)
	}
	return path
}

// command prepares the stage's process. Like the command, it inherits every
// descriptor that this one did.
func (s stage) command() *exec.Cmd {
	cmd := Self(os.Args[1:]...)
	cmd.Env = append(os.Environ(), fmt.Sprintf("%s=%s %d %t %t %t", stageVariable, s.name, s.control, s.isolated, s.userNS, s.fuse))
	return cmd
}

// Self prepares to run this program again, on the same standard streams.
func Self(args ...string) *exec.Cmd {
	return &exec.Cmd{
		Path: "/proc/self/exe", Args: slices.Concat(os.Args[:1], args),
		Stdin: os.Stdin, Stdout: os.Stdout, Stderr: os.Stderr,
	}
}

func applyEnv(changes []string) {
	for _, change := range changes {
		if name, value, set := strings.Cut(change, "="); set {
			os.Setenv(name, value)
		} else {
			os.Unsetenv(name)
		}
	}
}

// changedEnv is like applyEnv, for a copy.
func changedEnv(env, changes []string) []string {
	for _, change := range changes {
		name, _, set := strings.Cut(change, "=")
		env = slices.DeleteFunc(env, func(variable string) bool { return strings.HasPrefix(variable, name+"=") })
		if set {
			env = append(env, change)
		}
	}
	return env
}
