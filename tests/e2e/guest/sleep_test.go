package guest

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/binderfuse/binderfuse/internal/testenv"
	"github.com/binderfuse/binderfuse/kernelmodel/uapi"
	rb "github.com/binderfuse/binderfuse/tests/internal/rawbinder"
)

// disposableVariable says that this is a virtual machine, which tests may suspend and reconfigure.
const disposableVariable = "BINDERFUSE_TEST_DISPOSABLE"

func disposable() bool { return os.Getenv(disposableVariable) != "" }

// suspend takes a disposable machine as far as freezing every task, and back.
func suspend(t *testing.T) {
	t.Helper()
	if !disposable() {
		return
	}
	must(t, os.WriteFile("/sys/module/suspend/parameters/pm_test_delay", []byte("0"), 0))
	must(t, os.WriteFile("/sys/power/pm_test", []byte("freezer"), 0))
	must(t, os.WriteFile("/sys/power/state", []byte("freeze"), 0))
}

// freezeAlone freezes and thaws a cgroup that holds a client but not its daemon, on a disposable machine.
func freezeAlone(t *testing.T, th rb.Thread) {
	t.Helper()
	if !disposable() {
		return
	}
	group, err := os.MkdirTemp("/sys/fs/cgroup", "client")
	must(t, err)
	must(t, os.WriteFile(group+"/cgroup.procs", fmt.Append(nil, th.PID), 0))
	must(t, os.WriteFile(group+"/cgroup.freeze", []byte("1"), 0))
	testenv.Await(t, "the cgroup to freeze", func() bool {
		events, _ := os.ReadFile(group + "/cgroup.events")
		return strings.Contains(string(events), "frozen 1")
	})
	must(t, os.WriteFile(group+"/cgroup.freeze", []byte("0"), 0))
}

func TestClientsSitOutSleepUnderRun(t *testing.T) {
	for _, transport := range transports() {
		t.Run(transport[2:], func(t *testing.T) {
			if !testenv.Inside() {
				testenv.RequireRun(t, transport)
				startLogind(t)
			}
			if testenv.RunInside(t, "--no-servicemanager", transport) {
				sitOutSleep(t, device, transport == "--transport=fuse")
			}
		})
	}
}

func TestClientsSitOutSleepOnAMount(t *testing.T) {
	if testenv.RunIsolated(t) {
		startLogind(t)
		sitOutSleep(t, mountedDevice(t), true)
	}
}

func beginRead(logs rb.Logs, th rb.Thread) (finish func() rb.Result) {
	finish = th.BeginExchange(rb.Exchange{ReadSize: rb.ReadSize})
	logs.AwaitAsleep(th.Task)
	return finish
}

// sitOutSleep has threads wait in every way across a sleep, and wants none to notice.
func sitOutSleep(t *testing.T, device string, onFUSE bool) {
	bus, logs := connectBus(t), rb.FindLogs(device)
	connect := func() rb.Thread { return start(t).Connect(device, mappingSize) }
	server, caller, late, poller, signalled, killed := manage(t, connect()), connect(), connect(), connect(), connect(), connect()
	looper := server.Sibling()
	looper.Greet()
	looper.Write(rb.EnterLooper)
	poller.Write(rb.EnterLooper, rb.Acquire(0), rb.RequestDeath(0, 7))
	replied := caller.BeginExchange(rb.Exchange{Write: []rb.Command{rb.Call(0, rb.Bytes("before"))}, ReadSize: rb.ReadSize})
	receive(t, server, uapi.BRTransaction, []byte("before"))
	logs.AwaitAsleep(caller.Task)
	called, interrupted, polled := beginRead(logs, looper), beginRead(logs, signalled), poller.BeginPoll()
	beginRead(logs, killed)
	testenv.Await(t, "the poll", func() bool { return poller.SleepsIn(unix.SYS_PPOLL) })

	tellLogind(t, bus, "Suspend")
	wantStopped(t, caller, looper, signalled, killed)
	sent := late.BeginExchange(rb.Exchange{Write: []rb.Command{rb.Oneway(0, rb.Bytes("during"))}})
	testenv.Await(t, "a new ioctl to be stopped", func() bool { return late.State() == "t" })
	if onFUSE {
		testenv.Await(t, "the poll to be stopped", func() bool { return poller.State() == "t" })
	}
	signalled.Signal(unix.SIGUSR1)
	killed.Kill()
	suspend(t)
	tellLogind(t, bus, "Wake")

	if result := sent(); result.Errno != 0 || result.Done != 1 {
		t.Errorf("the call that came during the pause: %v", result)
	}
	if result := called(); result.Errno != 0 || string(looper.Payload(result.Last()).Data) != "during" {
		t.Errorf("the idle thread: %v", result)
	}
	if result := interrupted(); result.Errno != unix.EINTR {
		t.Errorf("the thread that had a signal: %v", result)
	}

	logs.AwaitAsleep(caller.Task)
	tellLogind(t, bus, "Suspend") // This takes a new lock.
	wantStopped(t, caller)
	tellLogind(t, bus, "Wake")
	server.Write(rb.Reply(rb.Bytes("after")))
	if result := replied(); result.Errno != 0 || string(caller.Payload(result.Last()).Data) != "after" {
		t.Errorf("the caller: %v", result)
	}
	server.Kill()
	if events := polled(); events != unix.POLLIN {
		t.Errorf("the poll gave %#x", events)
	}
	beginRead(logs, signalled)
	freezeAlone(t, signalled)
}

// wantStopped wants ptrace to have each thread, and its parent to have heard nothing.
func wantStopped(t *testing.T, threads ...rb.Thread) {
	t.Helper()
	for _, th := range threads {
		if state := th.State(); state != "t" {
			t.Errorf("thread %d is in state %s", th.TID, state)
		}
		if pid, _ := unix.Wait4(int(th.PID), nil, unix.WNOHANG|unix.WUNTRACED|unix.WCONTINUED, nil); pid != 0 {
			t.Errorf("the parent of %d has heard of it", th.PID)
		}
	}
}

// mountedDevice returns the device of a new `binderfuse mount`.
func mountedDevice(t *testing.T) string {
	dir := testenv.MountPoint(t)
	testenv.StartMount(t, dir)
	return filepath.Join(dir, "binder")
}
