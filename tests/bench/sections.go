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
	"github.com/binderfuse/binderfuse/internal/testenv"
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

// transports compares the ways to the daemon, with C clients.
func (b *bench) transports() error {
	field := available(
		b.ours("FUSE, one copy", oneCopy...),
		b.ours("FUSE, two copies", twoCopies...),
		b.ours("FUSE, --debuggable", "--transport=fuse", "--debuggable"),
		b.ours("seccomp", "--transport=seccomp"))
	if b.release != "" {
		old := b.ours("the release")
		old.prefix[0] = b.release
		field = append(field, old)
	}
	passing, opening := b.job(64, 2000), b.job(0, 5000)
	passing.Kind, opening.Kind = withDescriptor, unrelatedOpen
	return b.contest("Transports", field, []job{b.job(64, 5000), b.job(800_000, 400), passing, opening})
}

func (b *bench) relay() error {
	if !sandbox.MayMount() {
		fmt.Println("\nThe bare relay needs root.")
		return nil
	}
	bare := b.socket()
	bare.name, bare.session.Peer = "bare C relay", []string{b.bareRelay}
	return b.contest("The daemon beside a relay with no state", append([]contender{bare}, available(b.ours("one copy", oneCopy...))...), b.small())
}

func (b *bench) oneway() error {
	burst := b.job(64, 10_000)
	burst.Calls, burst.Kind = min(burst.Calls, 20_000), onewayCall // They must all fit in the buffer.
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
		Devices: sandbox.Devices{Transport: sandbox.Transport(os.Getenv(sandbox.TransportVariable))},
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
	fmt.Println()
	for _, transport := range transports {
		if testenv.Unavailable(transport) != nil {
			continue
		}
		var times []time.Duration
		for range 10 * b.rounds {
			start := time.Now()
			if err := exec.Command(b.tool, "run", transport, "--", "true").Run(); err != nil {
				return err
			}
			times = append(times, time.Since(start))
		}
		fmt.Printf("binderfuse run %s -- true: p50 %v, slowest %v\n",
			transport, percentile(times, 50).Round(time.Millisecond), slices.Max(times).Round(time.Millisecond))
	}
	return nil
}

var transports = []string{"--transport=fuse", "--transport=seccomp"}

func (b *bench) idle() error {
	fmt.Println("\nAn idle daemon, with 200 parked threads in 20 processes")
	for _, transport := range transports {
		for _, c := range available(b.ours(transport, transport)) {
			c.session.Idle, c.session.Bystanders = 10*time.Second, 20
			result, err := b.play(c, b.small())
			if err != nil {
				return err
			}
			u := result.Daemon
			fmt.Printf("%s: %d wake-ups in %v, %.2f%% of a core, %.1f MiB\n",
				c.name, u.WakeUps, c.session.Idle, 100*float64(u.CPU)/float64(c.session.Idle), u.MiB)
		}
	}
	return nil
}
