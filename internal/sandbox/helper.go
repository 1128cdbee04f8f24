package sandbox

import (
	"bufio"
	"cmp"
	"context"
	"fmt"
	"os"
	"os/exec"
	"sync"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

// A Helper is a server that the command needs. It has a process group of its
// own, so that it outlasts a Ctrl-C which the command survives.
type Helper struct {
	Name    string // as in "the NAME did not start"
	Command []string
	// Independent helpers need not wait for those before them.
	Independent bool
	// Foreign says that this is a program of the user's, which runs where the
	// command does: inside [Config.Root], if there is one.
	Foreign bool
	// Await, if set, returns once the helper is ready. Otherwise the helper says
	// so itself, by writing to descriptor 3.
	Await func(context.Context) error
	// Requests, if set, hears each line that the helper writes to descriptor 4.
	Requests func(line string)
	// Decisive helpers get SIGTERM when the command has ended, and are waited for.
	// If the command succeeded, the first of them that fails gives the run its status.
	Decisive bool
}

// verdictTimeout is how long a decisive helper has to exit.
const verdictTimeout = 10 * time.Second

// startHelpers returns a child for each helper, once all are ready.
func (k *Keeper) startHelpers(ctx context.Context) ([]*child, error) {
	var starting sync.WaitGroup
	helpers := k.config.Helpers
	children, failures := make([]*child, len(helpers)), make([]error, len(helpers))
	for i, helper := range helpers {
		if !helper.Independent {
			starting.Wait()
			if err := cmp.Or(failures...); err != nil {
				return nil, err
			}
		}
		starting.Go(func() {
			if helper.Await != nil {
				children[i], failures[i] = k.startAndAwait(ctx, helper)
			} else {
				children[i], failures[i] = k.startAndListen(ctx, helper)
			}
		})
	}
	starting.Wait()
	return children, cmp.Or(failures...)
}

// Start starts a program of the user's as a helper, at any time, and does not
// wait until it is ready. The function that it returns waits for its end.
func (k *Keeper) Start(name string, command []string) (wait func() Status, err error) {
	c, err := k.startHelper(Helper{Name: name, Command: command, Foreign: true}, nil)
	if err != nil {
		return nil, err
	}
	return func() Status {
		<-c.ended
		return c.status
	}, nil
}

func (k *Keeper) startHelper(h Helper, ready *os.File) (*child, error) {
	cmd, launch := k.prepare(h.Command, h.Foreign)
	cmd.Stdout, cmd.Stderr, cmd.SysProcAttr.Setpgid = os.Stdout, os.Stderr, true
	if ready != nil {
		cmd.ExtraFiles = []*os.File{ready}
	}
	if h.Requests != nil {
		requests, theirs, err := os.Pipe()
		if err != nil {
			return nil, err
		}
		defer theirs.Close()
		cmd.ExtraFiles = []*os.File{ready, theirs}
		go readLines(requests, h.Requests)
	}
	c, err := k.reaper.start(cmd, launch, nil)
	if err != nil {
		return nil, fmt.Errorf("starting the %s: %w", h.Name, err)
	}
	return c, nil
}

func readLines(file *os.File, each func(string)) {
	defer file.Close()
	for lines := bufio.NewScanner(file); lines.Scan(); {
		each(lines.Text())
	}
}

func (k *Keeper) startAndListen(ctx context.Context, h Helper) (*child, error) {
	ready, theirs, err := os.Pipe()
	if err != nil {
		return nil, err
	}
	defer ready.Close()
	c, err := k.startHelper(h, theirs)
	theirs.Close()
	if err != nil {
		return nil, err
	}
	defer context.AfterFunc(ctx, func() { ready.Close() })()
	if _, err := ready.Read(make([]byte, 1)); err != nil {
		return nil, fmt.Errorf("the %s did not start", h.Name)
	}
	return c, nil
}

func (k *Keeper) startAndAwait(ctx context.Context, h Helper) (*child, error) {
	c, err := k.startHelper(h, nil)
	if err != nil {
		return nil, err
	}
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	awaited := make(chan error, 1)
	go func() { awaited <- h.Await(ctx) }()
	select {
	case err := <-awaited:
		return c, err
	case <-c.ended:
		return nil, fmt.Errorf("the %s %v before it was ready", h.Name, c.status)
	}
}

// verdict stops the decisive helpers, and returns the first status that is not 0.
func (k *Keeper) verdict(children []*child) (code int, err error) {
	for i, helper := range k.config.Helpers {
		if !helper.Decisive {
			continue
		}
		c := children[i]
		k.reaper.signal(c, unix.SIGTERM)
		k.reaper.signal(c, unix.SIGCONT)
		select {
		case <-c.ended:
			if c.status.Signal != 0 {
				return cmp.Or(code, StatusFailed), fmt.Errorf("the %s %v", helper.Name, c.status)
			}
			code = cmp.Or(code, c.status.Code)
		case <-time.After(verdictTimeout):
			return cmp.Or(code, StatusFailed), fmt.Errorf("the %s did not stop within %v", helper.Name, verdictTimeout)
		}
	}
	return code, nil
}

// prepare returns a command, and the function that starts it.
func (k *Keeper) prepare(args []string, foreign bool) (*exec.Cmd, func(*exec.Cmd) error) {
	cmd := exec.Command(args[0], args[1:]...)
	cmd.SysProcAttr = new(syscall.SysProcAttr)
	if foreign && k.config.Root != nil {
		return cmd, k.startInRoot
	}
	return cmd, func(cmd *exec.Cmd) error { return explainExec(cmd.Path, cmd.Start()) }
}

func (k *Keeper) startInRoot(cmd *exec.Cmd) error {
	root, err := k.root()
	if err != nil {
		return err
	}
	return root.start(cmd)
}
