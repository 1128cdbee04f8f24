package daemon

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/binderfuse/binderfuse/internal/testenv"
)

func TestRunExitStatus(t *testing.T) {
	testenv.RequireRun(t)
	policy := filepath.Join(t.TempDir(), "policy")
	must(t, os.WriteFile(policy, []byte("nonsense\n"), 0o644))
	executable := filepath.Join(t.TempDir(), "policy")
	must(t, os.WriteFile(executable, []byte("nonsense\n"), 0o755))
	for _, c := range []struct {
		name   string
		args   []string
		status int
		says   string
	}{
		{"success is quiet", []string{"--", "true"}, 0, ""},
		{"the command's own", []string{"sh", "-c", "exit 7"}, 7, ""},
		{"missing command", []string{"--", "no-such-program"}, 127, "no-such-program: command not found"},
		{"missing path", []string{"--", "./no/such"}, 127, "./no/such: command not found"},
		{"not executable", []string{"--", policy}, 126, "permission denied"},
		{"no command", nil, 125, "no command given"},
		{"unknown flag", []string{"--bogus", "--", "true"}, 125, "--bogus"},
		{"bad level", []string{"--api", "7", "--", "true"}, 125, `"7"`},
		{"bad copy mode", []string{"--copy", "three", "--", "true"}, 125, "auto, one or two"},
		{"bad policy", []string{"--policy", policy, "--", "true"}, 125, policy + ":1"},
		{"stray argument", []string{"--policy", policy, policy, "--", "true"}, 125, `stray argument "` + policy},
		{"stray executable", []string{"--policy", policy, executable, "--", "true"}, 125, "stray argument"},
		{"the command's own --", []string{"sh", "-c", "exit $#", "--", "1", "2"}, 2, ""},
		{"start without a name", []string{"--start", "sleep 9", "--", "true"}, 125, "want NAME=COMMAND"},
		{"start that ends", []string{"--start", "early=exit 3", "--", "true"}, 125, "service early exited with status 3 before it was ready"},
		{"start that never registers", []string{"--start", "late=sleep 99", "--start-timeout=50ms", "--", "true"}, 125, "nothing registered late within 50ms"},
		{"policy from a device", []string{"--policy", "/dev/stdin", "--", "true"}, 125, "not a regular file"},
		{"pointless flag", []string{"--join", "/", "--debuggable", "--", "true"}, 125, "--debuggable has no effect"},
	} {
		t.Run(c.name, func(t *testing.T) {
			output, status := outcome(t, testenv.Command(t, append([]string{"run"}, c.args...)...))
			if status != c.status || !strings.Contains(output, c.says) || c.says == "" && output != "" {
				t.Errorf("status %d and output %q, want %d and %q", status, output, c.status, c.says)
			}
		})
	}
}

func TestRunNeedsAMountToJoin(t *testing.T) {
	testenv.RequireFUSE(t)
	output, status := outcome(t, testenv.Command(t, "run", "--join", t.TempDir(), "--", "true"))
	wantText(t, output, "not a live mount")
	if status != 125 {
		t.Errorf("status %d", status)
	}
}

// The managers have descriptors of their own under these names.
func TestRunTakesAPolicyByDescriptor(t *testing.T) {
	testenv.RequireRun(t)
	policy := filepath.Join(t.TempDir(), "policy")
	must(t, os.WriteFile(policy, []byte("allow * * *\n"), 0o644))
	for _, name := range []string{"/dev/stdin", "/dev/fd/3", "/proc/self/fd/3"} {
		file, err := os.Open(policy)
		must(t, err)
		cmd := testenv.Command(t, "run", "--policy", name, "--", "binderfuse", "service", "list")
		cmd.Stdin, cmd.ExtraFiles = file, []*os.File{file}
		output, status := outcome(t, cmd)
		file.Close()
		if status != 0 || !strings.Contains(output, "manager: [android.os.IServiceManager]") {
			t.Errorf("%s: status %d and output %q", name, status, output)
		}
	}
}

func TestRunAddsUpFilesFoldersAndPipes(t *testing.T) {
	testenv.RequireRun(t)
	folder := t.TempDir()
	must(t, os.WriteFile(filepath.Join(folder, "all"), []byte("allow * * *\n"), 0o644))
	for _, c := range []struct {
		flags       []string
		input, says string
	}{
		{[]string{"--policy", "/dev/stdin", "--policy", folder}, "deny * find manager\n", "Service manager: not found"},
		{[]string{"--policy", folder, "--policy", "/dev/stdin"}, "deny * find manager\n", "Service manager: found"},
		{[]string{"--policy", folder, "--policy", "/dev/stdin"}, "\nnonsense\n", "/dev/stdin:2"},
		{[]string{"--vintf", "/dev/stdin"}, `<manifest version="1.0" type="device"/>`, "Service manager: found"},
		{[]string{"--manifest", "/dev/stdin"}, "version = 1\n", "Service manager: found"},
	} {
		cmd := testenv.Command(t, slices.Concat([]string{"run"}, c.flags, []string{"--", "binderfuse", "service", "check", "manager"})...)
		cmd.Stdin = strings.NewReader(c.input)
		output, _ := outcome(t, cmd)
		wantText(t, output, c.says)
	}
}

func TestRunStartsServicesFirst(t *testing.T) {
	testenv.RequireRun(t)
	manifest := filepath.Join(t.TempDir(), "services.toml")
	must(t, os.WriteFile(manifest, []byte("version = 1\n"), 0o644))
	serve := "activity=binderfuse activitymanager --manifest " + manifest
	for _, device := range []string{"/dev/binder", "/dev/vndbinder"} {
		output, status := outcome(t, testenv.Command(t, "run", "--start", serve+" --device="+device,
			"--", "binderfuse", "service", "--device", device, "check", "activity"))
		if status != 0 || output != "Service activity: found\n" {
			t.Errorf("%s: status %d and output %q", device, status, output)
		}
	}
}

func TestRunCanBeInterruptedWhileAServiceStarts(t *testing.T) {
	testenv.RequireRun(t)
	run := talk(t, testenv.Command(t, "run", "--start", "late=echo starting; sleep 1000", "--start-timeout=1h", "--", "true"))
	run.expect("starting")
	must(t, run.Process.Signal(unix.SIGTERM))
	run.status()
	if run.ProcessState.Sys().(syscall.WaitStatus).Signal() != unix.SIGTERM {
		t.Errorf("ended with %v", run.ProcessState)
	}
}

func TestRunDiesOfTheCommandsSignal(t *testing.T) {
	testenv.RequireRun(t)
	for _, signal := range []syscall.Signal{unix.SIGINT, unix.SIGKILL, unix.SIGSEGV} {
		cmd := testenv.Command(t, "run", "--", "sh", "-c", fmt.Sprintf("ulimit -c 0; kill -%d $$", signal))
		outcome(t, cmd)
		if got := cmd.ProcessState.Sys().(syscall.WaitStatus); !got.Signaled() || got.Signal() != signal {
			t.Errorf("ended with %v, want %v", cmd.ProcessState, signal)
		}
	}
}

func TestRunPassesSignalsOn(t *testing.T) {
	testenv.RequireRun(t)
	run := talk(t, testenv.Command(t, "run", "--", "sh", "-c",
		`trap 'echo usr1' USR1; trap 'exit 9' TERM; sleep 1000 & echo ready; while :; do wait; done`))
	run.expect("ready")
	must(t, run.Process.Signal(unix.SIGUSR1))
	run.expect("usr1")
	must(t, run.Process.Signal(unix.SIGTERM))
	if status := run.status(); status != 9 {
		t.Errorf("status %d, want 9", status)
	}
}

// A Ctrl-C reaches the command once, and neither the daemon nor the manager.
func TestRunOnATerminal(t *testing.T) {
	testenv.RequireRun(t)
	master, slave := openTerminal(t)
	cmd := testenv.Command(t, "run", "--", "sh", "-c", `stty -echo noflsh; n=0
		trap 'n=$((n+1)); echo interrupted' INT; trap 'echo relayed' USR1
		trap 'binderfuse service check manager; exit $n' TERM
		tty; read line; { echo "read $line"; exec sleep 1000; } & while :; do wait; done`)
	cmd.Stdin, cmd.Stdout, cmd.Stderr = slave, slave, slave
	cmd.SysProcAttr.Setsid, cmd.SysProcAttr.Setctty = true, true
	run := listen(t, cmd, master)
	run.expect(slave.Name())
	fmt.Fprintln(master, "typed")
	run.expect("read typed")
	const interrupts = 100
	for range interrupts {
		fmt.Fprint(master, "\x03")
		run.expect("interrupted")
		// This follows the same way that a second SIGINT would have taken.
		must(t, run.Process.Signal(unix.SIGUSR1))
		run.expect("relayed")
	}
	must(t, run.Process.Signal(unix.SIGTERM))
	run.expect("Service manager: found")
	if count := run.status(); count != interrupts {
		t.Errorf("the command got %d interrupts, want %d", count, interrupts)
	}
}

func openTerminal(t *testing.T) (master, slave *os.File) {
	fd, err := unix.Open("/dev/ptmx", unix.O_RDWR|unix.O_NONBLOCK|unix.O_CLOEXEC, 0)
	must(t, err)
	must(t, unix.IoctlSetPointerInt(fd, unix.TIOCSPTLCK, 0))
	number, err := unix.IoctlGetInt(fd, unix.TIOCGPTN)
	must(t, err)
	slave, err = os.OpenFile(fmt.Sprint("/dev/pts/", number), os.O_RDWR|unix.O_NOCTTY, 0)
	must(t, err)
	t.Cleanup(func() { slave.Close() })
	return os.NewFile(uintptr(fd), "ptmx"), slave
}

func TestRunHandsDownDescriptors(t *testing.T) {
	testenv.RequireRun(t)
	extra, err := os.Open("doc.go")
	must(t, err)
	defer extra.Close()
	const script = "cat; head -c 10 /proc/self/fd/3; ls /proc/self/fd"
	var outputs [2]string
	for i, cmd := range []*exec.Cmd{exec.Command("sh", "-c", script), testenv.Command(t, "run", "--", "sh", "-c", script)} {
		cmd.Stdin, cmd.ExtraFiles = strings.NewReader("input\n"), []*os.File{extra}
		outputs[i], _ = outcome(t, cmd)
	}
	wantText(t, outputs[1], "input\n// Package")
	if outputs[1] != outputs[0] {
		t.Errorf("got %q, but %q without run", outputs[1], outputs[0])
	}
}

func TestRunMakesAPrivateDev(t *testing.T) {
	testenv.RequireRun(t)
	before, err := os.ReadDir("/dev")
	must(t, err)
	output := shell(t, `stat -Lc %a /dev/binder /dev/hwbinder /dev/vndbinder
		echo gone >/dev/null; head -c 4 /dev/zero | wc -c; test -c /dev/urandom; exec 3<>/dev/ptmx
		rm "$(mktemp -p /dev/shm)"; echo linked >/dev/stdout
		binderfuse service check manager; binderfuse service --device /dev/vndbinder check manager
		grep ^context /dev/binderfs/binder_logs/state | sort -u`)
	if want := "666\n666\n666\n4\nlinked\nService manager: found\nService manager: found\ncontext binder\ncontext vndbinder\n"; output != want {
		t.Errorf("got %q, want %q", output, want)
	}
	inside := strings.Fields(shell(t, "ls -A /dev"))
	after, err := os.ReadDir("/dev")
	must(t, err)
	for _, entry := range before {
		if !slices.Contains(inside, entry.Name()) {
			t.Errorf("/dev/%s is missing", entry.Name())
		}
	}
	if len(after) != len(before) {
		t.Errorf("the host's /dev went from %v to %v", before, after)
	}
}

// litter prints the ids of the shell, its keeper, and two processes that would
// outlive it: one in a session of its own, and one that has the device open.
const litter = `echo $$ $PPID $(setsid sleep 1000 >/dev/null 2>&1 & echo $!) $(sleep 1000 3<>/dev/binder >/dev/null 2>&1 & echo $!) \
	$(ls /dev/binderfs/binder_logs/proc); read line`

func TestRunLeavesNothing(t *testing.T) {
	testenv.RequireRun(t)
	for _, victim := range []string{"nobody", "front", "daemon", "keeper"} {
		t.Run(victim, func(t *testing.T) {
			cmd := testenv.Command(t, "run", "--", "sh", "-c", litter)
			input, err := cmd.StdinPipe()
			must(t, err)
			run := talk(t, cmd)
			var pids []int
			for word := range strings.FieldsSeq(run.line()) {
				pid, err := strconv.Atoi(word)
				must(t, err)
				pids = append(pids, pid)
			}
			named := map[string]int{"front": run.Process.Pid, "keeper": pids[1], "daemon": parent(t, pids[1])}
			pids = append(pids, named["daemon"])
			if victim == "nobody" {
				fmt.Fprintln(input)
			} else {
				must(t, unix.Kill(named[victim], unix.SIGKILL))
			}
			want := map[string]int{"nobody": 0, "front": -1, "daemon": 125, "keeper": 125}[victim]
			if victim == "front" {
				testenv.Await(t, "all to end", func() bool { return !slices.ContainsFunc(pids, running) })
			}
			if status := run.status(); status != want || slices.ContainsFunc(pids, running) {
				t.Errorf("status %d, want %d; of %v none may still run", status, want, pids)
			}
		})
	}
}

func parent(t *testing.T, pid int) int {
	status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", pid))
	must(t, err)
	_, rest, _ := strings.Cut(string(status), "PPid:")
	_, err = fmt.Sscan(rest, &pid)
	must(t, err)
	return pid
}

// Each has a manager of its own, which it could not if they shared a device.
func TestRunsSideBySide(t *testing.T) {
	testenv.RequireRun(t)
	var runs []talker
	for range 8 {
		runs = append(runs, talk(t, testenv.Command(t, "run", "--", "sh", "-c", "binderfuse service check manager; sleep 1000")))
	}
	for _, run := range runs {
		run.expect("Service manager: found")
	}
}

func TestNullIoctls(t *testing.T) {
	inner := []string{"--", "binderfuse", "run", "--no-servicemanager"}
	for name, flags := range map[string][]string{
		"run":        {"--no-servicemanager"},
		"run in run": append(inner, "--"),
		"join":       slices.Concat([]string{"--no-servicemanager"}, inner, []string{"--join", "/dev/binderfs", "--"}),
	} {
		t.Run(name, func(t *testing.T) {
			if !testenv.Inside() && name != "run" {
				testenv.RequireFUSE(t) // Linux allows a process only one seccomp listener.
			}
			if testenv.RunInside(t, flags...) {
				checkNullIoctls(t, "/dev/binder")
			}
		})
	}
}

func TestWithoutFUSE(t *testing.T) {
	if !testenv.RunIsolated(t) {
		return
	}
	must(t, unix.Mount("", "/dev", "tmpfs", 0, ""))
	must(t, os.WriteFile(os.DevNull, nil, 0o666))
	for _, c := range []struct {
		args   []string
		status int
	}{{[]string{"run", "--transport=fuse", "--", "true"}, 125}, {[]string{"mount", t.TempDir()}, 1}, {[]string{"doctor"}, 0}} {
		output, status := outcome(t, testenv.Command(t, c.args...))
		wantText(t, output, "there is no /dev/fuse", "modprobe fuse", "--device /dev/fuse")
		if status != c.status || c.args[0] != "doctor" && strings.Count(output, "\n") != 1 {
			t.Errorf("%s: status %d, want %d and one message:\n%s", c.args[0], status, c.status, output)
		}
	}
	if output, status := outcome(t, testenv.Command(t, "run", "--", "test", "-c", "/dev/binder")); status != 0 || output != "" {
		t.Errorf("run does not fall back in silence: status %d\n%s", status, output)
	}
}

func TestDoctorAgreesWithRun(t *testing.T) {
	testenv.RequireRun(t)
	output, status := outcome(t, testenv.Command(t, "doctor"))
	switch {
	case testenv.Unavailable("--transport=fuse") != nil:
		wantText(t, output, "works here, in one-copy mode", "transport is seccomp")
	case testenv.Unavailable("--transport=fuse", "--copy=one") != nil:
		wantText(t, output, "ok  FUSE", "ok  namespaces", "ok  ptrace", "works here, in two-copy mode", "transport is FUSE")
	default:
		wantText(t, output, "ok  FUSE", "ok  namespaces", "ok  ptrace", "works here, in one-copy mode", "transport is FUSE")
	}
	if status != 0 {
		t.Errorf("status %d", status)
	}
}
