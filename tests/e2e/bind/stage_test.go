package bind

import (
	"bufio"
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/binderfuse/binderfuse/internal/testenv"
	"github.com/binderfuse/binderfuse/libbinder"
	"github.com/binderfuse/binderfuse/servicemanager"
	"github.com/binderfuse/binderfuse/servicemanager/activity"
)

// twoServices declares A and B, in one process.
const twoServices = `
[[service]]
component = "test/.A"
command = ["./player", "host", "A", "B"]
actions = ["test.PLAY"]
exported = true

[[service]]
component = "test/.B"
`

// stage is an activity manager on a device of its own, and the test's view of it.
type stage struct {
	*testing.T
	ctx     context.Context
	dir     string
	manager *exec.Cmd
	reports chan *call
}

// call is a host's report, which waits for an answer.
type call struct {
	text string
	pid  int
	word chan string
}

func (c *call) answer(word string) { c.word <- word }

// limit is a line of the manifest's [limits].
type limit struct{ key, value string }

// play runs a test under `binderfuse run`, with a manager for the services.
// Unless the limits say otherwise, restarts are quick and nothing times out.
func play(t *testing.T, services string, limits []limit, test func(s *stage)) {
	t.Parallel()
	if !testenv.RunInside(t) {
		return
	}
	s := newStage(t)
	s.startManager(s.writeManifest(services, limits))
	test(s)
}

func newStage(t *testing.T) *stage {
	ctx := testenv.Context(t)
	s := &stage{T: t, ctx: ctx, dir: t.TempDir(), reports: make(chan *call, 1000)}
	self, err := os.Executable()
	s.must(err)
	s.must(os.Symlink(self, filepath.Join(s.dir, "player")))
	s.must(servicemanager.AddService(ctx, directorName, answering(func(ctx context.Context, text string) string {
		c := &call{text, libbinder.CallerFrom(ctx).PID, make(chan string, 1)}
		s.reports <- c
		return <-c.word
	})))
	return s
}

func (s *stage) writeManifest(services string, limits []limit) string {
	values := map[string]string{"step_timeout": `"1h"`, "idle_timeout": `"1h"`, "restart_delay": `"1ms"`}
	for _, l := range limits {
		values[l.key] = l.value
	}
	text := "version = 1\n[limits]\n"
	for key, value := range values {
		text += key + " = " + value + "\n"
	}
	path := filepath.Join(s.dir, "services.toml")
	s.must(os.WriteFile(path, []byte(text+services), 0o600))
	return path
}

func (s *stage) startManager(manifest string) {
	ready, theirs, err := os.Pipe()
	s.must(err)
	defer ready.Close()
	manager := testenv.Command(s, "activitymanager", "--manifest", manifest, "--ready-fd=3")
	manager.Stderr, manager.ExtraFiles = os.Stderr, []*os.File{theirs}
	s.start(manager)
	theirs.Close()
	_, err = ready.Read(make([]byte, 1))
	s.must(err)
	s.manager = manager
}

// start starts a command that was made with the test's context.
func (s *stage) start(cmd *exec.Cmd) {
	s.Helper()
	s.must(cmd.Start())
	s.Cleanup(func() { _ = cmd.Wait() }) // It has been killed.
}

func (s *stage) must(err error) {
	s.Helper()
	if err != nil {
		s.Fatal(err)
	}
}

func (s *stage) equal(got, want string) {
	s.Helper()
	if got != want {
		s.Fatalf("got %q, want %q\n%s", got, want, s.dumpsys())
	}
}

func (s *stage) contains(got any, want string) {
	s.Helper()
	if !strings.Contains(fmt.Sprint(got), want) {
		s.Fatalf("got %q, want it to hold %q", fmt.Sprint(got), want)
	}
}

func receive[T any](s *stage, from <-chan T, want string) T {
	s.Helper()
	select {
	case got := <-from:
		return got
	case <-time.After(testenv.Patience):
		s.Fatalf("still waiting for %s\n%s", want, s.dumpsys())
		panic("unreachable")
	}
}

// hold checks the hosts' next report, and leaves its host waiting.
func (s *stage) hold(want string) *call {
	s.Helper()
	c := receive(s, s.reports, want)
	s.equal(c.text, want)
	return c
}

// hostSays checks the hosts' next reports, and returns the pid behind the last.
func (s *stage) hostSays(wants ...string) (pid int) {
	s.Helper()
	for _, want := range wants {
		c := s.hold(want)
		c.answer(proceed)
		pid = c.pid
	}
	return pid
}

func (s *stage) dumpsys() string {
	output, _ := testenv.Command(s, "dumpsys", "activity").CombinedOutput()
	return string(output)
}

// noConnections is how awaitDump sees the end of a dump that lists none.
const noConnections = "Connections:\n$"

// awaitDump waits for a state of the manager that no callback announces.
func (s *stage) awaitDump(want string) {
	s.Helper()
	for !strings.Contains(s.dumpsys()+"$", want) {
		select {
		case <-time.After(20 * time.Millisecond):
		case <-s.ctx.Done():
			s.Fatalf("still waiting for %q\n%s", want, s.dumpsys())
		}
	}
}

func (s *stage) kill(pid int) {
	s.Helper()
	s.must(syscall.Kill(pid, syscall.SIGKILL))
}

// watchEnd returns a function that waits until the process, alive now, has ended.
func (s *stage) watchEnd(pid int) (wait func()) {
	s.Helper()
	fd, err := unix.PidfdOpen(pid, 0)
	s.must(err)
	s.Cleanup(func() { unix.Close(fd) })
	return func() {
		s.Helper()
		for s.ctx.Err() == nil {
			if n, _ := unix.Poll([]unix.PollFd{{Fd: int32(fd), Events: unix.POLLIN}}, 1000); n > 0 {
				return
			}
		}
		s.Fatalf("process %d has not ended", pid)
	}
}

// startClient runs playClient, and returns what it printed.
func (s *stage) startClient(args ...string) (pid int, outcome string) {
	s.Helper()
	cmd := exec.CommandContext(s.Context(), filepath.Join(s.dir, "player"), append([]string{"client"}, args...)...)
	cmd.Stderr = os.Stderr
	_, err := cmd.StdinPipe()
	s.must(err)
	out, err := cmd.StdoutPipe()
	s.must(err)
	s.start(cmd)
	outcome, err = bufio.NewReader(out).ReadString('\n')
	s.must(err)
	return cmd.Process.Pid, strings.TrimSpace(outcome)
}

// The callbacks, as a client records them.
const (
	connected    = "OnServiceConnected"
	disconnected = "OnServiceDisconnected"
	nullBinding  = "OnNullBinding"
	bindingDied  = "OnBindingDied"
)

// client is a binding of the test's own process.
type client struct {
	*activity.Binding
	s      *stage
	events chan event
	last   event
}

type event struct {
	name      string
	component activity.ComponentName
	service   libbinder.Binder
	cause     error
}

func (s *stage) bindIntent(intent activity.Intent, flags activity.BindFlags) *client {
	s.Helper()
	c := &client{s: s, events: make(chan event, 1000)}
	var err error
	c.Binding, err = activity.BindService(s.ctx, intent, activity.ServiceConnection{
		OnServiceConnected:    func(n activity.ComponentName, b libbinder.Binder) { c.events <- event{connected, n, b, nil} },
		OnServiceDisconnected: func(n activity.ComponentName) { c.events <- event{disconnected, n, nil, nil} },
		OnNullBinding:         func(n activity.ComponentName) { c.events <- event{nullBinding, n, nil, nil} },
		OnBindingDied:         func(n activity.ComponentName, err error) { c.events <- event{bindingDied, n, nil, err} },
	}, flags)
	s.must(err)
	return c
}

// bind binds with BindAutoCreate.
func (s *stage) bind(class, data string) *client {
	s.Helper()
	return s.bindIntent(activity.Intent{Component: component(class), Data: data}, activity.BindAutoCreate)
}

// connect binds the first client of A, and sees it connected.
func (s *stage) connect(data string) (c *client, hostPID int) {
	s.Helper()
	c = s.bind("A", data)
	hostPID = s.hostSays("start", "OnCreate A", strings.TrimSpace("OnBind A "+data))
	c.hears(connected)
	return c, hostPID
}

// hears checks the next callbacks, and returns the last.
func (c *client) hears(wants ...string) event {
	c.s.Helper()
	for _, want := range wants {
		c.last = receive(c.s, c.events, want)
		if c.last.name != want {
			c.s.Fatalf("got %+v, want %s\n%s", c.last, want, c.s.dumpsys())
		}
		c.s.equal(string(c.last.component), string(c.Component()))
	}
	return c.last
}

// ask calls the service that the last callback gave.
func (c *client) ask(question string) string {
	c.s.Helper()
	answer, err := exchange(c.last.service, question)
	c.s.must(err)
	return answer
}

func (c *client) unbind() {
	c.s.Helper()
	c.s.must(c.Close())
}
