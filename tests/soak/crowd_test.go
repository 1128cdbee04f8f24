package soak

import (
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"testing"
	"time"

	"github.com/binderfuse/binderfuse/internal/testenv"
	"github.com/binderfuse/binderfuse/tests/internal/hosted"
)

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// A worker is one life in a seat.
type worker struct {
	*ledgerSeat
	number  uint32
	process *os.Process
	ended   chan struct{}
	state   *os.ProcessState // once ended
	sent    uint32           // counted signals

	lastSteps uint32
	lastMoved uint64 // the crowd's count of calls by then
}

func (w *worker) ready() bool { return w.life.Load() == w.number }

func (w *worker) gone() bool {
	select {
	case <-w.ended:
		return true
	default:
		return false
	}
}

// A crowd is the registry, in seat 0, and the workers.
type crowd struct {
	*ledger
	t       *testing.T
	daemon  *hosted.Daemon
	program string
	seed    uint64
	files   []*os.File // of each worker
	targets *os.File   // on which workers answer an ambush
	workers []*worker
	size    int
	lives   uint32
}

func startCrowd(t *testing.T, daemon *hosted.Daemon, program string, size int, seed uint64) *crowd {
	shared, ledgerFile := newLedger(t)
	complaints, err := os.OpenFile(filepath.Join(hosted.TempDir(t), "complaints"), os.O_CREATE|os.O_WRONLY|os.O_APPEND, 0o600)
	check(t, err)
	targets, announce, err := os.Pipe()
	check(t, err)
	c := &crowd{
		ledger: shared, t: t, daemon: daemon, program: program, seed: seed, targets: targets,
		files: []*os.File{os.Stdin, complaints, complaints, ledgerFile, announce}, size: size,
	}
	t.Cleanup(func() {
		if t.Failed() {
			daemon.Kill() // It may be what keeps a worker from dying.
		}
		for _, w := range c.workers {
			_ = w.process.Kill() // It may be gone.
		}
		for _, file := range []*os.File{complaints, targets, announce} {
			file.Close()
		}
	})
	c.start(0)
	c.await("the registry", c.workers[0].ready)
	for seat := 1; seat <= size; seat++ {
		c.start(seat)
	}
	return c
}

func (c *crowd) start(seat int) {
	c.lives++
	if c.lives == maxLives {
		c.t.Fatalf("the ledger has room for only %d processes", maxLives)
	}
	w := &worker{ledgerSeat: &c.seats[seat], number: c.lives, ended: make(chan struct{}), lastMoved: c.calls()}
	w.signals.Store(0)
	var err error
	w.process, err = os.StartProcess(c.program, []string{
		"worker", c.daemon.Device, strconv.Itoa(c.size), strconv.Itoa(seat), fmt.Sprint(w.number), fmt.Sprint(c.seed),
	}, &os.ProcAttr{Files: c.files})
	check(c.t, err)
	go func() {
		w.state, _ = w.process.Wait()
		close(w.ended)
	}()
	if seat == len(c.workers) {
		c.workers = append(c.workers, nil)
	}
	c.workers[seat] = w
}

func (c *crowd) kill(w *worker) {
	c.doomed[w.number].Store(1)
	check(c.t, w.process.Kill())
	select {
	case <-w.ended:
	case <-time.After(testenv.Patience):
		c.fail("process %d outlives SIGKILL", w.process.Pid)
	}
}

// watch fails the test if a worker has complained or crashed. It returns a
// worker that has stood still while the others made many calls, if there is one.
func (c *crowd) watch() (straggler *worker) {
	const manyCalls = 2000
	if info, err := c.files[2].Stat(); err != nil || info.Size() > 0 {
		text, _ := os.ReadFile(c.files[2].Name())
		c.fail("%s", text)
	}
	calls := c.calls()
	for seat, w := range c.workers {
		switch steps := w.steps.Load(); {
		case w.gone() && !w.state.Success():
			c.fail("life %d ended by itself: %v", w.number, w.state)
		case seat == 0 || steps != w.lastSteps:
			w.lastSteps, w.lastMoved = steps, calls
		case calls-w.lastMoved > manyCalls:
			straggler = w
		}
	}
	return straggler
}

// awaitStragglers must precede each mishap, which could hide a hang by ending it.
func (c *crowd) awaitStragglers() {
	for w := c.watch(); w != nil; w = c.watch() {
		before := w.lastSteps
		c.await(fmt.Sprintf("process %d to finish a call", w.process.Pid), func() bool { return w.steps.Load() != before })
	}
}

// await is patient, since a long run may have only a sliver of a busy machine.
func (c *crowd) await(what string, happened func() bool) {
	for deadline := time.Now().Add(2 * testenv.Patience); !happened(); time.Sleep(time.Millisecond) {
		c.watch()
		if time.Now().After(deadline) {
			c.fail("waited in vain for %s", what)
		}
	}
}

func (c *crowd) awaitEach(what string, happened func(*worker) bool) {
	for _, w := range c.workers[1:] {
		c.await(fmt.Sprintf("process %d to %s", w.process.Pid, what), func() bool { return happened(w) })
	}
}

func (c *crowd) fail(format string, args ...any) {
	c.t.Errorf("after %d calls: %s", c.calls(), fmt.Sprintf(format, args...))
	state, _ := os.ReadFile(filepath.Join(c.daemon.Dir, "binder_logs/transactions"))
	c.t.Fatalf("%.6000s\n%s", state, c.daemon.Stacks())
}
