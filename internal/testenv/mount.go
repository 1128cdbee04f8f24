package testenv

import (
	"bufio"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"testing"

	"golang.org/x/sys/unix"
)

// MountPoint returns an empty directory, which is unmounted when the test ends.
// Its name has a space, since the table of mounts escapes those.
func MountPoint(t testing.TB) string {
	t.Helper()
	dir := filepath.Join(t.TempDir(), "with space")
	if err := os.Mkdir(dir, 0o755); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = unix.Unmount(dir, unix.MNT_DETACH) })
	return dir
}

// StartMount starts `binderfuse mount`, whose first line on either stream must
// say that it is ready. Call it where [RunIsolated] has returned true.
func StartMount(t testing.TB, dir string, flags ...string) *exec.Cmd {
	t.Helper()
	daemon := Command(t, append([]string{"mount", dir}, flags...)...)
	output, err := daemon.StdoutPipe()
	if err == nil {
		daemon.Stderr = daemon.Stdout
		err = daemon.Start()
	}
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = daemon.Wait() })
	lines := bufio.NewReader(output)
	if line, err := lines.ReadString('\n'); line != "ready: "+dir+"\n" {
		t.Fatalf("%v is not ready: %q, %v", daemon, line, err)
	}
	go func() { _, _ = io.Copy(os.Stderr, lines) }() // It ends with the daemon.
	return daemon
}
