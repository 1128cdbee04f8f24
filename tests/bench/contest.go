package main

import (
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"slices"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/binderfuse/binderfuse/internal/testenv"
	"github.com/binderfuse/binderfuse/libbinder"
)

// A contender is one way of carrying the calls.
type contender struct {
	name    string
	flags   []string // of `binderfuse run`
	prefix  []string // the command that the session runs under
	session session
}

func (b *bench) socket() contender {
	return contender{name: "Unix socket", session: session{Peer: []string{b.peer}, Device: "socket"}}
}

func (b *bench) ours(name string, flags ...string) contender {
	return contender{
		name:    name,
		flags:   flags,
		prefix:  slices.Concat([]string{b.tool, "run", "--no-servicemanager"}, flags, []string{"--"}),
		session: session{Peer: []string{b.peer}, Device: libbinder.DefaultDevice},
	}
}

var (
	oneCopy   = []string{"--transport=fuse", "--copy=one"}
	twoCopies = []string{"--transport=fuse", "--copy=two"}
)

// available leaves out those that cannot run on this machine.
func available(field ...contender) []contender {
	return slices.DeleteFunc(field, func(c contender) bool { return testenv.Unavailable(c.flags...) != nil })
}

// field lists all that can run here, the socket first.
func (b *bench) field() []contender {
	var drivers []contender
	if info, err := os.Stat(libbinder.DefaultDevice); err == nil && info.Mode()&os.ModeCharDevice != 0 {
		kernel := b.ours("kernel driver")
		kernel.prefix = nil
		drivers = append(drivers, kernel)
	}
	ours := available(b.ours("one copy", oneCopy...), b.ours("two copies", twoCopies...), b.ours("seccomp", "--transport=seccomp"))
	field := []contender{b.socket()}
	for _, c := range append(drivers, ours...) {
		variants := []contender{
			c.with("C", b.peer),
			c.with("libbinder, 1 thread", b.self, "-peer", "1"), // as the C server has
			c.with("libbinder, pool", b.self, "-peer", "16"),
		}
		field = append(field, slices.DeleteFunc(variants, func(c contender) bool {
			return !strings.Contains(c.name, b.contenderSelector)
		})...)
	}
	return field
}

func (c contender) with(name string, peer ...string) contender {
	c.name, c.session.Peer = c.name+", "+name, peer
	return c
}

func (b *bench) play(c contender, jobs []job) (result result, err error) {
	c.session.Jobs = jobs
	plan, err := json.Marshal(c.session)
	if err != nil {
		return result, err
	}
	args := slices.Concat(c.prefix, []string{b.self, "-session", string(plan)})
	cmd := exec.Command(args[0], args[1:]...)
	cmd.Stderr = os.Stderr
	output, err := cmd.Output()
	if err != nil {
		return result, fmt.Errorf("%s: %w", c.name, err)
	}
	return result, json.Unmarshal(output, &result)
}

// contest plays the jobs with each contender in turn, round after round, and
// prints the median of the rounds for each figure.
func (b *bench) contest(title string, field []contender, jobs []job) error {
	rounds := make([][]result, len(field))
	for range b.rounds {
		for i, c := range field {
			result, err := b.play(c, jobs)
			if err != nil {
				return err
			}
			rounds[i] = append(rounds[i], result)
		}
	}
	table := tabwriter.NewWriter(os.Stdout, 0, 0, 2, ' ', 0)
	fmt.Fprintf(table, "\n%s\n\t\tp50 µs\tp99 µs\tcalls/s\tswitches\tp50 ÷ %s\n", title, field[0].name)
	for j, job := range jobs {
		base := summarize(rounds[0], j)
		for i, c := range field {
			f := summarize(rounds[i], j)
			fmt.Fprintf(table, "%v\t%s\t%.1f\t%.1f\t%.0f\t%.1f\t%.2f\n",
				job, c.name, microseconds(f.P50), microseconds(f.P99), f.Rate, f.Switches, float64(f.P50)/float64(base.P50))
		}
	}
	return table.Flush()
}

func summarize(rounds []result, job int) figures {
	var p50, p99 []time.Duration
	var rate, switches []float64
	for _, round := range rounds {
		f := round.Figures[job]
		p50, p99 = append(p50, f.P50), append(p99, f.P99)
		rate, switches = append(rate, f.Rate), append(switches, f.Switches)
	}
	return figures{percentile(p50, 50), percentile(p99, 50), percentile(rate, 50), percentile(switches, 50)}
}

func percentile[T time.Duration | float64](samples []T, p int) T {
	slices.Sort(samples)
	return samples[len(samples)*p/100]
}

func microseconds(d time.Duration) float64 { return float64(d) / float64(time.Microsecond) }
