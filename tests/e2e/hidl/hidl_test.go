// Package hidl tests the HIDL manager and lshal as commands, on /dev/hwbinder.
package hidl

import (
	"bufio"
	"context"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/binderfuse/binderfuse/internal/testenv"
	"github.com/binderfuse/binderfuse/libbinder"
	"github.com/binderfuse/binderfuse/libbinder/hwbinder"
	"github.com/binderfuse/binderfuse/servicemanager/hidl"
)

func TestMain(m *testing.M) { testenv.Main(m) }

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// startManager returns once the manager serves. Its requests to start a service
// come out of the reader.
func startManager(t *testing.T, flags ...string) *bufio.Reader {
	ready, readyEnd, err := os.Pipe()
	check(t, err)
	starts, startsEnd, err := os.Pipe()
	check(t, err)
	cmd := testenv.Command(t, append([]string{"hwservicemanager", "--ready-fd=3", "--start-fd=4"}, flags...)...)
	cmd.ExtraFiles, cmd.Stderr = []*os.File{readyEnd, startsEnd}, os.Stderr
	check(t, cmd.Start())
	t.Cleanup(func() { _ = cmd.Wait() })
	readyEnd.Close()
	startsEnd.Close()
	_, err = ready.Read(make([]byte, 1))
	check(t, err)
	return bufio.NewReader(starts)
}

func buildRequests(t *testing.T, flags ...string) string {
	return testenv.BuildC(t, append(flags, "testdata/requests.c", "testdata/hw.c", "../../internal/cbinder/wire.c")...)
}

func checkAnswers(t *testing.T, requests *exec.Cmd) {
	t.Helper()
	var log strings.Builder
	requests.Stderr = &log
	got, runErr := requests.Output()
	want, err := os.ReadFile("testdata/answers.txt")
	check(t, err)
	if diff := cmp.Diff(string(want), string(got)); diff != "" || runErr != nil {
		t.Errorf("%v (-recorded +got):\n%s\n%s", runErr, diff, &log)
	}
}

// CI has no Android 11 tree, so this is optional even there.
func TestTheRecordedAnswersAreAndroids(t *testing.T) {
	tree := os.Getenv("BINDERFUSE_ANDROID_TREE")
	if tree == "" {
		t.Skip("BINDERFUSE_ANDROID_TREE names no tree")
	}
	checkAnswers(t, testenv.Command(t, "run", "--root", tree, "--no-servicemanager",
		"--bind", buildRequests(t, "-static")+":/data/requests:ro",
		"--bind", testenv.BuildC(t, "-shared", "-fPIC", "-nostdlib", "testdata/selinux.c")+":/system/lib64/selinux.so:ro",
		"--bind", "testdata/manifest.xml:/vendor/etc/vintf/manifest.xml:ro",
		"--", "/system/bin/sh", "-c", `LD_PRELOAD=selinux.so hwservicemanager &
			binderfuse lshal wait -t 1m android.hidl.token@1.0::ITokenManager && /data/requests`))
}

func TestAnswersAsAndroidsManagerDoes(t *testing.T) {
	if !testenv.RunInside(t, "--no-servicemanager") {
		return
	}
	program := buildRequests(t)
	starts := startManager(t, "--vintf=testdata/manifest.xml")
	checkAnswers(t, exec.CommandContext(t.Context(), program))
	if line, _ := starts.ReadString('\n'); line != "test.foo@1.0::IFoo/default\n" {
		t.Errorf("the first request to start a service is %q", line)
	}
}

// lshal checks that the command's output, with its exit status last, matches a pattern.
func lshal(t *testing.T, pattern string, args ...string) {
	t.Helper()
	cmd := testenv.Command(t, append([]string{"lshal"}, args...)...)
	output, _ := cmd.CombinedOutput()
	got := fmt.Sprintf("%sexit %d", output, cmd.ProcessState.ExitCode())
	if !regexp.MustCompile(`^(?s)` + pattern + `$`).MatchString(got) {
		t.Errorf("lshal %q printed\n%s\nwant\n%s", args, got, pattern)
	}
}

func TestLshal(t *testing.T) {
	if !testenv.RunInside(t, "--no-servicemanager") {
		return
	}
	const foo = "test.foo@1.1::IFoo"
	lshal(t, `binderfuse: no service manager .*run --android.*exit 1`)
	startManager(t, "--vintf=testdata/manifest.xml")
	conn, err := libbinder.Open(libbinder.Options{Path: hwbinder.DefaultDevice, MaxThreads: 1})
	check(t, err)
	defer conn.Close()
	hanging := make(chan struct{})
	service := hwbinder.NewObject([]string{foo}, hwbinder.WithDebug(func(ctx context.Context, w io.Writer, options []string) error {
		if len(options) == 1 && options[0] == "hang" {
			close(hanging)
			<-ctx.Done()
		}
		_, err := fmt.Fprintln(w, strings.Join(options, "|"))
		return err
	}))

	lshal(t, `binderfuse: .* was not registered within 50ms\nexit 1`, "wait", "-t", "50ms", foo)
	waiter := testenv.Command(t, "lshal", "wait", foo, foo+"/odd\x1b\n")
	check(t, waiter.Start())
	for _, instance := range []string{"default", "odd\x1b\n"} {
		check(t, hidl.NewClient(conn).AddService(t.Context(), instance, service))
	}
	check(t, waiter.Wait())

	self := fmt.Sprint(os.Getpid(), " ", filepath.Base(os.Args[0]))
	lshal(t, `SERVICE +TRANSPORT +DECLARED +PROCESS\n(android.hidl.\S+ +hwbinder +yes +\d+ binderfuse\n){4}`+
		foo+`/default +hwbinder +yes +`+self+`\n`+foo+`/odd\\x1b\\n +hwbinder +no +`+self+`\nexit 0`)
	lshal(t, `\[\s+\{\s+"interface": "`+foo+`",\s+"instance": "default",[^{]*"status": "alive"\s+\}\s+\]\nexit 0`,
		"--json", "--ping", "-t", "1m", "IFoo/def")
	lshal(t, `-a\|\|b\nexit 0`, "debug", foo, "-a", "", "b")
	lshal(t, `binderfuse: looking up .*: no such service\nexit 1`, "debug", foo+"/absent")
	lshal(t, `binderfuse: "IFoo" is not a HIDL interface .*exit 1`, "debug", "IFoo")

	// The service's only thread stays in this call.
	hung := testenv.Command(t, "lshal", "debug", "-t", "1h", foo, "hang")
	check(t, hung.Start())
	t.Cleanup(func() { _ = hung.Wait() })
	<-hanging
	lshal(t, `binderfuse: .* has not finished within 100ms\nexit 1`, "debug", "-t", "100ms", foo)
	lshal(t, `SERVICE[^\n]*STATUS[^\n]*\n\S+ +hwbinder +yes +silent .*exit 0`, "--ping", "-t", "100ms", "IFoo/def")
}
