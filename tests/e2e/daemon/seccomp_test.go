package daemon

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/binderfuse/binderfuse/internal/testenv"
	"github.com/binderfuse/binderfuse/kernelmodel/uapi"
	"github.com/binderfuse/binderfuse/tests/internal/rawbinder"
)

const overSeccomp = "--transport=seccomp"

var nobody = &syscall.Credential{Uid: 65534, Gid: 65534}

// seccompShell runs a script on the seccomp transport, and returns what it printed.
func seccompShell(t *testing.T, script string) string {
	t.Helper()
	testenv.RequireRun(t, overSeccomp)
	cmd := testenv.Command(t, "run", overSeccomp, "--", "sh", "-ec", script)
	cmd.Dir = t.TempDir()
	output, err := cmd.CombinedOutput()
	if err != nil {
		t.Fatalf("%v:\n%s", err, output)
	}
	return string(output)
}

func TestSeccompPaths(t *testing.T) {
	got := seccompShell(t, `
		for d in binder hwbinder vndbinder binderfs/binder binderfs/binder-control; do test -c /dev/$d -a -r /dev/$d -a ! -x /dev/$d; done
		test -L /dev/binder -a -d /dev/binderfs/ -a ! -e /dev/binderfs/nothing -a ! -e /dev/binder/ -a ! -e /dev/binderfsx
		ln -s /dev/binder mybinder; test -c mybinder
		(cd /dev && test -c binder -a -c ../dev//binderfs/./hwbinder)
		readlink -f /dev/hwbinder
		stat -L -c '%F %a %t:%T' /dev/vndbinder
		cat /dev/binderfs/features/extended_error
		echo $(ls /dev/binderfs)
		ls -l /dev/binderfs/ >/dev/null
		find /dev/binderfs -name stats
		binderfuse service check manager
		binderfuse state | grep -c 'context manager'`)
	want := `/dev/binderfs/hwbinder
character special file 666 1ff:3
1
binder binder-control binder_logs features hwbinder vndbinder
/dev/binderfs/binder_logs/stats
Service manager: found
2
`
	if got != want {
		t.Errorf("got:\n%s\nwant:\n%s", got, want)
	}
}

// Each convention has its own system calls, and its own struct stat.
func TestSeccompPathsInEachKindOfProgram(t *testing.T) {
	testenv.RequireRun(t, overSeccomp)
	for name, c := range map[string]struct {
		flavour rawbinder.Flavour
		flags   []string
	}{"dynamic": {rawbinder.Dynamic, nil}, "static": {rawbinder.Static, []string{"-static"}}, "32-bit": {rawbinder.X86, []string{"-m32"}}} {
		t.Run(name, func(t *testing.T) {
			if err := c.flavour.Check(); err != nil {
				testenv.Skip(t, "%v", err)
			}
			program := testenv.BuildC(t, append(c.flags, "testdata/paths.c")...)
			if got := seccompShell(t, program); got != "ok\n" {
				t.Error(got)
			}
		})
	}
}

func TestSeccompRunLeavesNoFile(t *testing.T) {
	testenv.RequireRun(t, overSeccomp)
	for _, victim := range []string{"nobody", "front", "daemon"} {
		t.Run(victim, func(t *testing.T) {
			scratch := t.TempDir()
			cmd := testenv.Command(t, "run", overSeccomp, "--", "sh", "-c", `ls /dev/binderfs >/dev/null; cut -d' ' -f4 /proc/$PPID/stat; read line`)
			cmd.Env = append(os.Environ(), "TMPDIR="+scratch)
			input, err := cmd.StdinPipe()
			must(t, err)
			run := talk(t, cmd)
			daemon := run.line()
			if entries, _ := os.ReadDir(scratch); len(entries) != 1 {
				t.Fatalf("the run has made %v", entries)
			}
			switch victim {
			case "front":
				must(t, cmd.Process.Kill())
			case "daemon":
				must(t, exec.Command("sh", "-c", "kill -KILL "+daemon).Run())
			default:
				input.Close()
			}
			testenv.Await(t, "the run's directory to go", func() bool {
				entries, _ := os.ReadDir(scratch)
				return len(entries) == 0
			})
		})
	}
}

func TestARunInsideASeccompRunNeverGetsItsDevices(t *testing.T) {
	got := seccompShell(t, `binderfuse run --transport seccomp -- true || echo status $?`)
	wantText(t, got, "under a seccomp listener already", "status 125")

	testenv.RequireRun(t, "--transport=fuse")
	got = seccompShell(t, `binderfuse run --transport fuse --no-servicemanager -- sh -c 'test -f /dev/binder && grep -c ^proc /dev/binderfs/binder_logs/state' || :`)
	if got != "0\n" {
		t.Errorf("inside a run that mounts its own, the count of procs is %q", got)
	}
}

func TestSeccompRefusesWhatNeedsAMount(t *testing.T) {
	for flag, want := range map[string]string{"--copy=two": "--copy two works only with the FUSE transport", "--transport=ptrace": "not auto, fuse or seccomp"} {
		output, err := testenv.Command(t, "run", overSeccomp, flag, "--", "true").CombinedOutput()
		wantText(t, string(output), want)
		if err == nil {
			t.Errorf("%s was accepted", flag)
		}
	}
}

// powerless leads to `binderfuse run` as a user with no capability, as in a container.
func powerless(t *testing.T, args ...string) *exec.Cmd {
	cmd := testenv.Command(t, args...)
	if os.Geteuid() == 0 {
		cmd.SysProcAttr.Credential = nobody
		cmd.Dir = "/"
	}
	return cmd
}

func TestAClientThatCannotBeInspectedIsNamed(t *testing.T) {
	testenv.RequireRun(t, overSeccomp)
	dir, err := os.MkdirTemp("", "binderfuse-test-")
	must(t, err)
	defer os.RemoveAll(dir)
	shell, err := os.ReadFile("/bin/sh")
	must(t, err)
	// A program that its user may not read is not dumpable.
	unreadable := filepath.Join(dir, "sh")
	must(t, os.WriteFile(unreadable, shell, 0o111))
	must(t, os.Chmod(dir, 0o755))

	output, err := powerless(t, "run", overSeccomp, "--no-servicemanager", "--", unreadable, "-c", "read line </etc/passwd").CombinedOutput()
	if err != nil || len(output) > 0 {
		t.Errorf("a program that never touches binder gave %v:\n%s", err, output)
	}
	program := filepath.Join(dir, "paths")
	must(t, os.Rename(testenv.BuildC(t, "testdata/paths.c"), program))
	must(t, os.Chmod(program, 0o111))
	output, err = powerless(t, "run", overSeccomp, "--no-servicemanager", "--", program).CombinedOutput()
	wantText(t, string(output), "not dumpable", "CAP_SYS_PTRACE")
	if err == nil || strings.Count(string(output), "not dumpable") != 1 {
		t.Errorf("want a failure and one warning, but %v:\n%s", err, output)
	}
}

// Go's os.OpenFile does this, and so may any event loop.
func TestSeccompEpollBeforeMmap(t *testing.T) {
	if !testenv.RunInside(t, overSeccomp, "--no-servicemanager") {
		return
	}
	logs := rawbinder.FindLogs("/dev/binder")
	enrol := func(th rawbinder.Thread) (epoll, event uint64) {
		epoll, event = th.Must(unix.SYS_EPOLL_CREATE1, 0), uint64(th.Put(rawbinder.U32(unix.EPOLLIN, 0, 0, 0)))
		th.Must(unix.SYS_EPOLL_CTL, epoll, unix.EPOLL_CTL_ADD, uint64(th.FD), event)
		return epoll, event
	}
	server := rawbinder.Start(t, rawbinder.Options{}).Main.Open("/dev/binder", 0)
	epoll, event := enrol(server)
	server.Map(1 << 20)
	if errno := server.BecomeManager(uapi.FlatObject{}); errno != 0 {
		t.Fatal(errno)
	}
	if ready := server.Must(unix.SYS_EPOLL_PWAIT, epoll, event, 1, 0); ready != 0 {
		t.Error("the device is ready with no work")
	}
	client := rawbinder.Start(t, rawbinder.Options{}).Connect("/dev/binder", 1<<20)
	client.Write(rawbinder.Oneway(0, rawbinder.Bytes("mapped")))
	server.Must(unix.SYS_EPOLL_PWAIT, epoll, event, 1, 1<<31-1)
	wantText(t, string(server.Payload(wantWord(t, server.Read(), uapi.BRTransaction)).Data), "mapped")
	server.Must(unix.SYS_EPOLL_CTL, epoll, unix.EPOLL_CTL_DEL, uint64(server.FD), 0)
	server.Close()
	logs.AwaitProcs(t, 1)

	neverMapped := server.Open("/dev/binder", 0)
	enrol(neverMapped)
	neverMapped.Close()
	logs.AwaitProcs(t, 1)
}
