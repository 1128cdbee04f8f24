package main

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"slices"
	"strconv"
	"time"

	"github.com/binderfuse/binderfuse/internal/sandbox"
	"github.com/binderfuse/binderfuse/kernelmodel"
)

func (b *bench) job(size, calls int) job {
	return job{Size: size, Calls: max(int(float64(calls)*b.scale), 10), Pairs: 1}
}

func (b *bench) small() []job { return []job{b.job(64, 5000)} }

func (b *bench) latency() error {
	return b.contest("Round trip, with an 8-byte reply", b.field(), []job{
		b.job(64, 5000), b.job(4<<10, 5000), b.job(256<<10, 1000), b.job(800_000, 400), b.job(1<<20, 400),
	})
}

func (b *bench) oneway() error {
	burst := b.job(64, 10_000)
	burst.Calls, burst.Oneway = min(burst.Calls, 20_000), true // They must all fit in the buffer.
	return b.contest("Oneway calls: the time to send one, and the rate until all are served", b.field(), []job{burst})
}

func (b *bench) pairs() error {
	var jobs []job
	for _, pairs := range []int{1, 4, 16, 64} {
		each := b.job(64, 8000/pairs)
		each.Pairs = pairs
		jobs = append(jobs, each)
	}
	return b.contest("Pairs calling at once", b.field(), jobs)
}

func (b *bench) trace() error {
	traced := b.ours("tracing to .jsonl", "--trace", filepath.Join(b.scratch, "trace.jsonl"))
	return b.contest("Tracing", []contender{b.ours("not tracing"), traced}, b.small())
}

func (b *bench) crowd() error {
	field := []contender{b.ours("alone")}
	for _, size := range []int{100, 1000} {
		c := b.ours(fmt.Sprint("among ", size))
		c.session.Bystanders = size
		field = append(field, c)
	}
	if err := b.contest("Among processes that each have 10 parked threads and 100 live objects", field, b.small()); err != nil {
		return err
	}
	for _, c := range field {
		result, err := b.play(c, []job{b.job(64, 0)})
		if err != nil {
			return err
		}
		fmt.Printf("Daemon's memory %s: %.1f MiB\n", c.name, result.Daemon.MiB)
	}
	return nil
}

// allocations compares two runs, to leave out what starting and ending cost.
func (b *bench) allocations() error {
	few, many := b.job(64, 20_000), b.job(64, 120_000)
	var counts []int
	for _, each := range []job{few, many} {
		path := filepath.Join(b.scratch, "count")
		c := b.ours("counted")
		c.prefix = []string{b.self, "-counted", path}
		if _, err := b.play(c, []job{each}); err != nil {
			return err
		}
		text, err := os.ReadFile(path)
		if err != nil {
			return err
		}
		count, _ := strconv.Atoi(string(text))
		counts = append(counts, count)
	}
	fmt.Printf("\nDaemon's allocations for a plain call: %.3f\n", float64(counts[1]-counts[0])/float64(many.Calls-few.Calls))
	return nil
}

// runCounted is `binderfuse run`, but writes the daemon's allocations to a file.
func runCounted(args []string) error {
	status, err := sandbox.Run(sandbox.Config{
		Command: args[1:],
		Attachments: []sandbox.Attachment{func(*kernelmodel.Driver) (func(int) int, error) {
			return func(status int) int {
				var stats runtime.MemStats
				runtime.ReadMemStats(&stats)
				if os.WriteFile(args[0], fmt.Append(nil, stats.Mallocs), 0o600) != nil {
					return sandbox.StatusFailed
				}
				return status
			}, nil
		}},
	})
	if err == nil {
		status.Exit()
	}
	return err
}

func (b *bench) startup() error {
	var times []time.Duration
	for range 10 * b.rounds {
		start := time.Now()
		if err := exec.Command(b.tool, "run", "--", "true").Run(); err != nil {
			return err
		}
		times = append(times, time.Since(start))
	}
	fmt.Printf("\nbinderfuse run -- true: p50 %v, slowest %v\n",
		percentile(times, 50).Round(time.Millisecond), slices.Max(times).Round(time.Millisecond))
	return nil
}

func (b *bench) idle() error {
	c := b.ours("idle")
	c.session.Idle = 10 * time.Second
	result, err := b.play(c, b.small())
	if err == nil {
		fmt.Printf("\nIdle daemon: %d wake-ups in %v, %.1f MiB\n", result.Daemon.WakeUps, c.session.Idle, result.Daemon.MiB)
	}
	return err
}
