package inspect

import (
	"context"
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"

	"github.com/binderfuse/binderfuse/internal/testenv"
	"github.com/binderfuse/binderfuse/libbinder"
	"github.com/binderfuse/binderfuse/libbinder/hwbinder"
	"github.com/binderfuse/binderfuse/servicemanager"
)

func TestBadRequestsAreRefusedBeforeTheCommandStarts(t *testing.T) {
	intoMount := "leads into /dev/binderfs"
	if testenv.Unavailable("--transport=fuse") != nil {
		intoMount = "/dev/binderfs: no such file" // On seccomp, only the clients see it.
	}
	for flags, want := range map[string]string{
		"--fault=to=audio":                  "lacks do=",
		"--fault=method=setVolume,do=dead":  "unknown without its AIDL",
		"--trace=calls.log":                 "names no form of trace",
		"--trace=/no/such/directory/a.html": "no such file or directory",
		"--trace-service=audio":             "no effect without --trace",
		"--include=/no/such/directory":      "no such file or directory",
		"--include=/dev/binderfs":           intoMount,
	} {
		output, status := binderfuse(t, "run", flags, "--", "echo", "started")
		expect(t, output, status, 125, want)
		if strings.Contains(output, "started") {
			t.Errorf("%s: the command ran", flags)
		}
	}
	output, status := binderfuse(t, "state", t.TempDir())
	expect(t, output, status, 1, "not a binderfuse mount")
}

func TestRunTracesAndWarnsOfIdleRules(t *testing.T) {
	lines := filepath.Join(t.TempDir(), "calls.jsonl")
	output, status := binderfuse(t, "run", "--strict", "--trace=-", "--trace="+lines, "--trace-process=service", "--fault=to=audio,do=dead", "--",
		"sh", "-c", "binderfuse service check audio; binderfuse dumpsys -l; exit 7")
	expect(t, output, status, 7, `("audio")`, `warning: fault rule "to=audio,do=dead" never fired`)
	if strings.Contains(output, "dumpsys[") || strings.Contains(output, "strict") {
		t.Errorf("too much:\n%s", output)
	}
	output, status = binderfuse(t, "trace", lines)
	expect(t, output, status, 0, "-> servicemanager[", "= null")
	output, status = binderfuse(t, "trace", lines, "-o", lines)
	expect(t, output, status, 1, "both the input and the output")
}

func TestFullDiskFailsTheRunButNotItsCalls(t *testing.T) {
	full := filepath.Join(t.TempDir(), "calls.jsonl")
	must(t, os.Symlink("/dev/full", full))
	output, status := binderfuse(t, "run", "--trace="+full, "--", "binderfuse", "service", "check", "manager")
	expect(t, output, status, 125, "Service manager: found", "the trace is incomplete", "no space left")
}

func TestLiveTraceEndsWithAWholeFile(t *testing.T) {
	output, status := binderfuse(t, "run", "--", "sh", "-ec", `cd "$0"; mkfifo said
		binderfuse trace -o calls.txt -o calls.json 2>said &
		exec 3<said; read -r line <&3
		binderfuse service check manager
		kill $!; wait $!; cat calls.txt; tail -n 1 calls.json`, t.TempDir())
	expect(t, output, status, 0, `("manager")`, "\n]}\n")
}

// The reader is stopped while more is sent than the daemon will keep.
func TestStuckReaderStallsNoCall(t *testing.T) {
	output, status := act(t, func() {
		reader := exec.Command("binderfuse", "trace", "--service=none")
		reader.Stdout = os.Stdout
		said, err := reader.StderrPipe()
		must(t, err)
		must(t, reader.Start())
		_, err = said.Read(make([]byte, 1))
		must(t, err)
		must(t, reader.Process.Signal(syscall.SIGSTOP))
		echo := connectToEcho(t)
		for range 2200 {
			call(t, echo, 32<<10)
		}
		must(t, reader.Process.Signal(syscall.SIGCONT))
		must(t, reader.Process.Signal(syscall.SIGINT))
		must(t, reader.Wait())
	})
	expect(t, output, status, 0, "DROPPED")
}

func TestOnlyTheOwnerMayInspect(t *testing.T) {
	testenv.RequireOtherUsers(t)
	output, status := act(t, func() {
		for _, command := range []string{"state", "trace"} {
			stranger := exec.Command("binderfuse", command)
			stranger.SysProcAttr = &syscall.SysProcAttr{Credential: &syscall.Credential{Uid: 4242, Gid: 4242}}
			said, err := stranger.CombinedOutput()
			if err == nil || !strings.Contains(string(said), "only the mount's owner may inspect it") {
				t.Errorf("%s: %v: %s", command, err, said)
			}
		}
	})
	expect(t, output, status, 0, "PASS")
}

func TestStateNamesAManagerThatNobodyHasCalled(t *testing.T) {
	output, status := binderfuse(t, "run", "--", "binderfuse", "state", "--dot")
	expect(t, output, status, 0, `\non binder"`, `\non vndbinder"`)
	if strings.Count(output, `[label="manager"]`) != 2 || strings.Count(output, "[arrowhead=none]") != 2 {
		t.Errorf("want two managers, each joined to its process:\n%s", output)
	}
}

func TestDeadlockExample(t *testing.T) {
	const demo = "../../../examples/deadlock/demo.sh"
	output, status := binderfuse(t, "run", "--strict", "--fault=code=2,interface=IBranch,do=delay:200ms", "--", demo, "2")
	expect(t, output, status, 0, "Paid 30", "Paid 5")

	// The daemon's report ends the wait, and state gives its own.
	output, status = binderfuse(t, "run", "-I", bankAIDL, "--fault=method=deposit,do=delay:2s", "--", "sh", "-ec", `
		mkfifo "$2"
		binderfuse trace >"$2" 2>&1 &
		exec 3<"$2"; read -r line <&3
		"$0" &
		grep -q DEADLOCK <&3
		binderfuse state -I "$1"; binderfuse state --dot; binderfuse state --json
		kill $!; wait $! || true`, demo, bankAIDL, filepath.Join(t.TempDir(), "trace"))
	output = regexp.MustCompile(`\[[0-9:]+\]`).ReplaceAllString(output, "")
	const chain = `
  customer waits in north.transfer for north
  north waits in south.deposit for a thread of south, whose only one is busy
  customer waits in south.transfer for south
  south waits in north.deposit for a thread of north, whose only one is busy
`
	expect(t, output, status, 0, "binderfuse: deadlock: ", "DEADLOCK: ", "color=red", `"kind": "deadlock"`, "north, held by servicemanager, ")
	for line := range strings.Lines(chain) {
		if strings.Contains(line, "waits") && strings.Count(output, line) != 2 {
			t.Errorf("want %q from both the daemon and state:\n%s", line, output)
		}
	}
}

func call(t testing.TB, echo libbinder.Binder, size int) {
	data := libbinder.NewRequest(echo, echoDescriptor)
	data.WriteBytes(make([]byte, size))
	reply, err := libbinder.Call(t.Context(), echo, libbinder.FirstCall, data, 0)
	must(t, err)
	reply.Release()
}

const echoDescriptor = "test.IEcho"

// connectToEcho serves on one connection, and returns the service on another.
func connectToEcho(t testing.TB) libbinder.Binder {
	var clients [2]*servicemanager.Client
	for i := range clients {
		conn, err := libbinder.Open(libbinder.Options{})
		must(t, err)
		t.Cleanup(func() { conn.Close() })
		clients[i] = servicemanager.NewClient(conn)
	}
	answer := libbinder.HandlerFunc(func(_ context.Context, _ libbinder.Code, _, reply *libbinder.Parcel) error {
		reply.WriteNoException()
		return nil
	})
	must(t, clients[0].AddService(t.Context(), "echo", libbinder.NewObject(echoDescriptor, answer)))
	echo, err := clients[1].WaitForService(t.Context(), "echo")
	must(t, err)
	return echo
}

func TestRunHintsOnceAtTheAbsentHIDLManager(t *testing.T) {
	const hint = "`binderfuse run --android` starts one"
	for name, c := range map[string]struct {
		ownManager bool
		hints      int
	}{"nobody": {false, 1}, "own": {true, 0}} {
		t.Run(name, func(t *testing.T) {
			output, status := act(t, func() {
				if c.ownManager {
					must(t, openHIDL(t).BecomeContextManager(hwbinder.NewObject(nil)))
				}
				conn := openHIDL(t)
				for range 3 {
					err := hwbinder.Ping(t.Context(), conn.ContextManager())
					if errors.Is(err, libbinder.ErrDeadObject) == c.ownManager {
						t.Errorf("ping: %v", err)
					}
				}
			})
			expect(t, output, status, 0)
			if strings.Count(output, hint) != c.hints {
				t.Errorf("want %d hints:\n%s", c.hints, output)
			}
		})
	}
}

func openHIDL(t *testing.T) *libbinder.Conn {
	conn, err := libbinder.Open(libbinder.Options{Path: hwbinder.DefaultDevice})
	must(t, err)
	t.Cleanup(func() { conn.Close() })
	return conn
}

// The manifest has the component's short form.
func TestBoundServiceGoesByItsComponent(t *testing.T) {
	const short, long = "example.counter/.CounterService", "example.counter/example.counter.CounterService"
	lines := filepath.Join(t.TempDir(), "calls.jsonl")
	output, status := binderfuse(t, "run", "--trace="+lines, "--fault=to="+long+",do=delay:1ms", "--fault=from="+short+",interface=ICounterListener,do=delay:2ms",
		"--fault=method=unbindService,to=activity,do=delay:3ms", "--", "../../../examples/bind/demo.sh")
	expect(t, output, status, 0, "Done")
	if strings.Contains(output, "never fired") {
		t.Errorf("a rule found no call:\n%s", output)
	}
	output, status = binderfuse(t, "trace", lines)
	expect(t, output, status, 0, `activity.bindService({"component":"`, `activity.bindService = "`+short, `IServiceHost.createService(`, `IServiceConnection.connected({"handle":`)
	output, status = binderfuse(t, "trace", lines, "--service="+long)
	expect(t, output, status, 0, short+".#1(")
	if strings.Contains(output, "activity.") {
		t.Errorf("the filter let too much through:\n%s", output)
	}
}
