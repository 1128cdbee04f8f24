// Command differential plays seeded random scripts on a binder device, so that
// two drivers can be compared step by step.
//
// A script is a series of system calls that cannot block, made one at a time by
// several processes and threads. Each step is chosen from the seed and from what
// the driver has answered so far, so drivers that behave alike get the same
// script and give the same transcript.
//
//	differential record -seeds 0-299 >linux.txt
//	binderfuse run --no-servicemanager -- differential replay linux.txt
//	differential shrink -seed 17 -reference DEVICE
//
// The driver must have no other client meanwhile, and its debug files must be
// readable: they tell when a release has finished.
package main

import (
	"bufio"
	"errors"
	"flag"
	"fmt"
	"os"
	"runtime/debug"
	"slices"

	"github.com/binderfuse/binderfuse/tests/internal/rawbinder"
)

const usage = "usage: differential record|replay FILE|shrink [flags]; -h after a verb lists them"

func main() {
	debug.SetGCPercent(1000) // The heap is tiny, and an emulated CPU is slow.
	var s session
	err := run(&s, os.Args[1:])
	s.cleanUp()
	if err != nil {
		fmt.Fprintln(os.Stderr, "differential:", err)
		os.Exit(1)
	}
}

func run(t rawbinder.T, args []string) error {
	if len(args) == 0 {
		return errors.New(usage)
	}
	flags := flag.NewFlagSet(args[0], flag.ExitOnError)
	device := flags.String("device", "/dev/binder", "the device to play on")
	reference := flags.String("reference", "", "shrink: the device to compare with")
	steps := flags.Int("steps", 500, "record, shrink: the length of a script")
	seed := flags.Uint64("seed", 0, "shrink: the script that differs")
	seeds := allSeeds
	flags.Var(&seeds, "seeds", "record, replay: the scripts to play, as FIRST-LAST")
	_ = flags.Parse(args[1:]) // It exits on an error.

	switch {
	case args[0] == "record" && flags.NArg() == 0:
		out := bufio.NewWriterSize(os.Stdout, 1<<16)
		return errors.Join(record(newPlayer(t, *device), seeds, *steps, out), out.Flush())
	case args[0] == "replay" && flags.NArg() == 1:
		recording, err := os.Open(flags.Arg(0))
		if err != nil {
			return err
		}
		defer recording.Close()
		return replay(newPlayer(t, *device), seeds, recording, os.Stdout)
	case args[0] == "shrink" && flags.NArg() == 0 && *reference != "":
		return explain(newPlayer(t, *reference), newPlayer(t, *device), *seed, *steps, os.Stdout)
	}
	return errors.New(usage)
}

// seedRange is a flag that names seeds, both ends included.
type seedRange struct{ first, last uint64 }

var allSeeds = seedRange{last: 1<<64 - 1}

func (r *seedRange) String() string { return "all" }

func (r *seedRange) Set(text string) error {
	if _, err := fmt.Sscanf(text, "%d-%d", &r.first, &r.last); err != nil || r.first > r.last {
		return errors.New("want FIRST-LAST, such as 0-299")
	}
	return nil
}

// session stands in for a test, outside one.
type session struct{ cleanups []func() }

func (*session) Helper()            {}
func (s *session) Cleanup(f func()) { s.cleanups = append(s.cleanups, f) }

func (s *session) Fatalf(format string, args ...any) {
	fmt.Fprintf(os.Stderr, "differential: "+format+"\n", args...)
	os.Exit(2) // The clients die with their parent.
}

func (s *session) cleanUp() {
	for _, f := range slices.Backward(s.cleanups) {
		f()
	}
}
