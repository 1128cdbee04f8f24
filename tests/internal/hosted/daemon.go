package hosted

import (
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/binderfuse/binderfuse/internal/sandbox"
	"github.com/binderfuse/binderfuse/internal/seccomp"
	"github.com/binderfuse/binderfuse/internal/testenv"
	"github.com/binderfuse/binderfuse/kernelmodel"
)

// Daemon is a process that serves a mount, open to every user.
type Daemon struct {
	Mode   Mode
	Dir    string
	Device string // Dir/binder

	t       testing.TB
	cmd     *exec.Cmd
	log     string
	in      *json.Encoder
	out     *json.Decoder
	answers *os.File
	start   Usage
}

// Start starts a daemon, which is killed when the test ends. The test fails if
// it has crashed by then. Call it within [EachMode].
//
// On seccomp, the daemon's clients are the calling goroutine and what that starts.
func Start(t testing.TB, mode Mode, limits kernelmodel.Limits) *Daemon {
	t.Helper()
	base := TempDir(t)
	d := &Daemon{Mode: mode, t: t, Dir: filepath.Join(base, "mount"), log: filepath.Join(base, "log"), cmd: sandbox.Self()}
	d.Device = filepath.Join(d.Dir, "binder")
	d.check(os.Mkdir(d.Dir, 0o755))
	handOver, err := unix.Socketpair(unix.AF_UNIX, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0)
	d.check(err)
	defer unix.Close(handOver[0])
	theirs := os.NewFile(uintptr(handOver[1]), "socket")
	defer theirs.Close()
	d.cmd.ExtraFiles = []*os.File{theirs}
	d.launch(settings{d.Dir, mode, limits})
	t.Cleanup(d.end)
	if mode.Seccomp {
		d.becomeClient(handOver[0])
	}
	var failure string
	d.receive(&failure)
	if failure != "" {
		testenv.Skip(t, "cannot mount here: %s", failure)
	}
	d.start = d.Usage()
	return d
}

// becomeClient puts this goroutine under a filter, and sends the daemon its listener.
func (d *Daemon) becomeClient(socket int) {
	runtime.LockOSThread() // for good, so that the thread ends with the test
	listener, err := seccomp.Install(seccomp.Devices)
	if err != nil {
		testenv.Skip(d.t, "no seccomp listener here: %v", err)
	}
	defer listener.Close()
	d.check(unix.Sendmsg(socket, nil, unix.UnixRights(int(listener.Fd())), nil, 0))
}

// unfiltered calls do on another thread. Under the filter of a daemon that has
// been killed, no file can be opened.
func unfiltered(do func()) {
	done := make(chan struct{})
	go func() {
		defer close(done)
		do()
	}()
	<-done
}

// TempDir is like [testing.T.TempDir], but every user may enter it.
func TempDir(t testing.TB) string {
	t.Helper()
	dir, err := os.MkdirTemp("", "binderfuse-test-")
	if err == nil {
		t.Cleanup(func() { unfiltered(func() { os.RemoveAll(dir) }) })
		err = os.Chmod(dir, 0o755)
	}
	if err != nil {
		t.Fatal(err)
	}
	return dir
}

func (d *Daemon) launch(s settings) {
	encoded, err := json.Marshal(s)
	d.check(err)
	log, err := os.Create(d.log)
	d.check(err)
	defer log.Close()
	answers, theirs, err := os.Pipe()
	d.check(err)
	defer theirs.Close()
	d.cmd.Env = append(os.Environ(), daemonVariable+"="+string(encoded))
	d.cmd.Stdin, d.cmd.Stdout, d.cmd.Stderr = nil, theirs, log
	questions, err := d.cmd.StdinPipe()
	d.check(err)
	d.check(d.startProcess())
	d.in, d.out, d.answers = json.NewEncoder(questions), json.NewDecoder(answers), answers
}

// startProcess gives a daemon on seccomp one filter more than the test, as its
// clients will have. Else, unless it is root, it would take theirs for a jail,
// and never trace them to take or close a descriptor.
func (d *Daemon) startProcess() error {
	if !d.Mode.Seccomp {
		return d.cmd.Start()
	}
	var startErr error
	err := seccomp.Under(seccomp.NullIoctls, seccomp.Call.Continue, func() { startErr = d.cmd.Start() })
	return errors.Join(err, startErr)
}

func (d *Daemon) end() {
	d.Kill()
	d.answers.Close()
	_ = unix.Unmount(d.Dir, unix.MNT_DETACH) // It may never have been mounted.
	log := d.Log()
	if strings.Contains(log, "goroutine ") || strings.Contains(log, "DATA RACE") {
		d.t.Errorf("the daemon crashed or raced")
	}
	if d.t.Failed() {
		d.t.Logf("the daemon's log ends:\n%s", log[max(0, len(log)-8000):])
	}
}

func (d *Daemon) check(err error) {
	d.t.Helper()
	if err != nil {
		d.t.Fatalf("hosting the daemon: %v", err)
	}
}

func (d *Daemon) receive(answer any) {
	d.t.Helper()
	d.check(d.answers.SetReadDeadline(time.Now().Add(testenv.Patience)))
	d.check(d.out.Decode(answer))
}

func ask[T any](d *Daemon, q question) (answer T) {
	d.t.Helper()
	d.check(d.in.Encode(q))
	d.receive(&answer)
	return answer
}

// PID returns the daemon's process id.
func (d *Daemon) PID() int { return d.cmd.Process.Pid }

// Kill sends SIGKILL, and waits until the daemon is gone.
func (d *Daemon) Kill() {
	_ = d.cmd.Process.Kill() // It may be gone already.
	_ = d.cmd.Wait()
}

// Log returns what the daemon has logged, clients' mistakes included.
func (d *Daemon) Log() string {
	var text []byte
	var err error
	unfiltered(func() { text, err = os.ReadFile(d.log) })
	d.check(err)
	return string(text)
}

// State returns a snapshot of the driver.
func (d *Daemon) State() kernelmodel.State { return ask[kernelmodel.State](d, askState) }

// Usage returns what the daemon holds, after a garbage collection.
func (d *Daemon) Usage() Usage { return ask[Usage](d, askUsage) }

// Stacks returns the daemon's goroutines, as text.
func (d *Daemon) Stacks() string { return ask[string](d, askStacks) }

// What a daemon may keep once it has been busy.
const (
	spareGoroutines  = 3         // readers
	spareDescriptors = 2         // the runtime's poller
	spareHeap        = 768 << 10 // pooled records, and tables that do not shrink
)

// AwaitEmpty waits until the driver holds nothing, and the daemon no more than
// it began with. It returns the usage then and now.
func (d *Daemon) AwaitEmpty() (before, after Usage) {
	d.t.Helper()
	deadline := time.Now().Add(testenv.Patience)
	for pause := time.Millisecond; ; pause = min(2*pause, 100*time.Millisecond) {
		left := leftovers(d.State())
		if left == "" {
			after = d.Usage()
			if after.within(d.start) {
				return d.start, after
			}
			left = fmt.Sprintf("%+v, from %+v", after, d.start)
		}
		if time.Now().After(deadline) {
			d.t.Fatalf("with no client left, the daemon holds %s\n%s", left, d.Stacks())
		}
		time.Sleep(pause)
	}
}

func (u Usage) within(start Usage) bool {
	return u.Descriptors <= start.Descriptors+spareDescriptors && u.Goroutines <= start.Goroutines+spareGoroutines &&
		u.Windows <= start.Windows && u.Heap <= start.Heap+spareHeap
}

func leftovers(state kernelmodel.State) string {
	c := state.Census
	for _, kind := range []kernelmodel.Population{
		c.Procs, c.Threads, c.Nodes, c.Refs, c.Deaths, c.FreezeWatches, c.Transactions, c.Completions,
	} {
		if kind.Active != 0 || len(state.Procs)+len(state.DeadNodes) > 0 {
			return fmt.Sprintf("%+v\n%.4000s", c, fmt.Sprintf("%+v", state.Procs))
		}
	}
	return ""
}
