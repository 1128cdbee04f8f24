package daemon

import (
	"errors"
	"os"
	"path/filepath"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/binderfuse/binderfuse/internal/testenv"
	"github.com/binderfuse/binderfuse/kernelmodel/uapi"
	"github.com/binderfuse/binderfuse/tests/internal/rawbinder"
)

func TestMountUnmountsOnSignal(t *testing.T) {
	if !testenv.RunIsolated(t) {
		return
	}
	dir := testenv.MountPoint(t)
	for _, signal := range []os.Signal{unix.SIGINT, unix.SIGTERM} {
		daemon := testenv.StartMount(t, dir)
		server, client := pair(t, dir+"/binder")
		client.Write(rawbinder.Call(0))
		wantWord(t, server.Read(), uapi.BRTransaction)
		blocked := client.BeginExchange(rawbinder.Exchange{ReadSize: 256})
		must(t, daemon.Process.Signal(signal))
		if err := daemon.Wait(); err != nil {
			t.Errorf("%v after %v", err, signal)
		}
		if result := blocked(); result.Errno == 0 {
			t.Errorf("the blocked client read %v, want an error", result)
		}
		if left, err := os.ReadDir(dir); err != nil || len(left) > 0 {
			t.Errorf("left %v, %v", left, err)
		}
	}
}

func TestMountRecoversAStaleMount(t *testing.T) {
	if !testenv.RunIsolated(t) {
		return
	}
	dir := testenv.MountPoint(t)
	first := testenv.StartMount(t, dir)
	output, _ := outcome(t, testenv.Command(t, "mount", dir))
	wantText(t, output, "served by another binderfuse")
	must(t, first.Process.Kill())
	_ = first.Wait()
	if _, err := os.Stat(dir); !errors.Is(err, unix.ENOTCONN) {
		t.Fatalf("the mount is not stale: %v", err)
	}
	second := testenv.StartMount(t, dir)
	pair(t, dir+"/binder")
	must(t, second.Process.Signal(unix.SIGTERM))
	_ = second.Wait()
	if _, err := os.Stat(dir); err != nil {
		t.Errorf("the stale mount is still beneath: %v", err)
	}
}

func TestMountEndsWhenUnmounted(t *testing.T) {
	if !testenv.RunIsolated(t) {
		return
	}
	dir := testenv.MountPoint(t)
	daemon := testenv.StartMount(t, dir)
	must(t, unix.Unmount(dir, 0))
	must(t, daemon.Wait())
}

func TestMountMode(t *testing.T) {
	if !testenv.RunIsolated(t) {
		return
	}
	for want, flags := range map[os.FileMode][]string{0o600: nil, 0o666: {"--mode", "0666"}} {
		dir := testenv.MountPoint(t)
		testenv.StartMount(t, dir, flags...)
		for _, name := range []string{"binder", "hwbinder", "vndbinder"} {
			info, err := os.Stat(filepath.Join(dir, name))
			must(t, err)
			if info.Mode() != want {
				t.Errorf("%s has mode %v, want %v", name, info.Mode(), want)
			}
		}
	}
}

func TestMountRefusesBadArguments(t *testing.T) {
	for says, args := range map[string][]string{
		"create the directory first": {filepath.Join(t.TempDir(), "missing")},
		"is not a directory":         {"doc.go"},
		"octal permission bits":      {"--mode", "rw", t.TempDir()},
	} {
		output, status := outcome(t, testenv.Command(t, append([]string{"mount"}, args...)...))
		wantText(t, output, says)
		if status != 1 {
			t.Errorf("%v: status %d", args, status)
		}
	}
}

// On a bare mount Android's BINDER_THREAD_EXIT fails, so the end of the thread must do.
func TestMountNoticesAThreadsEnd(t *testing.T) {
	if !testenv.RunIsolated(t) {
		return
	}
	dir := testenv.MountPoint(t)
	testenv.StartMount(t, dir)
	server, client := pair(t, dir+"/binder")
	worker := server.Sibling()
	client.Write(rawbinder.Call(0))
	wantWord(t, worker.Read(), uapi.BRTransaction)
	if errno := worker.IoctlAt(uapi.IoctlThreadExit, 0); errno != unix.EFAULT {
		t.Fatalf("BINDER_THREAD_EXIT gave %v", errno)
	}
	worker.End()
	wantWord(t, client.Read(), uapi.BRDeadReply)
	if records := rawbinder.FindLogs(dir + "/binder").Threads(worker.Task); len(records) > 0 {
		t.Errorf("the thread left %v", records)
	}
}

func TestJoinABareMount(t *testing.T) {
	if os.Getenv("JOINED") != "" {
		checkNullIoctls(t, "/dev/binder")
		return
	}
	if !testenv.RunIsolated(t) {
		return
	}
	dir := testenv.MountPoint(t)
	testenv.StartMount(t, dir)
	t.Setenv("JOINED", "1")
	testenv.OutputInside(t, "--join", dir)
	stats, err := os.ReadFile(dir + "/binder_logs/stats")
	must(t, err)
	wantText(t, string(stats), "BR_DEAD_REPLY: 1\n")
}
