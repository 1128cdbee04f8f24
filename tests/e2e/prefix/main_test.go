package prefix

import (
	"bufio"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/binderfuse/binderfuse/internal/testenv"
)

func TestMain(m *testing.M) { testenv.Main(m) }

// A prefix is what stands before the command.
type prefix []string

var transports = []string{"fuse", "seccomp"}

func runPrefix(t *testing.T, transport string) prefix {
	testenv.RequireRun(t, "--transport="+transport)
	return testenv.Command(t, "run", "--transport="+transport, "--").Args
}

func buildProbe(t *testing.T) string {
	probe := testenv.BuildC(t, "testdata/probe.c")
	return probe
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// command prepares a job, in a process group of its own as a shell would have it.
func (p prefix) command(t *testing.T, args ...string) *exec.Cmd {
	args = slices.Concat(p, args)
	cmd := exec.CommandContext(t.Context(), args[0], args[1:]...)
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true, Pdeathsig: unix.SIGKILL}
	return cmd
}

// script runs a shell script in which "$@" is the prefix, and returns what it printed.
func (p prefix) script(t *testing.T, script string) string {
	output, err := prefix{"bash", "-c", script, "bash"}.command(t, p...).CombinedOutput()
	return fmt.Sprintf("%s%v", output, err)
}

// A job is a running command.
type job struct {
	t     *testing.T
	pid   int
	input *os.File
	lines *bufio.Reader
}

func (p prefix) start(t *testing.T, args ...string) job {
	output, theirOutput, err := os.Pipe()
	must(t, err)
	theirInput, input, err := os.Pipe()
	must(t, err)
	return startOn(t, p.command(t, args...), input, output, theirInput, theirOutput)
}

// startOnTerminal makes the command the leader of a session on a new terminal.
func (p prefix) startOnTerminal(t *testing.T, args ...string) job {
	fd, err := unix.Open("/dev/ptmx", unix.O_RDWR|unix.O_NONBLOCK|unix.O_CLOEXEC, 0)
	must(t, err)
	must(t, unix.IoctlSetPointerInt(fd, unix.TIOCSPTLCK, 0))
	number, err := unix.IoctlGetInt(fd, unix.TIOCGPTN)
	must(t, err)
	slave, err := os.OpenFile(fmt.Sprint("/dev/pts/", number), os.O_RDWR|unix.O_NOCTTY, 0)
	must(t, err)
	cmd, master := p.command(t, args...), os.NewFile(uintptr(fd), "ptmx")
	cmd.SysProcAttr.Setpgid, cmd.SysProcAttr.Setsid, cmd.SysProcAttr.Setctty = false, true, true
	cmd.Env = append(os.Environ(), "TERM=dumb", "HISTFILE=", "PS1=", "LC_ALL=C")
	return startOn(t, cmd, master, master, slave, slave)
}

func startOn(t *testing.T, cmd *exec.Cmd, input, output, theirInput, theirOutput *os.File) job {
	cmd.Stdin, cmd.Stdout, cmd.Stderr = theirInput, theirOutput, theirOutput
	must(t, output.SetReadDeadline(time.Now().Add(testenv.Patience)))
	must(t, cmd.Start())
	theirInput.Close()
	theirOutput.Close()
	t.Cleanup(func() {
		input.Close()
		output.Close()
		_ = cmd.Wait() // It is killed as the test ends.
	})
	return job{t, cmd.Process.Pid, input, bufio.NewReader(output)}
}

func (j job) line() string {
	j.t.Helper()
	line, err := j.lines.ReadString('\n')
	if err != nil {
		j.t.Fatalf("after %q: %v", line, err)
	}
	return strings.TrimSpace(line)
}

// await skips lines until one has the text, and returns what follows it there.
func (j job) await(text string) string {
	j.t.Helper()
	for {
		line := j.line()
		j.t.Log(line)
		if _, rest, found := strings.Cut(line, text); found {
			return rest
		}
	}
}

func (j job) send(text string) {
	_, err := j.input.WriteString(text)
	must(j.t, err)
}

func (j job) signal(s unix.Signal)      { must(j.t, unix.Kill(j.pid, s)) }
func (j job) signalGroup(s unix.Signal) { must(j.t, unix.Kill(-j.pid, s)) }

// change waits until the job stops or ends, and says how, as its shell would learn.
func (j job) change() string {
	j.t.Helper()
	var status unix.WaitStatus
	testenv.Await(j.t, "the job to stop or end", func() bool {
		pid, _ := unix.Wait4(j.pid, &status, unix.WUNTRACED|unix.WNOHANG, nil)
		return pid == j.pid
	})
	switch {
	case status.Stopped():
		return "stopped by " + unix.SignalName(status.StopSignal())
	case status.Signaled():
		return "killed by " + unix.SignalName(status.Signal())
	}
	return fmt.Sprint("exit ", status.ExitStatus())
}

// killChildren kills those of a job of ours that have the name.
func killChildren(t *testing.T, parent int, name string) {
	lists, err := filepath.Glob(fmt.Sprintf("/proc/%d/task/*/children", parent))
	must(t, err)
	for _, list := range lists {
		children, _ := os.ReadFile(list) // The thread may have ended.
		for child := range strings.FieldsSeq(string(children)) {
			if comm, _ := os.ReadFile("/proc/" + child + "/comm"); string(comm) == name+"\n" {
				pid, err := strconv.Atoi(child)
				must(t, errors.Join(err, unix.Kill(pid, unix.SIGKILL)))
			}
		}
	}
}
