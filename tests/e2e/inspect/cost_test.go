package inspect

import (
	"bufio"
	"context"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/binderfuse/binderfuse/internal/testenv"
	"github.com/binderfuse/binderfuse/libbinder"
	"github.com/binderfuse/binderfuse/servicemanager"
)

const (
	echoDescriptor = "test.IEcho"
	callsInTurn    = 2000
)

var payload [32 << 10]byte

// connectToEcho serves on one connection, and returns the service on another.
func connectToEcho(t testing.TB) libbinder.Binder {
	var clients [2]*servicemanager.Client
	for i := range clients {
		conn, err := libbinder.Open(libbinder.Options{})
		must(t, err)
		t.Cleanup(func() { conn.Close() })
		clients[i] = servicemanager.NewClient(conn)
	}
	answer := libbinder.HandlerFunc(func(_ context.Context, _ libbinder.Code, _, reply *libbinder.Parcel) error {
		reply.WriteNoException()
		return nil
	})
	must(t, clients[0].AddService(t.Context(), "echo", libbinder.NewObject(echoDescriptor, answer)))
	echo, err := clients[1].WaitForService(t.Context(), "echo")
	must(t, err)
	return echo
}

// takeTurns answers each line of input with the time that a run of calls took.
func takeTurns(b *testing.B) {
	echo := connectToEcho(b)
	for turns := bufio.NewScanner(os.Stdin); turns.Scan(); {
		start := time.Now()
		for range callsInTurn {
			call(b, echo, 64)
		}
		fmt.Fprintln(os.Stderr, int64(time.Since(start)))
	}
}

// startPlayer returns a function that has a run with these flags take one turn.
func startPlayer(b *testing.B, flags ...string) (turn func() float64) {
	self, err := os.Executable()
	must(b, err)
	cmd := testenv.Command(b, slices.Concat([]string{"run"}, flags, []string{"--", self, "-test.run=^$", "-test.bench=TraceCost", "-test.benchtime=1x"})...)
	cmd.Env = append(os.Environ(), actorVariable+"=1")
	asks, err := cmd.StdinPipe()
	must(b, err)
	answers, err := cmd.StderrPipe()
	must(b, err)
	must(b, cmd.Start())
	b.Cleanup(func() { _ = cmd.Wait() }) // It has been killed.
	return func() (took float64) {
		_, err := io.WriteString(asks, "\n")
		must(b, err)
		_, err = fmt.Fscanln(answers, &took)
		must(b, err)
		return took
	}
}

// BenchmarkTraceCost has a plain run and a traced one take turns, and reports
// the median ratio of their times for 64-byte calls.
func BenchmarkTraceCost(b *testing.B) {
	if os.Getenv(actorVariable) != "" {
		takeTurns(b)
		return
	}
	testenv.RequireRun(b)
	plain, traced := startPlayer(b), startPlayer(b, "--trace="+filepath.Join(b.TempDir(), "calls.jsonl"))
	var ratios []float64
	for b.Loop() {
		ratios = append(ratios, traced()/plain())
	}
	slices.Sort(ratios)
	b.ReportMetric(ratios[len(ratios)/2], "traced/plain")
}
