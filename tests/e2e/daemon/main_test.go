package daemon

import (
	"bufio"
	"fmt"
	"os"
	"os/exec"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/binderfuse/binderfuse/internal/testenv"
	"github.com/binderfuse/binderfuse/kernelmodel/uapi"
	"github.com/binderfuse/binderfuse/tests/internal/rawbinder"
)

func TestMain(m *testing.M) { testenv.Main(m) }

var outcome = testenv.Outcome

// shell runs a script under `binderfuse run`, and returns what it printed.
func shell(t *testing.T, script string) string {
	t.Helper()
	output, status := outcome(t, testenv.Command(t, "run", "--", "sh", "-ec", script))
	if status != 0 {
		t.Fatalf("status %d:\n%s", status, output)
	}
	return output
}

// A talker is a running command whose output can be awaited.
type talker struct {
	*exec.Cmd
	t     *testing.T
	lines *bufio.Reader
}

func talk(t *testing.T, cmd *exec.Cmd) talker {
	t.Helper()
	ours, theirs, err := os.Pipe()
	must(t, err)
	defer theirs.Close()
	cmd.Stdout, cmd.Stderr = theirs, theirs
	return listen(t, cmd, ours)
}

func listen(t *testing.T, cmd *exec.Cmd, output *os.File) talker {
	t.Helper()
	must(t, output.SetReadDeadline(time.Now().Add(testenv.Patience)))
	must(t, cmd.Start())
	t.Cleanup(func() {
		_ = cmd.Wait()
		output.Close()
	})
	return talker{cmd, t, bufio.NewReader(output)}
}

func (k talker) line() string {
	k.t.Helper()
	line, err := k.lines.ReadString('\n')
	if err != nil {
		k.t.Fatalf("after %q: %v", line, err)
	}
	return strings.TrimSpace(line)
}

func (k talker) expect(want string) {
	k.t.Helper()
	if got := k.line(); got != want {
		k.t.Fatalf("got line %q, want %q", got, want)
	}
}

func (k talker) status() int {
	_ = k.Wait()
	return k.ProcessState.ExitCode()
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func wantText(t *testing.T, text string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(text, part) {
			t.Errorf("no %q in:\n%s", part, text)
		}
	}
}

func wantWord(t *testing.T, result rawbinder.Result, want uapi.Return) rawbinder.Event {
	t.Helper()
	if len(result.Events) == 0 || result.Last().Word != want {
		t.Fatalf("read %v, want it to end in %v", result, want)
	}
	return result.Last()
}

// pair connects a context manager that accepts descriptors, and a client.
func pair(t *testing.T, device string) (server, client rawbinder.Thread) {
	t.Helper()
	server = rawbinder.Start(t, rawbinder.Options{}).Connect(device, 1<<20)
	client = rawbinder.Start(t, rawbinder.Options{}).Connect(device, 1<<20)
	if errno := server.BecomeManager(uapi.FlatObject{Flags: uapi.NodeAcceptsFDs}); errno != 0 {
		t.Fatal(errno)
	}
	return server, client
}

// checkNullIoctls makes the two ioctls as Android does.
func checkNullIoctls(t *testing.T, device string) {
	t.Helper()
	server := rawbinder.Start(t, rawbinder.Options{}).Connect(device, 1<<20)
	client := rawbinder.Start(t, rawbinder.Options{}).Connect(device, 1<<20)
	for _, want := range []unix.Errno{0, unix.EBUSY} {
		if errno := server.IoctlAt(uapi.IoctlSetContextMgr, 0); errno != want {
			t.Fatalf("BINDER_SET_CONTEXT_MGR gave %v, want %v", errno, want)
		}
	}
	client.Write(rawbinder.Call(0))
	wantWord(t, server.Read(), uapi.BRTransaction)
	if errno := server.IoctlAt(uapi.IoctlThreadExit, 0); errno != 0 {
		t.Fatalf("BINDER_THREAD_EXIT gave %v", errno)
	}
	wantWord(t, client.Read(), uapi.BRDeadReply)
}

// running treats a zombie as gone: whether it is reaped is up to init.
func running(pid int) bool {
	stat, err := os.ReadFile(fmt.Sprintf("/proc/%d/stat", pid))
	return err == nil && !strings.Contains(string(stat), ") Z ")
}
