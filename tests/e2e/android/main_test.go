package android

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/binderfuse/binderfuse/internal/testenv"
)

// scratch can be read by every user.
var scratch string

func TestMain(m *testing.M) {
	var err error
	scratch, err = os.MkdirTemp("", "binderfuse-android-")
	if err != nil || os.Chmod(scratch, 0o755) != nil {
		panic(err)
	}
	status := m.Run()
	testenv.Cleanup()
	os.RemoveAll(scratch)
	os.Exit(status)
}

var buildClient = sync.OnceValues(func() (string, error) {
	path := filepath.Join(scratch, "client")
	if output, err := exec.Command("cc", "-static", "-Wall", "-Werror", "-o", path, "testdata/client.c").CombinedOutput(); err != nil {
		return "", fmt.Errorf("%w: %s", err, output)
	}
	return path, os.Chmod(path, 0o755)
})

func client(t *testing.T) string {
	path, err := buildClient()
	must(t, err)
	return path
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// requireOwnDev skips the test where there are no namespaces, and so no properties, log or root.
func requireOwnDev(t *testing.T) {
	testenv.RequireRun(t)
	if got := run(t, "--android", "--", "test", "-d", "/dev/socket"); got.status != 0 {
		wantText(t, got.log, "gives no properties and no log here")
		testenv.Skip(t, "run has no /dev of its own here")
	}
}

// An outcome is how a run ended.
type outcome struct {
	out, log string
	status   int
}

func finish(t *testing.T, cmd *exec.Cmd) outcome {
	t.Helper()
	var out, log bytes.Buffer
	cmd.Stdout, cmd.Env = &out, append(os.Environ(), "TZ=UTC")
	if cmd.Stderr == nil {
		cmd.Stderr = &log
	}
	must(t, cmd.Start())
	ctx, cancel := context.WithTimeout(t.Context(), 2*time.Minute)
	defer cancel()
	defer context.AfterFunc(ctx, func() { _ = cmd.Process.Kill() })()
	if err := cmd.Wait(); !errors.As(err, new(*exec.ExitError)) {
		must(t, err)
	}
	return outcome{out.String(), log.String(), cmd.ProcessState.ExitCode()}
}

func run(t *testing.T, args ...string) outcome {
	t.Helper()
	return finish(t, testenv.Command(t, append([]string{"run"}, args...)...))
}

// runAsNobody must be called where [becomeHospitable] has returned true.
func runAsNobody(t *testing.T, args ...string) outcome {
	t.Helper()
	cmd := testenv.Command(t, append([]string{"run"}, args...)...)
	cmd.Dir, cmd.SysProcAttr.Credential = "/", &syscall.Credential{Uid: 65534, Gid: 65534}
	return finish(t, cmd)
}

// becomeHospitable runs the test again in a mount namespace whose /dev/fuse is
// open to every user, as on most machines, and returns true there.
func becomeHospitable(t *testing.T) bool {
	requireOwnDev(t)
	if os.Geteuid() != 0 {
		t.Skip("the other tests have run as an ordinary user")
	}
	if !testenv.RunIsolated(t) {
		return false
	}
	var stat unix.Stat_t
	dir := filepath.Join(scratch, "dev")
	must(t, errors.Join(os.Mkdir(dir, 0o755), unix.Mount("", dir, "tmpfs", 0, ""), unix.Stat("/dev/fuse", &stat)))
	must(t, errors.Join(unix.Mknod(dir+"/fuse", unix.S_IFCHR, int(stat.Rdev)), os.Chmod(dir+"/fuse", 0o666)))
	must(t, errors.Join(unix.Mount(dir+"/fuse", "/dev/fuse", "", unix.MS_BIND, ""), unix.Unmount(dir, unix.MNT_DETACH)))
	return true
}

// wantLines wants success, and just these lines on standard output.
func (o outcome) wantLines(t *testing.T, lines ...string) {
	t.Helper()
	if want := strings.Join(append(lines, ""), "\n"); o.status != 0 || o.out != want {
		t.Errorf("status %d and output %q, want %q; the log:\n%s", o.status, o.out, want, o.log)
	}
}

// wantRefusal wants one line that has all the parts.
func (o outcome) wantRefusal(t *testing.T, parts ...string) {
	t.Helper()
	if o.status != 125 || strings.Count(o.log, "\n") != 1 {
		t.Errorf("status %d, want 125 and one line:\n%s", o.status, o.log)
	}
	wantText(t, o.log, parts...)
}

func wantText(t *testing.T, text string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(text, part) {
			t.Errorf("no %q in:\n%s", part, text)
		}
	}
}

// writeFiles makes a folder that every user can read.
func writeFiles(t *testing.T, files map[string]string) string {
	defer unix.Umask(unix.Umask(0o022))
	dir, err := os.MkdirTemp(scratch, "")
	must(t, errors.Join(err, os.Chmod(dir, 0o755)))
	for name, content := range files {
		path := filepath.Join(dir, name)
		must(t, errors.Join(os.MkdirAll(filepath.Dir(path), 0o755), os.WriteFile(path, []byte(content), 0o755)))
	}
	return dir
}

func words(text string) []string { return strings.Fields(text) }
