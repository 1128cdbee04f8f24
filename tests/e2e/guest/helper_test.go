package guest

import (
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/binderfuse/binderfuse/internal/testenv"
	rb "github.com/binderfuse/binderfuse/tests/internal/rawbinder"
)

// installHelper lays out mount.binder and binderfuse as a package does, on a
// kernel that seems to know these file systems. It returns a function that runs the helper.
func installHelper(t *testing.T, filesystems string) (prefix string, run func(args ...string) (string, int)) {
	prefix = t.TempDir()
	script, err := os.ReadFile("../../../packaging/mount.binder")
	must(t, err)
	binary, err := testenv.Binary()
	must(t, err)
	must(t, errors.Join(
		os.Mkdir(prefix+"/bin", 0o755), os.Symlink(binary, prefix+"/bin/binderfuse"),
		os.Mkdir(prefix+"/sbin", 0o755), os.WriteFile(prefix+"/sbin/mount.binder", script, 0o755),
		os.WriteFile(prefix+"/bin/modprobe", []byte("#!/bin/sh\nexit 1\n"), 0o755),
		os.WriteFile(prefix+"/bin/logger", []byte("#!/bin/sh\nexit 1\n"), 0o755),
		os.WriteFile(prefix+"/filesystems", []byte(filesystems), 0o644),
		unix.Mount(prefix+"/filesystems", "/proc/filesystems", "", unix.MS_BIND, ""),
	))
	t.Setenv("PATH", prefix+"/bin:"+os.Getenv("PATH"))
	return prefix, func(args ...string) (string, int) {
		helper := exec.CommandContext(t.Context(), prefix+"/sbin/mount.binder", args...)
		output, _ := helper.CombinedOutput() // This also waits for a daemon that has kept the pipe.
		return string(output), helper.ProcessState.ExitCode()
	}
}

func TestMountHelper(t *testing.T) {
	if !testenv.RunIsolated(t) {
		return
	}
	_, helper := installHelper(t, "nodev\tfuse\n")
	dir := filepath.Join(t.TempDir(), "with space")
	must(t, os.Mkdir(dir, 0o755))
	t.Cleanup(func() { _ = unix.Unmount(dir, unix.MNT_DETACH|unix.MNT_FORCE) })
	for _, c := range []struct {
		args   []string
		status int
		says   string
	}{
		{[]string{"binder", dir, "-o", "rw,colour=red"}, 1, "unknown option 'colour=red'"},
		{[]string{"binder", dir, "-o", "mode=rw"}, 32, "octal permission bits"},
		{[]string{"binder", dir + "/missing"}, 32, "create the directory first"},
		{[]string{"binder", dir, "-f"}, 0, ""},
	} {
		if output, status := helper(c.args...); status != c.status || !strings.Contains(output, c.says) {
			t.Errorf("%q: status %d, want %d and %q:\n%s", c.args, status, c.status, c.says, output)
		}
		if left, _ := os.ReadDir(dir); len(left) > 0 {
			t.Fatalf("%q has mounted", c.args)
		}
	}

	for range 2 { // as after another `mount -a`
		if output, status := helper("binder", dir, "-n", "-o", "rw,nofail,stats=global,mode=0660"); status != 0 || output != "" {
			t.Fatalf("status %d:\n%s", status, output)
		}
	}
	device := filepath.Join(dir, "binder")
	if info, err := os.Stat(device); err != nil || info.Mode() != 0o660 {
		t.Errorf("the device: %v, %v", info, err)
	}
	server, client := manage(t, start(t).Connect(device, mappingSize)), start(t).Connect(device, mappingSize)
	roundTrip(t, client, server, rb.Bytes("question"), rb.Bytes("answer"))
}

func TestMountHelperStandsAsideForBinderfs(t *testing.T) {
	if !testenv.RunIsolated(t) {
		return
	}
	prefix, helper := installHelper(t, "nodev\tfuse\nnodev\tbinder\n")
	must(t, os.WriteFile(prefix+"/bin/mount", []byte("#!/bin/sh\necho \"$@\"\n"), 0o755))
	const want = "--internal-only --types binder -o rw,max=8 -- binder /dev/binderfs\n"
	if output, status := helper("binder", "/dev/binderfs", "-o", "rw,max=8"); status != 0 || output != want {
		t.Errorf("status %d, and mount got %q", status, output)
	}
}
