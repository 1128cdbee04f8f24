package bindertest

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"runtime"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/binderfuse/binderfuse/internal/sandbox"
)

// Process is a running [Program]. It is killed when the test ends, and its
// output is logged if the test failed.
type Process struct {
	t       testing.TB
	name    string
	process *os.Process // the program itself, which may be a descendant of cmd
	cmd     *exec.Cmd
	stdin   io.WriteCloser
	output  transcript
	ended   chan struct{}
	err     error
}

// Start starts a program on the device.
func (d *Device) Start(program Program, args ...string) *Process {
	d.t.Helper()
	program.args = slices.Concat(program.args, args)
	return d.start(program, syscall.SIGKILL)
}

// Run runs a program to its end, which must be a success, and returns its output.
func (d *Device) Run(program Program, args ...string) string {
	d.t.Helper()
	p := d.Start(program, args...)
	if err := p.Wait(); err != nil {
		d.t.Fatalf("bindertest: %s: %v", p.name, err)
	}
	return p.Output()
}

// start takes the signal that is to end the program.
func (d *Device) start(program Program, end syscall.Signal) *Process {
	d.t.Helper()
	p := &Process{t: d.t, name: program.name, ended: make(chan struct{})}
	p.output.grown = make(chan struct{}, 1)
	joined := program.fixedPath && d.config.Dir != ""
	if joined {
		join := d.config.program(roleJoin)
		join.args = slices.Concat(join.args, []string{program.path}, program.args)
		program = join
	}
	p.cmd = sandbox.Self(program.args...)
	if program.path != "" {
		p.cmd = exec.Command(program.path, program.args...)
	}
	p.cmd.Env = slices.Concat(os.Environ(), d.Env(), []string{envRole + "=" + program.role})
	if joined && supervised() {
		p.cmd.Env = append(p.cmd.Env, envStandardDir+"="+d.config.Dir)
	}
	if program.role == roleDaemon { // Under the race detector, it would linger for a second at its exit.
		p.cmd.Env = append(p.cmd.Env, "GORACE="+os.Getenv("GORACE")+" atexit_sleep_ms=0")
	}
	p.cmd.Stdin, p.cmd.Stdout, p.cmd.Stderr = nil, &p.output, &p.output
	p.cmd.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: end}
	p.cmd.WaitDelay = 5 * time.Second // for what it leaves running with its output
	var err error
	p.stdin, err = p.cmd.StdinPipe()
	d.check(err)

	launch := p.launch
	if joined {
		launch = p.launchJoined
	}
	if err = launch(); p.cmd.Process != nil {
		d.t.Cleanup(func() { p.cleanUp(end) })
	}
	d.check(err)
	return p
}

func (p *Process) launch() error {
	started := make(chan error)
	go func() {
		runtime.LockOSThread() // The child's death signal is tied to this thread.
		defer runtime.UnlockOSThread()
		err := p.cmd.Start()
		started <- err
		if err == nil {
			p.err = p.cmd.Wait()
			close(p.ended)
		}
	}()
	err := <-started
	p.process = p.cmd.Process
	return err
}

func (p *Process) launchJoined() error {
	r, w, err := os.Pipe()
	if err != nil {
		return err
	}
	defer r.Close()
	p.cmd.ExtraFiles = []*os.File{w}
	if err := errors.Join(p.launch(), w.Close(), r.SetReadDeadline(time.Now().Add(patience))); err != nil {
		return err
	}
	var pid int
	if _, err := fmt.Fscanln(r, &pid); err != nil {
		return fmt.Errorf("%s did not start", p.name)
	}
	p.process, err = os.FindProcess(pid)
	return err
}

func (p *Process) cleanUp(end syscall.Signal) {
	_ = p.process.Signal(end) // It may have ended already.
	if !p.awaitEnd() {
		p.t.Errorf("bindertest: %s did not end", p.name)
		_ = p.cmd.Process.Kill()
	}
	if output := p.Output(); p.t.Failed() && output != "" && output != readyLine+"\n" {
		p.t.Logf("output of %s:\n%s", p.name, output)
	}
}

func (p *Process) awaitEnd() bool {
	select {
	case <-p.ended:
		return true
	case <-time.After(patience):
		return false
	}
}

// PID returns the program's process id.
func (p *Process) PID() int { return p.process.Pid }

// Stdin returns the program's standard input.
func (p *Process) Stdin() io.WriteCloser { return p.stdin }

// Signal sends the program a signal, unless it has ended.
func (p *Process) Signal(signal os.Signal) {
	p.t.Helper()
	if err := p.process.Signal(signal); err != nil && !errors.Is(err, os.ErrProcessDone) {
		p.t.Fatalf("bindertest: signalling %s: %v", p.name, err)
	}
}

// Kill kills the program and waits for its end.
func (p *Process) Kill() {
	p.t.Helper()
	p.Signal(syscall.SIGKILL)
	_ = p.Wait() // It can only say that the program was killed.
}

// Wait waits for the program to end. Unless that is a success, it returns an
// [*exec.ExitError].
func (p *Process) Wait() error {
	p.t.Helper()
	if !p.awaitEnd() {
		p.t.Fatalf("bindertest: %s did not end within %v", p.name, patience)
	}
	return p.err
}

// Output returns what the program has written so far, on standard output and error.
func (p *Process) Output() string {
	p.output.mu.Lock()
	defer p.output.mu.Unlock()
	return string(p.output.text)
}

// WaitForLine waits for a line of output that contains text, and returns it.
// Each call goes on from the line that the last one returned.
func (p *Process) WaitForLine(text string) string {
	p.t.Helper()
	line, err := p.nextLine(text)
	if err != nil {
		p.t.Fatalf("bindertest: waiting for %s to print %q: %v", p.name, text, err)
	}
	return line
}

func (p *Process) nextLine(text string) (string, error) {
	timeout := time.After(patience)
	for ended := false; ; {
		if line, found := p.output.skipTo(text); found {
			return line, nil
		}
		if ended {
			return "", fmt.Errorf("it ended (%v)", p.cmd.ProcessState)
		}
		select {
		case <-p.output.grown:
		case <-p.ended:
			ended = true
		case <-timeout:
			return "", errors.New("timed out")
		}
	}
}

// transcript gathers a process's output.
type transcript struct {
	grown chan struct{}

	mu   sync.Mutex
	text []byte
	seen int // the end of the lines that skipTo has been through
}

func (t *transcript) Write(b []byte) (int, error) {
	t.mu.Lock()
	t.text = append(t.text, b...)
	t.mu.Unlock()
	select {
	case t.grown <- struct{}{}:
	default:
	}
	return len(b), nil
}

func (t *transcript) skipTo(text string) (string, bool) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for {
		line, _, whole := bytes.Cut(t.text[t.seen:], []byte("\n"))
		if !whole {
			return "", false
		}
		t.seen += len(line) + 1
		if strings.Contains(string(line), text) {
			return string(line), true
		}
	}
}
