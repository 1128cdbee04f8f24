package soak

import (
	"bytes"
	"flag"
	"fmt"
	"math/rand/v2"
	"os"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/binderfuse/binderfuse/internal/testenv"
	"github.com/binderfuse/binderfuse/kernelmodel"
	"github.com/binderfuse/binderfuse/tests/internal/hosted"
)

var (
	calls     = flag.Uint64("calls", 10_000, "calls in each mode")
	duration  = flag.Duration("for", 0, "wind each mode down after this long, even with calls to go")
	processes = flag.Int("processes", 50, "processes that call each other")
	seed      = flag.Uint64("seed", 1, "of the calls and the mishaps; timing varies all the same")
)

// callsPerMishap is the pace of the mishaps, unless they cannot keep up.
const callsPerMishap = 150

func TestMain(m *testing.M) { hosted.Main(m) }

func TestSoak(t *testing.T) {
	if *processes < 2 || *processes >= maxSeats {
		t.Fatalf("-processes must be from 2 to %d", maxSeats-1)
	}
	program := testenv.BuildC(t, "-O1", "-pthread", "testdata/worker.c", "testdata/registry.c", "../internal/cbinder/wire.c")
	hosted.EachMode(t, func(t *testing.T, mode hosted.Mode) {
		daemon := hosted.Start(t, mode, kernelmodel.Limits{})
		began := time.Now()
		m := mishaps{crowd: startCrowd(t, daemon, program, *processes, *seed), random: rand.New(rand.NewPCG(*seed, 0))}
		m.run()
		m.windDown()
		t.Logf("%d calls in %v: %d answered, %d oneway; %d with descriptors, %d nested", m.calls(),
			time.Since(began).Round(time.Millisecond), m.replied.Load(), m.oneway.Load(), m.withFiles.Load(), m.nested.Load())
		t.Logf("besides, %d calls met a killed process and %d a full buffer; %d reads were interrupted",
			m.targetDied.Load(), m.noSpace.Load(), m.interrupted.Load())
		t.Logf("%d kills, %d stops, %d signals; %d of these just after the victim was seen receiving a descriptor",
			m.kills, m.stops, m.signals, m.midPassing)
		before, after := daemon.AwaitEmpty()
		t.Logf("the daemon began with %+v and ended with %+v", before, after)
	})
}

// mishaps befall the workers.
type mishaps struct {
	*crowd
	random                            *rand.Rand
	kills, stops, signals, midPassing int
}

func (m *mishaps) run() {
	const reportEvery = 100_000
	reported, began := uint64(0), time.Now()
	more := func() bool { return m.calls() < *calls && (*duration == 0 || time.Since(began) < *duration) }
	for n := uint64(1); more() || m.kills == 0 || m.stops == 0 || m.signals == 0; n++ {
		m.await("more calls", func() bool { return m.calls() >= n*callsPerMishap })
		m.awaitStragglers()
		if m.random.IntN(3) == 0 {
			m.strike(m.ambushReceiver())
		} else {
			m.strike(1+m.random.IntN(*processes), m.random.IntN(threads))
		}
		if done := m.calls() / reportEvery; done > reported {
			reported = done
			m.t.Logf("%s: %d calls", time.Now().Format(time.TimeOnly), m.calls())
		}
	}
}

// ambushReceiver picks the target of the next descriptor, and looks out briefly
// for the moment at which the daemon holds one of its threads to install it.
func (m *mishaps) ambushReceiver() (seat, thread int) {
	m.ambush.Store(1)
	var named [1]byte
	check(m.t, m.targets.SetReadDeadline(time.Now().Add(2*testenv.Patience)))
	if _, err := m.targets.Read(named[:]); err != nil {
		m.watch()
		m.fail("nobody sends descriptors any more: %v", err)
	}
	seat = int(named[0])
	for range 20 {
		for thread := range threads {
			status, _ := os.ReadFile(fmt.Sprintf("/proc/%d/status", m.seats[seat].tids[thread].Load()))
			if len(status) > 0 && !bytes.Contains(status, []byte("TracerPid:\t0\n")) {
				m.midPassing++
				return seat, thread
			}
		}
		_ = unix.Nanosleep(&unix.Timespec{Nsec: 100_000}, nil) // Shorter than the runtime can sleep.
	}
	return seat, m.random.IntN(threads)
}

func (m *mishaps) strike(seat, thread int) {
	w := m.workers[seat]
	switch luck := m.random.IntN(5); {
	case luck == 0:
		m.kills++
		m.kill(w)
		m.start(seat)
	case luck == 1:
		m.stops++
		check(m.t, w.process.Signal(unix.SIGSTOP))
		time.Sleep(time.Duration(m.random.IntN(4)) * time.Millisecond)
		check(m.t, w.process.Signal(unix.SIGCONT))
	case w.ready():
		m.signals++
		w.sent++
		check(m.t, unix.Tgkill(w.process.Pid, int(w.tids[thread].Load()), countedSignal+unix.Signal(luck%2)))
	}
}

// windDown has the survivors account for every oneway call, signal and descriptor.
func (m *mishaps) windDown() {
	m.awaitEach("start", (*worker).ready)
	m.phase.Store(phaseSettle)
	m.awaitEach("see all its oneway calls arrive", func(w *worker) bool { return w.settled.Load() != 0 })
	m.awaitEach("take each signal once", func(w *worker) bool { return w.signals.Load() == w.sent })
	for _, w := range m.workers[1:] {
		m.doomed[w.number].Store(1) // The slower ones will hear of its end.
	}
	m.phase.Store(phaseLeave)
	m.awaitEach("end with the descriptors that it began with", (*worker).gone)
	m.watch()
	m.kill(m.workers[0])
}
