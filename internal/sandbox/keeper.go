package sandbox

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"slices"
	"sync"

	"golang.org/x/sys/unix"
)

// A Keeper is the process that starts the helpers and the command.
type Keeper struct {
	config Config
	reaper *reaper
	root   func() (*rootThread, error) // builds Config.Root at the first call
}

func runKeeper(config Config, s stage) (int, error) {
	unix.CloseOnExec(s.control)
	keepInputsPrivate()
	ignored := importIgnoredSignals()
	outliveGroupSignals()
	reaper, err := newReaper()
	if err != nil {
		return 0, err
	}
	defer reaper.close()
	k := &Keeper{config: config, reaper: reaper}
	k.root = sync.OnceValues(func() (*rootThread, error) { return enterRoot(config) })
	job := newJob(control(s.control), reaper, ignored)

	helpers, err := k.setUp(job, s.placement)
	if signal := job.interruption(); signal != 0 {
		return job.end(statusOfSignal(signal)), nil
	}
	if err != nil {
		return 0, err
	}
	command, err := k.startCommand(job)
	if err != nil {
		return commandFailure(config.Command[0], err)
	}
	<-command.ended
	verdict, err := k.verdict(helpers)
	return cmp.Or(job.end(command.status), verdict), err
}

// setUp does all that comes before the command.
func (k *Keeper) setUp(job *job, p placement) (helpers []*child, err error) {
	applyEnv(append([]string{"BINDER_DEVICE"}, k.config.Env...))
	if k.config.Tool != "" {
		os.Setenv("PATH", toolPath(k.config.Tool, p)+":"+searchPath())
	}
	os.Unsetenv(scratchVariable)
	for _, prepare := range k.config.Preparations {
		if err := prepare(k); err != nil {
			return nil, err
		}
	}
	if k.config.Root != nil {
		if _, err := k.root(); err != nil {
			return nil, err
		}
	}
	return k.startHelpers(job.starting)
}

func searchPath() string {
	if path := os.Getenv("PATH"); path != "" {
		return path
	}
	return "/usr/local/bin:/usr/bin:/bin"
}

func (k *Keeper) startCommand(job *job) (*child, error) {
	start := func(args []string) (*exec.Cmd, *child, error) {
		cmd, launch := k.prepare(args, true)
		if errors.Is(cmd.Err, exec.ErrDot) {
			cmd.Err = nil // The user's PATH asks for it, as it would of a shell.
		}
		cmd.Stdin, cmd.Stdout, cmd.Stderr = os.Stdin, os.Stdout, os.Stderr
		command, err := job.start(cmd, launch)
		return cmd, command, err
	}
	args := k.config.Command
	cmd, command, err := start(args)
	if errors.Is(err, unix.ENOEXEC) && isText(cmd.Path) { // a script with no #! line, which execvp runs too
		_, command, err = start(slices.Concat([]string{"/bin/sh", cmd.Path}, args[1:]))
	}
	return command, err
}

func isText(path string) bool {
	file, err := os.Open(path)
	if err != nil {
		return false
	}
	defer file.Close()
	head := make([]byte, 128)
	n, _ := file.Read(head) // An empty file is a script too.
	return !slices.Contains(head[:n], 0)
}

func commandFailure(name string, err error) (int, error) {
	if errors.Is(err, exec.ErrNotFound) || errors.Is(err, fs.ErrNotExist) {
		return StatusNotFound, fmt.Errorf("%s: command not found", name)
	}
	if pathErr, ok := errors.AsType[*fs.PathError](err); ok {
		err = pathErr.Err
	}
	return StatusNotRunnable, fmt.Errorf("%s: %w", name, err)
}
